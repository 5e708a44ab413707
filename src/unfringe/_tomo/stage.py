"""Planning a reconstruction: one pass over the views, for the axis, their shifts and offsets."""

import functools
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import note
from .._findings import Findings
from .._physics.angles import Angles
from .._physics.cone import Cone
from .backprojection import NEARLY_FULL, is_offset_scan
from .checking import checked_pose
from .diagnosis import MAX_JITTER
from .displaced import CommonPart, Movement, placed
from .integrals import LineIntegrals, Survey, survey
from .levelling import border_offsets, find_offsets, is_within_air, jumps
from .missing_rows import MissingRows
from .orbit import with_its_sense
from .pose import Pose, find_poses

NAMED = "sample-moved", "sample-changed", "views-not-aligned.jitter"  # movements that are told


@dataclass(frozen=True)
class Reconstruction:
    """All that is needed to make any slice, in numbers."""

    views: list[int]  # the ones that are used
    angles: Angles  # theirs
    offsets: np.ndarray  # to be taken off each
    axis: float
    tilt: float
    shifts: np.ndarray  # (views, 2), to be undone
    rings: bool
    window: str  # of the ramp filter
    scale: float  # from the line integrals' value per voxel to the slices'
    gaps: list[int]  # rows that were mostly not measured
    has_air: bool  # whether the views show empty beam on both sides
    busy_row: int | None  # near which there is some of the sample
    displaced: bool  # so that rows which the shifts take off the detector are missing
    residuals: np.ndarray | None = (
        None  # of each view against its prediction, in units of the noise
    )
    is_relative: bool = False  # whether no air beside the sample fixes the level of its values
    cone: Cone | None = None  # whose rays the slices follow


class Given(NamedTuple):
    """What the caller says. None is for what is to be found."""

    axis: float | None
    tilt: float | None
    align: bool | None
    level: bool | None
    rings: bool
    filter: str
    checks: bool = True  # whether the views are to predict each other, and to bear out β/δ
    cone: Cone | None = None


class Values(NamedTuple):
    scale: float  # from the line integrals' value per voxel to the slices'
    sign: int  # of matter's line integrals; 0 if that is unknown
    offset_unknown: bool = False  # of counts without a flat
    retrieved: bool = False  # by us, who checked the beam, and whose means may still jump


def plan_reconstruction(
    integrals: LineIntegrals,
    angles: Angles,
    views: Sequence[int],
    doubtful: Collection[int],
    given: Given,
    values: Values,
    movement: Movement,
    follows_record: bool,
    findings: Findings,
) -> Reconstruction:
    width = integrals.shape[1]
    summary = survey(integrals, views, findings)
    angles = angles[summary.views]
    if angles.span < 170:
        findings.add("missing-angles.span", span=angles.span)
    if follows_record or (given.align and movement.unsigned.any()):
        movement = placed(integrals, summary.views, angles, movement, findings)
        if movement.unsigned.any() and not given.align:
            findings.add("sample-moved.drift", pixels=np.ptp(movement.unsigned, axis=0).max())
    unsigned, known = movement.unsigned[summary.views], movement.known[summary.views]

    def pose_in(part: CommonPart | None) -> tuple[Pose, np.ndarray | None, int, Cone | None]:
        """Also return the views' residuals, a row with some of the sample, and the cone."""
        views = LineIntegrals(part, None, True, None, integrals.numbers) if part else integrals
        own, (top, left) = (
            (survey(views, summary.views, findings), part.corner.tolist())
            if part
            else (summary, (0, 0))
        )
        cone = given.cone and with_its_sense(
            given.cone.moved(top, left), views, own, angles, findings
        )
        how = given.axis, given.tilt, bool(given.align), unsigned, findings
        find = functools.partial(find_poses, views, own, angles, *how, left if part else None, cone)
        marked = np.isin(own.views, list(doubtful))
        if given.checks or given.align:  # among whose poses the check chooses
            pose, residuals = checked_pose(views, own, angles, marked, find, findings, cone)
        elif part or given.axis is None or given.tilt is None:
            pose, residuals = find()[0], None
        else:
            pose, residuals = Pose(given.axis, given.tilt, 0 * known), None
        # The rows' mass also shows a slow vertical sway, which leaves the residual no trace.
        if pose.stray > MAX_JITTER and not any(x.code.startswith(NAMED) for x in findings):
            findings.add("views-not-aligned.jitter", pixels=pose.stray)
        if pose.shifts.any():
            down, across = np.sqrt(np.mean(pose.shifts**2, axis=0))
            note(f"The views' shifts, {down:.2f} rows and {across:.2f} columns RMS, are undone.")
        pose, cone = pose._replace(axis=pose.axis + left), cone and cone.moved(-top, -left)
        return pose, residuals, top + own.busy_row(), cone

    if displaced := bool(known.any()):
        # In a full turn, opposite views may overlap only at a side.
        part = CommonPart(integrals, movement.known, angles.span > NEARLY_FULL)
        pose, residuals, row, cone = pose_in(part)
        axis, tilt, shifts = round(pose.axis, 6), pose.tilt, (pose.shifts + known).round(3)
        note("The views' displacement is undone, as the scan records it and as the views show it.")
        gaps = MissingRows(angles, shifts[:, 0], integrals.shape[0]).gaps()
    else:
        (axis, tilt, shifts, _), residuals, row, cone = pose_in(None)
        gaps = integrals.gaps(summary.views)
    note(f"Rotation axis: column {axis:.2f}, {axis - (width - 1) / 2:+.2f} from the centre.")
    if tilt:
        note(f"The axis is tilted by {tilt:.2f}°, which is corrected.")
    if not findings.has("missing-angles.span"):
        _check_coverage(angles, axis, width, findings)
    offsets = _offsets(integrals, summary, angles, axis, given.level, values, findings)
    sides = find_offsets(summary.columns, axis, values.sign).sides
    is_fixed = sides and is_offset_scan(angles, axis, width)  # by the far side alone
    is_relative = not (is_fixed or is_within_air(summary.columns, axis, values.sign))
    how = given.rings, given.filter, values.scale, gaps, sides == 2, row, displaced
    found = *how, residuals, is_relative, cone
    return Reconstruction(summary.views, angles, offsets, axis, tilt, shifts, *found)


def _check_coverage(angles: Angles, axis: float, width: int, findings: Findings) -> None:
    offset, span = is_offset_scan(angles, axis, width), angles.span
    if wedge := angles.missing_wedge(360 if offset else 180):
        findings.add("missing-angles.wedge", wedge=wedge)
    elif not offset and span > 200 and min(axis, width - 1 - axis) < width / 4:
        findings.add("missing-angles.offset", span=span)


def _offsets(
    integrals: LineIntegrals,
    summary: Survey,
    angles: Angles,
    axis: float,
    level: bool | None,
    values: Values,
    findings: Findings,
) -> np.ndarray:
    if level is not None:
        return border_offsets(summary.columns).offsets if level else np.zeros(len(angles))
    offsets, sides, sign = find_offsets(summary.columns, axis, values.sign)
    if sides and sign * values.scale < 0 and values.sign:
        findings.add("wrong-sign")
    elif not sides and values.offset_unknown:
        findings.add("offsets.unknown")
    elif not sides and (steps := jumps(summary.columns, angles)).any():
        jumped = np.flatnonzero(steps)
        if values.retrieved:
            note(f"{len(jumped)} view(s) are brought to the level of their neighbours.")
            return steps
        findings.add("offsets.jump", views=integrals.listed(summary.views[k] for k in jumped))
    elif not sides:
        note("Neither side of the views is shown to be empty, so they were not levelled.")
    return offsets
