"""Planning a reconstruction: one pass over the views, for the axis, their shifts and offsets."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import InputError, listed, note, warn
from .backprojection import NEARLY_FULL, is_offset_scan
from .coverage import missing_wedge, span_of
from .displaced import CommonPart, Movement, moved_back, placed
from .integrals import LineIntegrals, Survey, survey
from .levelling import border_offsets, find_offsets, jumps
from .missing_rays import MissingRays
from .pose import Pose, Suspect, find_pose

MISSING_ROWS = "missing rows"


@dataclass(frozen=True)
class Reconstruction:
    """All that is needed to make any slice, in numbers."""

    views: list[int]  # the ones that are used
    angles: np.ndarray  # theirs, in degrees
    offsets: np.ndarray  # to be taken off each
    axis: float
    tilt: float
    shifts: np.ndarray  # (views, 2), to be undone
    rings: bool
    window: str  # of the ramp filter
    scale: float  # from the line integrals' value per voxel to the slices'
    reasons: tuple[str, ...]  # why all slices are suspect
    gaps: list[int]  # rows that were mostly not measured
    has_air: bool = False  # whether the views show empty beam on both sides
    busy_row: int | None = None  # near which there is some of the sample
    displaced: bool = False  # so that rays which the shifts take off the detector are missing

    def reasons_for(self, rows: Collection[int]) -> tuple[str, ...]:
        return self.reasons + (MISSING_ROWS,) * any(row in self.gaps for row in rows)


class Request(NamedTuple):
    """What the caller says. None is for what is to be found."""

    axis: float | None
    tilt: float | None
    align: bool
    level: bool | None
    rings: bool
    filter: str


class Values(NamedTuple):
    scale: float  # from the line integrals' value per voxel to the slices'
    sign: int  # of matter's line integrals; 0 if that is unknown
    offset_unknown: bool = False  # of counts without a flat
    retrieved: bool = False  # by us, who checked the beam, and whose means may still jump


def check_axis(axis: float | None, width: int) -> None:
    if axis is not None and not 0 <= axis <= width - 1:
        raise InputError(
            f"`axis` {axis:g} lies outside the views. Give a column from 0 to {width - 1}."
        )


def plan_reconstruction(
    integrals: LineIntegrals,
    angles: np.ndarray,
    left_out: Collection[int],
    request: Request,
    values: Values,
    movement: Movement,
    follows_record: bool,
) -> Reconstruction:
    width, reasons = integrals.shape[1], []
    check_axis(request.axis, width)

    def suspect(reason: str, message: str) -> None:
        reasons.append(reason)
        warn(message)

    summary = survey(integrals, [k for k in range(len(angles)) if k not in left_out])
    angles = angles[summary.views]
    if span_of(angles) < 170:
        text = f"The angles span only {span_of(angles):.4g}°, which distorts the slices."
        suspect("missing angles", f"{text} Check them, and `angle_unit`.")
    if follows_record:
        movement = placed(integrals, summary.views, angles, movement, suspect)
        if movement.unsigned.any() and not request.align:
            suspect(
                "sample moved",
                f"The views do not show the direction of a recorded drift of "
                f"{np.ptp(movement.unsigned, axis=0).max():.3g} pixels, so that was left, "
                "and smears the slices. Try `align=True`.",
            )
    unsigned, known = movement.unsigned[summary.views], movement.known[summary.views]

    def pose_in(part: CommonPart | None) -> tuple[Pose, int]:
        """Also return a row with some of the sample."""
        views = LineIntegrals(part, None, True, None) if part else integrals
        own, (top, left) = (
            (survey(views, summary.views), part.corner.tolist()) if part else (summary, (0, 0))
        )
        how = request.axis, request.tilt, request.align, unsigned, suspect
        pose = find_pose(views, own, angles, *how, left if part else None)
        return pose._replace(axis=pose.axis + left), top + own.busy_row()

    if displaced := bool(known.any()):
        # In a full turn, opposite views may overlap only at a side.
        pose, row = pose_in(CommonPart(integrals, movement.known, span_of(angles) > NEARLY_FULL))
        axis, tilt, shifts = round(pose.axis, 6), pose.tilt, (pose.shifts + known).round(3)
        note("The views' displacement is undone, as the scan records it and as the views show it.")
        summary = moved_back(summary, angles, shifts)
        gaps = MissingRays(angles, shifts, integrals.shape).gaps()
    else:
        (axis, tilt, shifts), row = pose_in(None)
        gaps = integrals.gaps(summary.views)
    note(f"Rotation axis: column {axis:.2f}, {axis - (width - 1) / 2:+.2f} from the centre.")
    if tilt:
        note(f"The axis is tilted by {tilt:.2f}°, which is corrected.")
    if not reasons.count("missing angles"):
        _check_coverage(angles, axis, width, suspect)
    offsets = _offsets(summary, angles, axis, request.level, values, suspect)
    how = (
        request.rings,
        request.filter,
        values.scale,
        tuple(reasons),
        gaps,
        find_offsets(summary.columns, axis, values.sign).sides == 2,
        row,
        displaced,
    )
    return Reconstruction(summary.views, angles, offsets, axis, tilt, shifts, *how)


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
    summary: Survey,
    angles: np.ndarray,
    axis: float,
    level: bool | None,
    values: Values,
    suspect: Suspect,
) -> np.ndarray:
    if level is not None:
        return border_offsets(summary.columns).offsets if level else np.zeros(len(angles))
    offsets, sides, sign = find_offsets(summary.columns, axis, values.sign)
    advice = "If both sides are empty, add `level=True`; to accept the views, `level=False`."
    if sides and sign * values.scale < 0 and values.sign:
        suspect(
            "wrong sign",
            "The object's values have the opposite sign to matter's, so the slices are negative. "
            "Matter has a negative phase: check the input's convention.",
        )
    elif not sides and values.offset_unknown:
        suspect("offsets", f"Neither side is empty, so the beam is unknown. Give `flat`. {advice}")
    elif not sides and (steps := jumps(summary.columns, angles)).any():
        jumped = np.flatnonzero(steps)
        if values.retrieved:
            note(f"{len(jumped)} view(s) are brought to the level of their neighbours.")
            return steps
        suspect(
            "offsets",
            f"The offsets of view(s) {listed(summary.views[k] for k in jumped)} jump, and neither "
            f"side is shown to be empty, so they were not levelled. {advice}",
        )
    elif not sides:
        note("Neither side of the views is shown to be empty, so they were not levelled.")
    return offsets
