"""`protocol.Waves`: the model and the data, laid out for the sweeps."""

import functools
import math
from collections.abc import Callable

import numpy as np

from ..protocol import WaveModel
from . import fft
from .compiling import kernel
from .exit_waves import Wave
from .halves import from_the_detector, to_the_detector
from .launching import HALF, Launcher, aligned, sheet_shape, strips
from .sharing import finish, jobs
from .simd import CONVERTS_HALVES, LANES, load, splat, store
from .sweeps import Convolution, Measured, three_sweeps

LARGE = 2**18  # pixels; a smaller grid stays near the processor anyway


@kernel
def cut_into_strips(
    counters: np.ndarray, tiles: np.ndarray, out: np.ndarray, images: np.ndarray, offset: float
) -> None:
    """Copy `(J, rows, cols)` to `(J, strips, rows, LANES)`, filling the last strip with zeros."""
    (count, rows, cols), rest = images.shape, tiles[0]
    bands, whole = (rows + 31) // 32, cols // LANES
    for job in jobs(counters[0], count * bands):
        j, top = job // bands, job % bands * 32
        for strip in range(out.shape[1]):
            for row in range(top, min(top + 32, rows)):
                if strip < whole:
                    values = load(images[j, row], strip * LANES) - offset
                else:
                    store(rest, 0, splat(offset))
                    for col in range(whole * LANES, cols):
                        rest[col - whole * LANES] = images[j, row, col]
                    values = load(rest, 0) - offset
                store(out[j, strip], row * LANES, values)
    finish(counters, 0)


def _convolution(transfer: np.ndarray) -> Convolution:
    plan = fft.plan(transfer.shape[1])
    ordered = np.ascontiguousarray(transfer[:, plan.frequency] / transfer.shape[1], np.complex64)
    return Convolution(plan, ordered, ordered.conj())


class FusedMisfit:
    def __init__(self, launcher: Launcher, model: WaveModel) -> None:
        self._launcher, self._shape = launcher, model.shape
        factors = np.ascontiguousarray(model.factors, np.complex64)
        absorbing, none = bool(factors.real.any()), aligned((0, 0, 0, LANES))
        self._wave = self._plane = Wave(
            factors, model.new_wave, model.exponential, absorbing, none, none
        )
        self._down = _convolution(model.row_transfer)
        self._across = _convolution(model.col_transfer)
        self._measured, self._no_gradient = (
            Measured(none, none, model.amplitude),
            aligned((0, 0, 0)),
        )

    def load(
        self,
        holograms: np.ndarray,
        weights: np.ndarray | None,
        half_precision: bool = False,
        offset: float = 0.0,
    ) -> None:
        (_, rows, cols), before = holograms.shape, self._measured
        self._cols = cols
        self._half = half_precision and CONVERTS_HALVES and math.prod(self._shape) >= LARGE
        if weights is None:
            weights = np.ones((1, rows, min(cols, LANES + (cols - 1) % LANES + 1)), np.float32)
        dtype = HALF if self._half else np.float32
        self._measured = Measured(
            self._in_strips(holograms, 1.0 - offset, before.data, dtype),
            self._in_strips(weights, 0.0, before.weights, dtype),
            before.amplitude,
        )

    def illuminate(self, probe: np.ndarray | None, gradient: np.ndarray | None = None) -> None:
        self._wave = plane = self._plane
        if probe is not None:
            gradient = plane.probe_gradient if gradient is None else gradient
            kind = plane.exponential, plane.absorbing
            self._wave = Wave(plane.factors, np.ones_like(plane.new), *kind, probe, gradient)

    def __call__(self, x: np.ndarray, gradient: np.ndarray | None) -> float:
        launcher, count = self._launcher, len(self._measured.data)
        (sheets,) = launcher.sheets((count, self._cols, self._shape[0]), half=self._half)
        values = np.zeros(sheets.shape[:2])
        model = self._wave, self._across, self._down, self._measured
        out = values, self._no_gradient if gradient is None else gradient
        launcher.run(three_sweeps, 12 * sheets.size, max(self._shape), sheets, x, *model, *out)
        return float(values.sum())

    def predict(self, x: np.ndarray, out: np.ndarray) -> None:
        self._half_way(to_the_detector, x, out)

    def pull_back(self, x: np.ndarray, slopes: np.ndarray, gradient: np.ndarray) -> None:
        self._half_way(from_the_detector, x, slopes, gradient)

    @functools.cached_property
    def _waves(self) -> np.ndarray:
        """Not the launcher's sheets, since filters may run between the two halves."""
        return aligned(sheet_shape(len(self._plane.factors), *self._shape[::-1]))

    def _half_way(self, half: Callable[..., None], x: np.ndarray, *images: np.ndarray) -> None:
        model = self._waves, x, self._wave, self._across, self._down
        self._launcher.run(half, 6 * self._waves.size, max(self._shape), *model, *images)

    def _in_strips(
        self, images: np.ndarray, offset: float, old: np.ndarray, dtype: type
    ) -> np.ndarray:
        count, rows, cols = images.shape
        shape = (count, strips(cols), rows, LANES)
        out = old if (old.shape, old.dtype) == (shape, dtype) else aligned(shape, dtype)
        images = np.require(images, np.float32, ["C", "W"])
        self._launcher.run(cut_into_strips, out.size, 0, out, images, offset)
        return out
