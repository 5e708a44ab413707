"""Where the axis lies, how it leans, and how each view has strayed."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import InputError, note
from .._images.pixels import binned
from .axis import find_axis, not_found, turns_about_a_row
from .horizontal_alignment import find_shifts, jitter, moved_whole
from .integrals import LineIntegrals, Survey
from .levelling import found_levels
from .straightening import straight_rows
from .vertical_alignment import Profiles

Suspect = Callable[[str, str], None]  # takes a reason for the output, and a warning
STRAY = 0.5  # pixels RMS, from which views count as inconsistent
MATCHED = 0.5  # the most mismatch at which the rows' mass is believed
BANDS, MOST_COLUMNS = 16, 512  # of the views that the horizontal shifts are found on


class Pose(NamedTuple):
    axis: float  # as a column at the middle row
    tilt: float  # in degrees, clockwise when row 0 is at the top
    shifts: np.ndarray  # (views, 2), of the sample in each view


def find_pose(
    integrals: LineIntegrals,
    seen: Survey,
    angles: np.ndarray,
    given: float | None,
    tilt: float | None,
    align: bool,
    recorded: np.ndarray,
    suspect: Suspect,
) -> Pose:
    """The axis's column is `given`, or None if it is to be found, and so is its `tilt`.

    `recorded` is the sample's known movement in pixels, `(views, 2)`, up to its signs.
    """
    (height, width), shifts = integrals.shape, np.zeros((len(angles), 2))
    if turns_about_a_row(seen.columns, seen.rows) and not align:
        cause = "the sample moves up and down, and not from side to side"
        advice = (
            "If the camera is on its side, transpose the views. If it shakes, add `align=True`."
        )
        if given is None:
            raise not_found(cause, advice)
        suspect("axis not vertical", f"The axis does not seem vertical: {cause}. {advice}")
        return Pose(given, tilt or 0.0, shifts)

    def view(k: int) -> np.ndarray:
        return straight_rows(integrals, seen.views[k], range(height), tilt or 0.0, shifts[k])

    def axis(tilts: bool) -> tuple[float, float]:
        try:
            return find_axis(view, angles, tilts)
        except InputError:
            if given is None and not align:
                raise
            return (width - 1) / 2, 0.0  # a start

    def heights() -> np.ndarray:
        found = profiles and profiles.heights(tilt or 0.0, recorded[:, 0])
        return found.shifts if found and found.mismatch < MATCHED else np.zeros(len(angles))

    whole = found_levels(seen.columns, (width - 1) / 2, 0).sides == 2
    profiles = Profiles(seen.strips, width, None if whole else angles) if height >= 16 else None
    if tilt is None and profiles and whole:
        tilt = profiles.tilt()
        # Less than half a pixel at the views' ends is not worth an interpolation.
        tilt = tilt and tilt * (abs(math.radians(tilt)) * max(height, width) > 1)
    column = given
    if tilt is None:
        shifts[:, 0] = heights() if align else 0
        column, tilt = axis(tilts=True)
    if align:
        shifts[:, 0] = heights()
        if not shifts.any() and profiles:
            note("The rows' mass shows no vertical shifts, so none are undone.")
    elif not recorded.any():
        _check(max(jitter(seen.columns, angles), heights().std() if whole else 0), suspect)
    if given is not None:
        column = given
    elif column is None or tilt or align:
        column = axis(tilts=False)[0]
    if align:
        factor = max(1, height // BANDS), -(-width // MOST_COLUMNS)
        bands = np.stack([binned(view(k), factor) for k in range(len(angles))], axis=1)
        inner = bands[1:-1] if len(bands) > 4 else bands  # shifts have moved the ends' edge in
        small = (column + 0.5) / factor[1] - 0.5
        shifts[:, 1] = (
            find_shifts(inner, angles, small, recorded[:, 1] / factor[1], whole) * factor[1]
        )
        if given is None:
            # Opposite views must match now. Only a whole sample's reprojection is more exact.
            mirrored = find_axis(view, angles, tilts=False).column
            column = column if whole else mirrored
            offset = moved_whole(shifts[:, 1], angles)[0]
            column, shifts[:, 1] = round(column + offset, 2), shifts[:, 1] - offset
        down, across = np.sqrt(np.mean(shifts**2, axis=0))
        note(f"The views' shifts, {down:.2f} rows and {across:.2f} columns RMS, are undone.")
    return Pose(column, tilt + 0.0, shifts.round(3))


def _check(stray: float, suspect: Suspect) -> None:
    if stray > STRAY:
        suspect(
            "views not aligned",
            f"The views stray by about {stray:.1f} pixels, which smears the slices. "
            "Add `align=True`.",
        )
