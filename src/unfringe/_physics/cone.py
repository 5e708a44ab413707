"""A cone beam on a circular orbit, in the pixels of the views.

A pixel is as large as a voxel at the axis. A voxel that lies s further down the beam is magnified
by source / (source + s), about the detector's centre.
"""

import math
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .angles import Angles


class Cone(NamedTuple):
    """With a `sense` of 1, a voxel at (x, y) lies y·cos θ − x·sin θ down the beam, and with −1 as
    far up it. A parallel beam cannot tell the two apart, so files keep no convention on it."""

    source: float  # its distance from the axis
    row: float  # at which the beam meets the detector at a right angle
    col: float
    sense: int = 0  # until it is found

    def moved(self, rows: float, cols: float) -> "Cone":
        """For views that begin at this pixel."""
        return self._replace(row=self.row - rows, col=self.col - cols)

    def binned(self, factor: float) -> "Cone":
        row, col = ((x + 0.5) / factor - 0.5 for x in (self.row, self.col))
        return Cone(self.source / factor, row, col, self.sense)

    def smear(self, shape: tuple[int, int]) -> float:
        """How far a point at the rim lies from where a parallel beam would show it."""
        height = 2 * max(self.row + 0.5, shape[0] - 0.5 - self.row)
        return shape[1] * max(height, shape[1]) / 8 / self.source

    def require_room(self, size: int) -> None:
        """For slices of this size. A voxel then covers three pixels at most."""
        if size + 2 > self.source:
            raise InputError(
                f"The source is {self.source:.3g} voxels from the axis, less than the slices' "
                f"width of {size}. Check the distances and the pixels' size. If they are right, "
                "`crop` the views. `cone='off'` ignores them."
            )

    def spread(self, rows: np.ndarray, radius: float) -> np.ndarray:
        """By how many rows the rays of these rows rise or fall, from the axis to that distance."""
        return abs(rows - self.row) * radius / self.source

    def magnifications(self, radius: float) -> tuple[float, float]:
        """The least and the most within this distance of the axis."""
        return self.source / (self.source + radius), self.source / (self.source - radius)

    def shadow(self, size: float, axis: float) -> float:
        """The columns about the axis's that a slice of this size is seen in."""
        aside, radius = abs(axis - self.col), size / 2
        outer = math.atan(aside / self.source) + math.asin(radius / math.hypot(self.source, aside))
        return 2 * (self.source * math.tan(outer) - aside)

    def reach(self, slices: range) -> float:
        """Of the outermost, from the source's plane."""
        return max(abs(slices[0] - self.row), abs(slices[-1] - self.row)) + 0.5

    def rows_of(self, slices: range, radius: float) -> range:
        """Those that see these slices, also beyond the detector."""
        ends = np.outer(
            [slices[0] - 0.5 - self.row, slices[-1] + 0.5 - self.row], self.magnifications(radius)
        )
        return range(
            math.floor(self.row + ends.min() + 0.5), math.ceil(self.row + ends.max() + 0.5)
        )

    def fan(self, columns: np.ndarray) -> np.ndarray:
        """By how many degrees each column's rays are turned further than their view."""
        return -self.sense * np.degrees(np.arctan((columns - self.col) / self.source))

    def cosines(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of each ray's angle to the middle one."""
        squares = (rows[:, None] - self.row) ** 2 + (columns - self.col) ** 2
        return ((1 + squares / self.source**2) ** -0.5).astype(np.float32)

    def overlaps(self, angles: Angles, axis: float, columns: np.ndarray) -> np.ndarray:
        """`(2, columns)`: the degrees at a scan's start and at its end whose lines are seen twice.
        Where that is negative, lines are missed."""
        fan = self.fan(columns) - self.fan(np.array(axis))
        return angles.span - 180 + np.outer((-2, 2), fan)

    def weights(
        self, angles: Angles, axis: float, columns: np.ndarray, is_offset: bool, fills: bool = True
    ) -> np.ndarray:
        """`(views, columns)` in rad, such that each line through a slice counts once.

        A full turn sees every line twice. A shorter scan sees some twice near its ends, which then
        fade in as in Parker's weights (Med. Phys. 9, 254, 1982). Where it misses lines instead, it
        `fills` them in with the views at its ends.
        """
        slant = 1 + (axis - self.col) * (columns - self.col) / self.source**2  # of an axis aside
        if is_offset or not angles.missing_wedge(360):
            return np.outer(angles.weights(360), slant) * (1 if is_offset else 0.5)
        span, step = angles.span, angles.step
        weights, turned = 1.0, angles.turned[:, None] + step / 2
        overlaps = self.overlaps(angles, axis, columns).clip(None if fills else 0, 360)
        for inwards, twice in zip((turned, span - turned), overlaps, strict=True):
            before, after = (
                np.clip((inwards + x) / (abs(twice) + 1e-9), 0, 1) for x in (-step / 2, step / 2)
            )
            faded = after - before + (np.sin(np.pi * after) - np.sin(np.pi * before)) / np.pi
            weights = weights - twice / 2 * faded / step
        return Angles(angles.turned).weights(span)[:, None] * weights * slant


def footprint(frequencies: np.ndarray) -> np.ndarray:
    """The transfer of a pixel's box and of a voxel's, which is 0.9 pixels wide on average."""
    return np.sinc(frequencies) * np.sinc(0.9 * frequencies)
