"""A whole volume: slabs of sinograms through back-projection and into a store."""

import dataclasses
import functools
import importlib.util
import itertools
import math
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._engines import threads
from .._engines.devices import require_memory
from .._errors import InputError, log, warn
from .._io.opening import open_source
from .._io.source import Source
from .._io.stacks import Plan
from .._io.writing import check_target
from .._physics.geometry import KEV_METRES
from .._physics.units import length_text
from .._scan import identity, parsing
from .._scan.optics import known_scale
from .._scan.running import Unit, run
from .._scan.settings import Preparation, Rotation, SetUp, Slicing
from .._scan.sources import angles_of, open_inputs
from .._scan.store import Entry, Store
from .axis import find_axis, span_of
from .backprojection import BackProjection
from .projections import Projections, offsets_of, survey

SLAB = 8  # slices that are read together


@dataclass(frozen=True)
class Volume:
    """All that a worker needs to make any slice."""

    source: str
    views: list[int]
    angles: np.ndarray
    offsets: np.ndarray
    axis: float
    rings: bool
    scale: float
    rows: list[int]


class SliceJob:
    def __init__(self, volume: Volume) -> None:
        source = open_source(volume.source)
        self._volume, self._projections = volume, Projections(source)
        self.back_project = BackProjection(
            volume.angles, volume.axis, source.frames.shape[1], volume.rings
        )

    def recipe(self) -> Callable[[], "SliceJob"]:
        return functools.partial(SliceJob, self._volume)

    def load(self, unit: Unit) -> np.ndarray:
        rows = np.array([self._volume.rows[position] for position in unit])
        return _sinograms(self._projections, self._volume.views, self._volume.offsets, rows)

    def compute(self, unit: Unit, loaded: np.ndarray) -> list[Entry]:
        entries = {}

        def reconstruct(k: int) -> None:
            entries[k] = Entry(unit[k], [self.back_project(loaded[k]) * self._volume.scale], {})

        threads.each(reconstruct, len(unit), threads.thread_count())
        return [entries[k] for k in range(len(unit))]


def _sinograms(
    projections: Projections, views: list[int], offsets: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """`(rows, views, cols)`. Rows are read in whole slabs, whichever of them are asked for."""
    first = rows[0] // SLAB * SLAB
    slab = slice(first, first + SLAB)
    parts = [
        projections.read(view, slab)[rows - first] - np.float32(offset)
        for view, offset in zip(views, offsets, strict=True)
    ]
    return np.stack(parts, axis=1)


def _units(todo: list[int], rows: list[int]) -> list[Unit]:
    return [
        tuple(group)
        for _, group in itertools.groupby(todo, lambda position: rows[position] // SLAB)
    ]


def _quantity(source: Source, geometry: dict[str, float]) -> tuple[str, str, float]:
    """What the slices hold, its unit, and the factor from the projections' value per voxel."""
    if source.flats:
        return "attenuation per voxel", "1/voxel", 1.0
    if not geometry.keys() >= {"energy", "effective_pixel"}:
        return "rad per voxel", "rad/voxel", 1.0
    per_voxel = KEV_METRES / geometry["energy"] / (2 * math.pi * geometry["effective_pixel"])
    return "delta", "1", -per_voxel


def run_tomo(
    spec: str,
    output: Path,
    settings: Slicing,
    rotation: Rotation,
    overwrite: bool,
    client: Any,
    progress: Callable[[int, int], object] | None,
    also_writes: Path | None = None,
) -> None:
    if importlib.util.find_spec("algotom") is None:
        raise InputError("Slices need Algotom. Install Unfringe with its 'tomo' extra.")
    (source,) = open_inputs([spec], Preparation(), rotation)
    if source.record and source.record.get("kind") == "slices":
        raise InputError(f"{spec} holds slices already. Give the output of `unfringe scan`.")
    output = Path(os.path.realpath(output))
    check_target(output, source.files, output.is_dir())
    if also_writes is not None:
        check_target(also_writes, source.files)
    if (angles := angles_of([source], rotation)) is None:
        raise InputError(f"{spec} has no angles. Give them, as in --angles 0:180deg.")
    geometry = known_scale(source, SetUp(energy=settings.energy, pixel_size=settings.pixel_size))
    quantity, units, scale = _quantity(source, geometry)
    volume = _survey(spec, source, angles, settings, scale)
    job = SliceJob(volume)
    size = job.back_project.size
    require_memory(
        4.0 * SLAB * size * (3 * size + 6 * len(angles)),
        f"Slices of {size}×{size}",
        "Bin the scan.",
    )
    voxel = (
        f", with voxels of {length_text(geometry['effective_pixel'])}"
        if "effective_pixel" in geometry
        else ""
    )
    log.info(f"The slices hold {'δ' if quantity == 'delta' else quantity}{voxel}.")
    given = {
        name: value for name, value in dataclasses.asdict(settings).items() if value is not None
    }
    same = {name: given[name] for name in given.keys() - {"slices", "axis"}} | {
        "axis": volume.axis,
        "slices": identity.array_digest(volume.rows),
        "angles": identity.array_digest(angles),
        "inputs": identity.stamp(source.frames.items),
    }
    content: dict[str, Any] = {
        "kind": "slices",
        "inputs": [spec],
        "settings": given,
        "quantity": quantity,
        "units": units,
    }
    content |= {"geometry": geometry, "axis": volume.axis, "views": volume.views}
    content |= {"channels": ["slice"], "indices": volume.rows, "identity": same}
    store = Store(output, Plan(content, (size, size), {}), [0] * len(volume.rows), overwrite)
    with store.opened(source.files) as todo:
        run(job, _units(todo, volume.rows), store.put, client, len(volume.rows), progress)
        store.finish()


def _survey(
    spec: str, source: Source, angles: np.ndarray, settings: Slicing, scale: float
) -> Volume:
    height, width = source.frames.shape
    rows = parsing.selection(settings.slices, height, "slices")
    if settings.axis is not None and not 0 <= settings.axis <= width - 1:
        raise InputError(
            f"axis {settings.axis:g} lies outside the views. Give a column from 0 to {width - 1}."
        )
    projections = Projections(source)
    if projections.raw:
        warn(
            f"{spec} is a raw scan, so its attenuation is reconstructed. For δ, "
            "run `unfringe scan` first."
        )
    if source.invalid:
        log.info(f"{len(source.invalid)} marked view(s) are left out.")
    views, profiles, contrast = survey(
        projections, [k for k in range(len(angles)) if k not in source.invalid]
    )
    angles = angles[views]
    if span_of(angles) < 170:
        warn(
            f"The angles span only {span_of(angles):.4g}°, which distorts the slices. "
            "Check their unit."
        )
    offsets = (
        np.zeros(len(views))
        if settings.level is False
        else offsets_of(profiles, bool(settings.level))
    )
    axis = settings.axis
    if axis is None:
        starts = np.arange(0, height, SLAB)
        richest = starts[np.argsort(-np.add.reduceat(contrast, starts))[:4]]
        slabs = (np.arange(first, min(first + SLAB, height)) for first in richest)
        means = [_sinograms(projections, views, offsets, slab).mean(axis=0) for slab in slabs]
        axis = find_axis(np.array(means), angles)
    log.info(f"Rotation axis: column {axis:.2f}, {axis - (width - 1) / 2:+.2f} from the centre.")
    return Volume(
        identity.absolute(spec), views, angles, offsets, axis, settings.rings, scale, rows
    )
