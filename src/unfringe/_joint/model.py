"""Where the volume and the detector lie on their periodic grid, and what is known of both."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._engines.protocol import fast_length
from .._images.noise import white_noise
from .._images.spectra import TILE, noise_powers, tiles_of
from .._physics.angles import Angles
from .._physics.cone import Cone
from .._physics.model import fringe_reach
from .._retrieval.options import Options

SLAB = 16  # slices; the grid's sides are multiples of it
LEAST_MARGIN = 24  # pixels; a margin must also hold what the blur carries across the border


class Band(NamedTuple):
    """Slabs of the volume, and the detector's rows that they are fitted to."""

    slabs: range
    rows: range


@dataclass(frozen=True, eq=False)
class Model:
    """Rows and columns are the prepared holograms'. Slab k begins at row k·SLAB, also above 0."""

    options: Options  # of a view
    angles: Angles
    axis: float
    tilt: float
    size: int  # of a slice
    reach: tuple[float, float]  # of the views' shifts, along rows and columns
    variances: np.ndarray  # (J,): of the empty beam's pixels
    spreads: np.ndarray  # (J,): of the pixels' gains
    is_positive: bool
    cone: Cone | None = None

    @functools.cached_property
    def margins(self) -> tuple[int, int]:
        """Beyond the detector, along rows and columns. The fringes come from there, and with less
        they would go round the periodic grid."""
        shape, slant = self.options.shape, math.tan(math.radians(abs(self.tilt))) / 2
        fringes = np.minimum(fringe_reach(self.options.fresnel) / 2, max(shape) / 2)
        sides = np.maximum(fringes, LEAST_MARGIN) + self.reach + slant * np.array(shape[::-1])
        if self.cone:
            sides[0] += self.cone.spread(np.array([0, shape[0]]), self.size / 2).max()
        return math.ceil(sides[0]), math.ceil(sides[1])

    @property
    def length(self) -> int:
        """Of a view on the grid, whose middle is the axis."""
        far = max(self.axis + 0.5, self.options.shape[1] - 0.5 - self.axis) + self.margins[1]
        seen = self.cone.shadow(self.size, self.axis) if self.cone else self.size
        return fast_length(math.ceil(max(2 * far, seen + 2 * self.reach[1]) + 1))

    @property
    def left(self) -> int:
        """The detector's first column on the grid."""
        return round((self.length - 1) / 2 - self.axis)

    def band(self, rows: range, within: Band | None = None) -> Band:
        """The least that holds these rows and their margins."""
        first = (rows.start - self.margins[0]) // SLAB
        least = -(-(rows.stop + self.margins[0]) // SLAB) - first
        count = fast_length(least * SLAB) // SLAB
        first -= (count - least) // 2
        if within is not None:
            if count >= len(within.slabs):
                return within
            first = min(max(first, within.slabs.start), within.slabs.stop - count)
        top, bottom = first * SLAB + self.margins[0], (first + count) * SLAB - self.margins[0]
        seen = range(self.options.shape[0]) if within is None else within.rows
        return Band(
            range(first, first + count), range(max(top, seen.start), min(bottom, seen.stop))
        )

    def shadows(self, band: Band) -> list[range]:
        """The rows of the views that each of its slabs is seen in. There are as many for all."""
        slabs = [range(k * SLAB, (k + 1) * SLAB) for k in band.slabs]
        rows = [self.cone.rows_of(x, self.size / 2 + 1) for x in slabs] if self.cone else slabs
        depth = max(map(len, rows))
        return [range(x.start, x.start + depth) for x in rows]

    def coverage(self, left_out: Sequence[int], y: np.ndarray, x: np.ndarray) -> np.ndarray:
        """How densely the other views' planes cover these frequencies of a slice.

        A plane is as thick as one over the slice's size, and its tails fall with the square.
        """
        width = np.float32(1 / self.size)
        total = np.zeros((y.size, x.size), np.float32)
        for turn in np.radians(np.delete(self.angles.degrees, list(left_out))).astype(np.float32):
            total += width / np.pi / ((x * np.sin(turn) + y * np.cos(turn)) ** 2 + width**2)
        return total

    def curvature(self, squares: np.ndarray, blur: float) -> np.ndarray:
        """One view's misfit's, for a weak object, at frequencies of this squared length.

        A strong object has contrast at the CTF's zeros too, so those are partly filled.
        """
        total, options = np.zeros(squares.shape, np.float32), self.options
        ratio = np.float32(options.factors[0, 0].real)
        for fresnel, variance in zip(options.fresnel, self.variances, strict=True):
            chi = squares * np.float32(np.pi * np.mean(1 / fresnel))
            ctf = np.sin(chi + np.arctan(ratio)) ** 2 * (1 + ratio**2) + 0.1 * np.minimum(chi**2, 1)
            total += ctf * np.float32(4 / variance)
        if blur:
            total *= np.exp(np.float32(-4 * np.pi**2 * blur**2) * squares)
        return total

    @functools.cached_property
    def noise(self) -> float:
        """Of one voxel, if all others were known and the detector were sharp."""
        z, y, x = np.ix_(*[(np.arange(32, dtype="f4") + 0.5) / 64] * 3)
        coverage = len(self.angles) / np.pi / np.hypot(y, x)
        return float(np.mean(coverage * self.curvature(z**2 + y**2 + x**2, 0.0)) ** -0.5)


def noise_variance(hologram: np.ndarray) -> float:
    """At the empty beam's intensity. Twice the root of a count has one noise at any intensity."""
    image = 2 * np.sqrt(np.maximum(np.nan_to_num(hologram, nan=1), 0))
    if min(image.shape) < TILE:
        return white_noise(image[:-2], image[1:-1], image[2:]) ** 2
    return noise_powers(tiles_of(image))[1]
