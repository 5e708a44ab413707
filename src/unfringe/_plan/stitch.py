"""What is given to `stitch`, and whether those volumes can be joined."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._io.handles import Handles
from .._io.opening import matches_of, open_source
from .._io.source import Source
from .._options.declarations import StitchOptions
from .._records.values import VolumeRecord
from .._typing import PathLike
from .outputs import Output


class StitchPlan:
    def __init__(self, inputs: Any, output: PathLike, options: Any, client: object) -> None:
        self.output, self._is_shared = Output.alone(output, StitchOptions, options, client), client
        specs = list(inputs) if isinstance(inputs, list | tuple) else [inputs]
        if not all(isinstance(spec, str | os.PathLike) for spec in specs):
            raise InputError(f"`inputs` is {inputs!r}. Give the volumes' files.")
        paths = (Path(spec).expanduser() for spec in specs)
        found = (x for path in paths for x in matches_of(path) or [path])
        self._paths = sorted({path.resolve(): path for path in found}.values())
        if len(self._paths) < 2:
            raise InputError("Stitching needs at least two volumes. Name them all.")

    def open(self, handles: Handles) -> list[tuple[str, Source, VolumeRecord]]:
        parts = []
        for path in self._paths:
            source = open_source(path.absolute() if self._is_shared else path, handles)
            if not isinstance(record := source.record, VolumeRecord) or record.steps:
                raise InputError(f"{path} is not one of Unfringe's volumes. Give only those.")
            if (np.diff(record.indices) != 1).any():
                raise InputError(f"{path} lacks some slices between its others. Make all of them.")
            parts.append((str(path), source, record))
        (name, source, first), *others = parts
        for other, _, record in others:
            if record.quantity != first.quantity:
                raise InputError(
                    f"{name} holds {first.symbol}, but {other} holds {record.symbol}. Give "
                    "both the same `quantity`."
                )
            ratio = (record.pixel or 1) / (first.pixel or 1)
            if abs(ratio - 1) * source.frames.shape[0] > 2:  # a voxel at the rim
                raise InputError(
                    f"The voxels of {other} are {ratio:.4g} times those of {name}. Make all "
                    "volumes with one geometry and one `bin`."
                )
        return parts
