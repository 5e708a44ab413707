"""Total variation in three dimensions, under the slices' own transfer and noise.

A block v₀ is the truth filtered by P, plus noise of power N. The result minimises
½‖(P·v̂ − v̂₀)/√N‖² + λ·TV(v), in which the hats are cosine transforms. No projector is needed.
"""

import functools
from dataclasses import dataclass

import numpy as np

from .._physics.regularization import first_maximum
from .backprojection import WINDOWS
from .imaging import RADII, Imaging, frequencies, radial

STEPS, THRESHOLD = 12, 0.5  # of ADMM; its threshold, in units of the noise, is from trials
HUBER = 1.0  # the largest share of a gradient that one step takes off
SHELL = 0.02  # cycles per voxel
FLOOR = 0.004  # cycles per voxel: a block's lowest frequencies, at which the ramp filter ends
LEAST_GAIN = 0.1  # of a retrieval's smoothing, that is undone
WEIGHTS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0, 3.0, 5.0)
EXTRA_NOISE = 0.5  # of the slices' own, that is added to judge a weight


@dataclass(frozen=True)
class Response:
    """P and N at `RADII`, before the back-projection's ramp and window."""

    transfer: np.ndarray
    noise: np.ndarray
    window: str

    @classmethod
    def measured(cls, noise: np.ndarray, imaging: Imaging | None, window: str) -> "Response":
        """`noise` is a block of it: half the difference of the odd and the even views' slices."""
        from scipy import fft

        ones = np.ones(len(RADII))
        transfer, power = imaging.filters()[:2] if imaging else (ones, ones)
        z, y, x = frequencies(noise.shape)
        in_plane = np.broadcast_to(np.hypot(y, x), noise.shape)
        used = in_plane < 0.4  # beyond, the back-projection's kernel and window leave too little
        shells = (np.hypot(z, in_plane)[used] / SHELL).astype(int)
        expected = cls(transfer, power, window).on(noise.shape)[1][used]
        ratios = np.bincount(
            shells, fft.dctn(noise, norm="ortho")[used].astype(float) ** 2 / expected
        )
        filled = np.flatnonzero(counts := np.bincount(shells))[min(2, shells.max()) :]
        level = np.interp(RADII, (filled + 0.5) * SHELL, ratios[filled] / counts[filled])
        level += 1e-6 * level.max()
        if imaging is not None:
            # Total variation, an early stop and deblurring have filtered the signal as they have
            # the noise. At the CTF's first maximum they have done nothing yet.
            gain = np.sqrt(level) * np.exp(-2 * (np.pi * imaging.blur * RADII) ** 2)
            first = np.clip(first_maximum(imaging.fresnel), 0.04, 0.1)
            gain /= np.median(gain[abs(RADII / first - 0.9) < 0.3])
            transfer = transfer * np.where(first > RADII, 1, gain.clip(LEAST_GAIN))
        return cls(transfer.clip(-1, 1), power * level, window)

    def on(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """P and N on a block's cosine transform."""
        in_plane = np.hypot(*frequencies(shape)[1:])
        window = np.maximum(WINDOWS[self.window](np.minimum(in_plane, 0.5)), 0.05).astype("f4")
        noise = radial(self.noise / self.noise.max(), shape) * (in_plane + FLOOR) * window**2
        return radial(self.transfer, shape) * window, noise * self.noise.max().astype("f4")

    @functools.cached_property
    def unit(self) -> float:
        """The noise of one voxel, if all others were known. The weight λ is in its inverse."""
        transfer, noise = self.on((32, 32, 32))
        return float(np.mean(transfer**2 / noise.astype(float)) ** -0.5)


class Denoiser:
    """For blocks of one shape."""

    def __init__(self, response: Response, weight: float, shape: tuple[int, ...]) -> None:
        transfer, noise = response.on(shape)
        self._unit, noise = np.float32(response.unit), noise / np.float32(response.unit) ** 2
        laplacian = sum((2 * np.sin(np.pi * f)) ** 2 for f in frequencies(shape))
        penalty = np.float32(weight / THRESHOLD) * noise
        normal = transfer**2 + penalty * laplacian
        self._from_data, self._from_gradients = transfer / normal, penalty / normal
        self._from_gradients[0, 0, 0] = 0  # gradients have no mean, but for their rounding

    def __call__(self, block: np.ndarray, corner: tuple[int, ...] = ()) -> np.ndarray:
        from scipy import fft

        from .._engines.fused.shrinkage import shrink_gradients

        mean, (_, rows, cols) = block.mean(), block.shape
        data = fft.dctn((block - mean) / self._unit, overwrite_x=True) * self._from_data
        dual, work = np.zeros((3, *block.shape), "f4"), np.empty((rows + 2, cols + 1), "f4")
        x, pull = fft.idctn(data), np.empty(block.shape, "f4")
        for _ in range(STEPS):
            shrink_gradients(x, dual, THRESHOLD, HUBER, work, pull)
            spectrum = fft.dctn(pull, overwrite_x=True)
            spectrum *= self._from_gradients
            spectrum += data
            x, pull = fft.idctn(spectrum, overwrite_x=True), x
        return x * self._unit + mean


def choose_weight(block: np.ndarray, noise: np.ndarray, response: Response) -> float:
    """The one of `WEIGHTS` with which a noisier copy of the block predicts another copy best.

    Their noise is uncorrelated, so the misfit is the error against the truth plus a constant.
    """
    from scipy import fft

    noisier, other = block + EXTRA_NOISE * noise, fft.dctn(block - noise / EXTRA_NOISE)
    transfer = response.on(block.shape)[0]
    restore = transfer / (transfer**2 + 0.3**2)  # towards the error in δ itself

    @functools.cache
    def misfit(k: int) -> float:
        found = Denoiser(response, WEIGHTS[k], block.shape)(noisier)
        return float(np.sum(((fft.dctn(found) * transfer - other) * restore).astype(float) ** 2))

    best = WEIGHTS.index(0.7)
    while best != (k := min({max(best - 1, 0), best, min(best + 1, len(WEIGHTS) - 1)}, key=misfit)):
        best = k
    return WEIGHTS[best]
