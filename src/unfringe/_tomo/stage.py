"""From a scan's line integrals to its slices."""

import importlib.util
import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._engines import threads
from .._engines.devices import require_memory
from .._errors import InputError, note, warn
from .._options.option import Settings
from .axis import find_axis, span_of
from .backprojection import BackProjection
from .integrals import LineIntegrals, offsets_of, survey

SLAB = 8  # rows that are read together


@dataclass(frozen=True)
class Reconstruction:
    """All that is needed to make any slice, in numbers."""

    views: list[int]  # the ones that are used
    angles: np.ndarray  # theirs, in degrees
    offsets: np.ndarray  # to be taken off each
    axis: float
    rings: bool
    scale: float  # from the line integrals' value per voxel to the slices'


def require_algotom() -> None:
    if importlib.util.find_spec("algotom") is None:
        raise InputError("Slices need Algotom. Install Unfringe with its 'tomo' extra.")


def plan_reconstruction(
    integrals: LineIntegrals,
    angles: np.ndarray,
    invalid: Collection[int],
    settings: Settings,
    scale: float,
) -> Reconstruction:
    """Read each view once, to level it and to find the axis."""
    (height, width), axis = integrals.shape, settings["axis"]
    if axis is not None and not 0 <= axis <= width - 1:
        raise InputError(
            f"`axis` {axis:g} lies outside the views. Give a column from 0 to {width - 1}."
        )
    if invalid:
        note(f"{len(invalid)} marked view(s) are left out.")
    views, profiles, contrast = survey(
        integrals, [k for k in range(len(angles)) if k not in invalid]
    )
    angles, level = angles[views], settings["level"]
    if span_of(angles) < 170:
        warn(
            f"The angles span only {span_of(angles):.4g}°, which distorts the slices. "
            "Check their unit."
        )
    offsets = np.zeros(len(views)) if level is False else offsets_of(profiles, bool(level))
    if axis is None:
        starts = np.arange(0, height, SLAB)
        richest = starts[np.argsort(-np.add.reduceat(contrast, starts))[:4]]
        slabs = (np.arange(first, min(first + SLAB, height)) for first in richest)
        means = [_sinograms(integrals, views, offsets, slab).mean(axis=0) for slab in slabs]
        axis = find_axis(np.array(means), angles)
    note(f"Rotation axis: column {axis:.2f}, {axis - (width - 1) / 2:+.2f} from the centre.")
    return Reconstruction(views, angles, offsets, axis, settings["rings"], scale)


def _sinograms(
    integrals: LineIntegrals, views: list[int], offsets: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """`(rows, views, cols)`. Rows are read in whole slabs, whichever of them are asked for."""
    first = rows[0] // SLAB * SLAB
    slab = slice(first, first + SLAB)
    parts = [
        integrals.read(view, slab)[rows - first] - np.float32(offset)
        for view, offset in zip(views, offsets, strict=True)
    ]
    return np.stack(parts, axis=1)


def slabs_of(positions: Sequence[int], rows: Sequence[int]) -> list[tuple[int, ...]]:
    """Group `positions` in `rows` by the slab that their row lies in."""
    groups = itertools.groupby(positions, lambda position: rows[position] // SLAB)
    return [tuple(group) for _, group in groups]


class Slicer:
    def __init__(self, integrals: LineIntegrals, plan: Reconstruction) -> None:
        self._integrals, self._plan = integrals, plan
        self._back_project = BackProjection(plan.angles, plan.axis, integrals.shape[1], plan.rings)
        self.size = size = self._back_project.size
        require_memory(
            4.0 * SLAB * size * (3 * size + 6 * len(plan.angles)),
            f"Slices of {size}×{size}",
            "Bin the scan.",
        )

    def sinograms(self, rows: Sequence[int]) -> np.ndarray:
        """`rows` lie in one slab."""
        return _sinograms(self._integrals, self._plan.views, self._plan.offsets, np.array(rows))

    def slices(self, sinograms: np.ndarray) -> np.ndarray:
        images = np.empty((len(sinograms), self.size, self.size), np.float32)

        def reconstruct(k: int) -> None:
            images[k] = self._back_project(sinograms[k]) * self._plan.scale

        threads.each(reconstruct, len(sinograms), threads.thread_count())
        return images
