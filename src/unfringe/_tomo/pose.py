"""Where the axis lies, its tilt, and each view's shift."""

import contextlib
from typing import NamedTuple

import numpy as np

from .._alignment.axis import (
    LEAST_ROWS,
    are_sinograms,
    is_closed,
    not_found,
    turns_about_a_row,
)
from .._alignment.fan import Rebinned
from .._alignment.horizontal import find_shifts, jumps_of, rigid_parts
from .._alignment.vertical import RowMass
from .._errors import InputError, note
from .._findings import Findings, finding
from .._images.pixels import binned
from .._physics.angles import Angles
from .._physics.cone import Cone
from .diagnosis import MAX_JITTER
from .integrals import LineIntegrals, Survey
from .levelling import find_offsets

MAX_AXIS_ERROR = 0.8  # pixels; about three times what the search errs by in a wide sample
BANDS, MOST_COLUMNS = 16, 512  # of the views that the horizontal shifts are found on


class Pose(NamedTuple):
    axis: float  # as a column at the middle row
    tilt: float  # in degrees, clockwise when row 0 is at the top
    shifts: np.ndarray  # (views, 2), of the sample in each view
    stray: float = (
        0.0  # the RMS of the vertical shifts that the rows' mass shows, and that are left
    )


def find_poses(
    integrals: LineIntegrals,
    survey: Survey,
    angles: Angles,
    given: float | None,
    tilt: float | None,
    align: bool,
    recorded: np.ndarray,
    findings: Findings,
    cut: int | None,
    cone: Cone | None,
) -> list[Pose]:
    """Those to choose from, with the fewest shifts first. Without `align` there is one.

    The axis's column is `given`, or None if it is to be found, and so is its `tilt`.

    `recorded` is what a record says of the sample's movement, and was not undone. Views that a
    record has placed already are `cut` by so many columns, which `given` counts too.
    """
    placed, given = cut is not None, None if given is None else given - (cut or 0)
    (height, width), shifts = integrals.shape, np.zeros((len(angles), 2))
    if are_sinograms(lambda k: integrals.read(survey.views[k]), angles):
        if given is None:
            raise InputError(finding("sinograms").text)
        findings.add("sinograms")
        return [Pose(given, tilt or 0.0, shifts)]
    if turns_about_a_row(survey.columns, survey.rows) and not align:
        cause = "the sample moves up and down, and not from side to side"
        advice = (
            "If the camera is on its side, transpose the views. If it shakes, add `align=True`."
        )
        if given is None:
            raise not_found(cause, advice)
        findings.add("axis-not-vertical", cause=cause, advice=advice)
        return [Pose(given, tilt or 0.0, shifts)]

    def view(k: int) -> np.ndarray:
        """With as much of the tilt and the shifts undone as is known so far."""
        return integrals.upright(survey.views[k], shifts[k], tilt or 0.0)

    def opposites() -> Rebinned:
        return Rebinned(view, integrals.shape, angles, cone)

    def found_axis() -> float:
        """Displaced views have different broad errors, which their details lack."""
        views = opposites()
        with contextlib.suppress(InputError):
            if placed or jumps_of(shifts[:, 1]).any():
                return views.column(details=True)
        return views.column()

    if tilt is None:
        tilt = opposites().tilt()
    if is_closed(view, angles):
        first = angles.degrees[0]
        findings.add("closed-range", ends=f"{first:g}:{first + 180 * round(angles.travel / 180):g}")
    whole = find_offsets(survey.columns, (width - 1) / 2, 0).sides == 2
    vertical = np.zeros(len(angles))
    if height >= LEAST_ROWS and (align or (whole and not recorded.any())):
        mass = RowMass(survey.strips, survey.levers, None if whole else angles)
        vertical = mass.shifts(tilt)
        if cone:  # which magnifies what lies off the axis, as that comes and goes
            vertical -= rigid_parts(vertical, angles)[1]
        if align and not vertical.any():
            note("The rows' mass shows no vertical shifts, so none are undone.")
    if not align:
        if (
            (stray := float(vertical.std())) <= MAX_JITTER
            and given is not None
            and not recorded.any()
        ):
            _check_axis(opposites(), width, given, findings, cut)
        return [Pose(found_axis() if given is None else given, tilt + 0.0, shifts, stray)]

    shifts[:, 0] = vertical - np.mean(vertical - jumps_of(vertical))  # the sample as it was first
    if placed and not whole and not recorded[:, 1].any():  # the record knows its drift better
        return [Pose(found_axis() if given is None else given, tilt + 0.0, shifts)]
    poses: list[Pose] = []

    def offer(across: np.ndarray) -> None:
        shifts[:, 1] = across
        with contextlib.suppress(InputError):  # opposite views may match only once they are aligned
            axis = found_axis() if given is None else given
            poses.append(Pose(axis, tilt + 0.0, shifts.round(3)))

    offer(0 * vertical)
    column = poses[0].axis if poses else (width - 1) / 2
    factor = max(1, height // BANDS), -(-width // MOST_COLUMNS)
    bands = np.stack([binned(view(k), factor) for k in range(len(angles))], axis=1)
    inner = bands[1:-1] if len(bands) > 4 else bands  # the outer two hold the repeated border
    small = (column + 0.5) / factor[1] - 0.5
    if cone:  # a band must hold the same part of the sample in all views
        middles = (np.arange(len(inner)) + (len(bands) - len(inner) + 1) / 2) * factor[0]
        spreads = cone.spread(middles, width / 2)
        inner = inner[spreads <= max(factor[0] / 4, np.median(spreads))]
    fan = cone and cone.binned(factor[1])
    across, jumps = (x * factor[1] for x in find_shifts(inner, angles, small, whole, fan))
    if jumps.any():
        offer(jumps)
    offset, sinusoid = rigid_parts(across - jumps, angles)
    shifts[:, 1] = across - sinusoid
    if given is None:
        # Opposite views must match now. Only a whole sample's reprojection is more exact.
        mirrored = found_axis()
        column = round((column if whole else mirrored) + offset, 2)
        shifts[:, 1] -= offset
    return [*poses, Pose(column, tilt + 0.0, shifts.round(3))]


def _check_axis(
    views: Rebinned,
    width: int,
    given: float,
    findings: Findings,
    cut: int | None,
) -> None:
    """Broad errors in the views can mislead the search, so their details must agree."""
    tolerance = max(MAX_AXIS_ERROR, width / 1000)
    tolerance *= 1 if cut is None else 2  # for the errors of the end views' own places
    with contextlib.suppress(InputError):  # the views then say nothing against it
        if abs((found := views.column()) - given) > tolerance:
            second = found
            with contextlib.suppress(InputError):
                second = views.column(details=True)
            if abs(second - given) > max(tolerance / 2, abs(second - found)):
                findings.add("wrong-axis", given=given + (cut or 0), found=found + (cut or 0))
