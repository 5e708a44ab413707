"""A scan in many datasets of one HDF5 file, which are read like a folder of the same names."""

import collections
import dataclasses
import fnmatch
import math
import re
from collections.abc import Sequence
from pathlib import Path, PurePosixPath

import h5py

from ..folders import LEAST, natural_order
from ..hdf5 import frames_of
from ..naming import is_only_a_role
from ..source import Frame, Frames, Request, Source, unreadable
from . import series

_EIGER = re.compile(r"data_\d{6}")  # a master file's links, of which there may be only one


def series_of(name: str) -> tuple[str, str]:
    """Its group, and its own name without the numbers."""
    group, _, own = name.rpartition("/")
    return group, re.sub(r"[-+]?\d+", "#", own)


def series_among(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> list[str]:
    """The images of a pattern. Or else those of the group that holds a series, if one does.

    A series has one frame in each dataset, unless it is an Eiger's. Stacks may be distances.
    """
    images = [name for name, shape in shapes.items() if sum(size > 2 for size in shape[-2:]) > 1]
    top = (wanted or "").strip("/")
    if top and (matches := fnmatch.filter(images, top)):
        return matches
    images = [name for name in images if name.startswith(f"{top}/".lstrip("/"))]
    if parts := [name for name in images if _EIGER.fullmatch(PurePosixPath(name).name)]:
        return parts if len(set(map(series_of, parts))) == 1 else []
    counts = collections.Counter(map(series_of, images))
    groups = {PurePosixPath(group) for (group, _), count in counts.items() if count >= LEAST}
    views = [group for group in groups if not is_only_a_role(group.name)]
    if len(views) != 1 or any(math.prod(shapes[name][:-2]) > 1 for name in images):
        return []
    folders = {name: PurePosixPath(name).parent for name in images}
    return [
        name
        for name, folder in folders.items()
        if folder == views[0] or (folder.parent == views[0].parent and is_only_a_role(folder.name))
    ]


def read(request: Request, file: h5py.File, names: Sequence[str]) -> Source:
    """The reader of a series gets each dataset as a file, whose real one is put back after."""
    stands_for = {request.path / f"{name}.dataset": name for name in names}
    real: dict[tuple[Path, int], Frame] = {}

    def part(path: Path) -> Frames:
        if path not in stands_for:
            return unreadable(path, f"{request.path} lacks {path.stem}. Copy it again.", 1)
        frames = frames_of(file[stands_for[path]], request.handles)
        real.update({(path, item.index): item for item in frames.items})
        items = (dataclasses.replace(item, files=(path,), name="") for item in frames.items)
        return dataclasses.replace(frames, items=tuple(items))

    def restored(frames: Frames) -> Frames:
        items = (real.get((item.files[0], item.index), item) for item in frames.items)
        return dataclasses.replace(frames, items=tuple(items))

    found = series.read(
        dataclasses.replace(
            request,
            files=tuple(sorted(stands_for, key=natural_order)),
            stack=lambda paths, _: Frames.joined(list(map(part, paths))),
        )
    )
    return dataclasses.replace(
        found,
        format="HDF5 datasets",
        frames=restored(found.frames),
        flats=tuple((place, restored(frames)) for place, frames in found.flats),
        darks=restored(found.darks),
        notes=tuple(text.replace(".dataset", "") for text in found.notes),
        other_files=(request.path,),
    )
