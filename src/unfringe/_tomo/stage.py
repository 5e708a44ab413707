"""From a scan's line integrals to its slices."""

import importlib.util
import itertools
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engines import threads
from .._engines.devices import require_memory
from .._errors import InputError, listed, note, warn
from .._options.option import Settings
from .axis import find_axis, not_found, turns_about_a_row
from .backprojection import BackProjection, is_offset_scan
from .coverage import missing_wedge, span_of
from .integrals import LineIntegrals, Survey, survey
from .levelling import forced_levels, found_levels, jumps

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
    reasons: tuple[str, ...]  # why the slices are suspect


class Quantity(NamedTuple):
    scale: float  # from the line integrals' value per voxel to the slices'
    sign: int  # of matter's line integrals; 0 if that is unknown
    offset_unknown: bool = False  # of counts without a flat


def require_algotom() -> None:
    if importlib.util.find_spec("algotom") is None:
        raise InputError("Slices need Algotom. Install Unfringe with its 'tomo' extra.")


Suspect = Callable[[str, str], None]  # takes a reason for the output, and a warning


def plan_reconstruction(
    integrals: LineIntegrals,
    angles: np.ndarray,
    left_out: Collection[int],
    settings: Settings,
    quantity: Quantity,
) -> Reconstruction:
    """Read each view once, to find the axis and to level it."""
    width, reasons = integrals.shape[1], []
    if settings["axis"] is not None and not 0 <= settings["axis"] <= width - 1:
        raise InputError(
            f"`axis` {settings['axis']:g} lies outside the views. Give a column from 0 to "
            f"{width - 1}."
        )

    def suspect(reason: str, message: str) -> None:
        reasons.append(reason)
        warn(message)

    seen = survey(integrals, [k for k in range(len(angles)) if k not in left_out])
    angles = angles[seen.views]
    if span_of(angles) < 170:
        text = f"The angles span only {span_of(angles):.4g}°, which distorts the slices."
        suspect("missing angles", f"{text} Check them, and `angle_unit`.")
    axis = _axis(integrals, seen, angles, settings["axis"], suspect)
    note(f"Rotation axis: column {axis:.2f}, {axis - (width - 1) / 2:+.2f} from the centre.")
    if not reasons.count("missing angles"):
        _check_coverage(angles, axis, width, suspect)
    offsets = _offsets(seen, angles, axis, settings["level"], quantity, suspect)
    rings = settings["rings"]
    return Reconstruction(seen.views, angles, offsets, axis, rings, quantity.scale, tuple(reasons))


def _axis(
    integrals: LineIntegrals,
    seen: Survey,
    angles: np.ndarray,
    given: float | None,
    suspect: Suspect,
) -> float:
    """A given axis is taken at its word, but the views are still checked for a tilt."""
    if turns_about_a_row(seen.columns, seen.rows):
        cause = "the sample moves up and down, and not from side to side"
        advice = "If the camera is on its side, transpose the views."
        if given is None:
            raise not_found(cause, advice)
        suspect("axis not vertical", f"The axis does not seem vertical: {cause}. {advice}")
        return given
    try:
        column, tilt = find_axis(lambda k: integrals.read(seen.views[k]), angles)
    except InputError:
        if given is None:
            raise
        return given
    if tilt:
        suspect(
            "tilted axis",
            f"The rotation axis is tilted by {tilt:.2g}°, which smears the slices. Turn the views "
            "by that angle, or align the stage.",
        )
    return column if given is None else given


def _check_coverage(angles: np.ndarray, axis: float, width: int, suspect: Suspect) -> None:
    offset, span = is_offset_scan(angles, axis, width), span_of(angles)
    if wedge := missing_wedge(angles, 360 if offset else 180):
        suspect(
            "missing angles",
            f"The angles leave a gap of {wedge:.3g}°, which streaks the slices. Check `angles`.",
        )
    elif not offset and span > 200 and min(axis, width - 1 - axis) < width / 4:
        suspect(
            "missing angles",
            f"The axis is near a side, but the angles span only {span:.4g}°, so the slices are not "
            "widened. A sample that is wider than the field needs a full turn.",
        )


def _offsets(
    seen: Survey,
    angles: np.ndarray,
    axis: float,
    level: bool | None,
    quantity: Quantity,
    suspect: Suspect,
) -> np.ndarray:
    if level is not None:
        return forced_levels(seen.columns).offsets if level else np.zeros(len(angles))
    offsets, sides, sign = found_levels(seen.columns, axis, quantity.sign)
    advice = "If both sides are empty, add `level=True`; to accept the views, `level=False`."
    if sides and sign * quantity.scale < 0 and quantity.sign:
        suspect(
            "wrong sign",
            "The object's values have the opposite sign to matter's, so the slices are negative. "
            "Matter has a negative phase: check the input's convention.",
        )
    elif not sides and quantity.offset_unknown:
        suspect("offsets", f"Neither side is empty, so the beam is unknown. Give `flat`. {advice}")
    elif not sides and (jumped := np.flatnonzero(jumps(seen.columns, angles))).size:
        suspect(
            "offsets",
            f"The offsets of view(s) {listed(seen.views[k] for k in jumped)} jump, and neither "
            f"side is shown to be empty, so they were not levelled. {advice}",
        )
    elif not sides:
        note("Neither side of the views is shown to be empty, so they were not levelled.")
    return offsets


def _sinograms(
    integrals: LineIntegrals, views: list[int], offsets: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """`(rows, views, cols)`. Rows are read in whole slabs, whichever of them are asked for."""
    first = rows[0] // SLAB * SLAB
    slab = slice(first, first + SLAB), slice(None)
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
