"""The plan of the kernels that back-project a narrow cone as a parallel beam."""

import functools
import math
import threading

import numpy as np

from ..._physics.angles import Angles
from ..._physics.cone import Cone
from ..protocol import fast_length
from . import fft, footprints, harmonics
from .cone_projection import layers_of, padded
from .gridding import WIDTH, Filter
from .harmonics import Turn
from .launching import FusedWorkspace, strips
from .projection import OVERSAMPLING, Projector, spreading, spreading_gains
from .simd import LANES, POINT

ARC = 1.3  # voxels at the rim, between the parallel views. Finer detail along the rim is left out
MARGIN = 8.0  # degrees beyond a scan's ends and its fan, over which the rays' tilt spreads a view
LAYER = 0.05  # rows, by which the outermost slice moves from one layer to the next
WORST = 0.35  # voxels, of the terms of the second order in the cone's angle


def is_narrow(
    angles: Angles, size: int, length: int, centre: float, cone: Cone, reach: float
) -> bool:
    """Whether a `Rebinner` is exact enough. With few views, it would gain nothing."""
    aside = size / 2 + abs(centre - cone.col)
    return max(size / 2, reach) * (aside / cone.source) ** 2 <= WORST and len(angles) > size / 8


class _OfEachThread(threading.local):
    """Fresh memory would cost as much as the work."""

    def __init__(self) -> None:
        self.work = FusedWorkspace()


class Rebinner(Projector):
    """The arguments are those of `ConeProjector`, whose filtered back-projection it gives."""

    def __init__(
        self, angles: Angles, size: int, length: int, centre: float, cone: Cone, reach: float
    ) -> None:
        radius, fan, self._cone = size / 2 + 1, cone.fan(np.arange(length)), cone
        period = min(angles.turned.max() + np.ptp(fan) + 2 * MARGIN, 360)
        count = fast_length(math.ceil(math.radians(period) * radius / ARC))
        turned = angles.turned - fan.min() + MARGIN
        start = angles.degrees[0] - turned[0]
        super().__init__(
            start + np.arange(count) * (period / count), size, length, centre, 1 / count
        )
        own = _OfEachThread()
        self._room = lambda name, shape: own.work.buffer(name, shape)
        grid, numbers = fast_length(math.ceil(OVERSAMPLING * count)), np.arange(count // 2)
        places = turned * (grid / period)
        firsts = np.ceil(places - WIDTH / 2).astype(int)
        weights = spreading(firsts[:, None] + np.arange(WIDTH) - places[:, None]).astype("f4")
        phases = np.outer(-2 * np.pi / period * fan, numbers).astype("f4")
        gains = spreading_gains(numbers / grid).astype("f4")
        factors = (np.cos(phases) + 1j * np.sin(phases)) / gains
        self._turn = Turn(firsts % grid, weights, factors, fft.plan(grid))
        self._sum = fft.plan(count)
        cycles = np.fft.fftfreq(length)[self._line.frequency] * math.radians(period)
        depths = np.divide(
            -numbers[:, None], cycles, np.zeros((len(numbers), length)), where=cycles != 0
        )
        half = math.ceil(reach * radius / cone.source / LAYER)
        self._depths = np.rint((depths / radius).clip(-1, 1) * half + half).astype(np.int32)
        self._scales = 1 / (
            1 + np.linspace(-radius, radius, 2 * half + 1) * cone.sense / cone.source
        )

    def filtered_back(self, sinograms: np.ndarray, ramp: Filter, slices: range) -> np.ndarray:
        """From the rows that see these slices."""
        sinograms, length = padded(sinograms), self._length
        (count, rows, cols), parts = sinograms.shape, -(-len(slices) // LANES)
        longest = max(len(ramp.fade), cols, len(self._turn.plan.point), 2 * rows + 8 * POINT)
        seen = self._cone.rows_of(slices, self.size / 2 + 1)
        found = self._room("harmonics", (len(self._depths), strips(len(seen)), length, POINT))
        views = self._room("sheet", (count, length, POINT))  # before that is needed
        run = functools.partial(self._run, longest=longest)
        for top in range(0, rows, POINT):
            run(footprints.filter_views, count, sinograms, top, views, 0, ramp)
            run(harmonics.take_harmonics, length, views, found, top // LANES, self._turn)
        layers = layers_of(self._scales, self._cone.row, slices, seen.start, parts)
        run(harmonics.demagnify, len(found), found, self._depths, layers, self._line)
        out, spectra = np.empty((parts, LANES, self.size, self.size), np.float32), self._spectra()
        for part in range(parts):
            of_views = spectra, self._turns, self._backwards, self._line.point, self._sum
            run(harmonics.sum_harmonics, length // 2, found, part, *of_views)
            out[part] = self._slices(spectra)
        return out.reshape(-1, self.size, self.size)[: len(slices)]
