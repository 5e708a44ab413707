"""Total variation in three dimensions, under the slices' own transfer and noise.

A block v₀ is the truth filtered by P, plus noise of power N. The result minimises
½‖(P·v̂ − v̂₀)/√N‖² + λ·TV(v), in which the hats are cosine transforms. No projector is needed.
Total variation turns a smooth texture into terraces. So its result is blended with that of Wiener's
filter, at each frequency in the shares that suit a sample of the volume.
"""

import functools
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._operators.gradient import frequencies, laplacian
from .._physics.regularization import first_maximum
from .backprojection import WINDOWS
from .imaging import RADII, Imaging, blur_at_radii, radial

STEPS = (4, 5, 6, 8, 12)  # of ADMM, to choose from; weights are judged with the middle one
THRESHOLD = 0.5  # of ADMM, in units of the noise; from trials
NEAR = 1 / 30  # of a result's contrast: that raises an error of a fifth by 1.4 %
SHELL = 0.01  # cycles per voxel
FLOOR = 0.004  # cycles per voxel: a block's lowest frequencies, at which the ramp filter ends
WEIGHTS = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.7, 1.0, 1.5, 2.0)
STRONG = 10.0  # times the noise: a signal beyond that has lost less than the noise has; empirical
EXTRA_NOISE = 0.5  # of the slices' own, that is added to judge a weight


@dataclass(frozen=True)
class Response:
    """P and N at `RADII`, before the back-projection's ramp and window."""

    transfer: np.ndarray
    noise: np.ndarray
    window: str
    blur: float = 0.0  # that the views still have, which limits P

    @classmethod
    def measured(
        cls, block: np.ndarray, noise: np.ndarray, imaging: Imaging | None, window: str
    ) -> "Response":
        """`noise` is the `block`'s: half the difference of the odd and the even views' slices."""
        from scipy import fft

        ones = np.ones(len(RADII))
        ramp = cls(ones, ones, window).on(noise.shape)[1]
        powers = fft.dctn(noise, norm="ortho").astype(float) ** 2 / ramp

        def level(expected: np.ndarray) -> np.ndarray:
            found = shell_means(powers / radial(expected / expected.max(), noise.shape))
            return (found + 1e-6 * found.max()) / expected.max()

        if imaging is None:
            return cls(ones, level(ones), window)
        # Total variation and an early stop act as a higher α beside the CTF's zeros.
        (low, high), first = imaging.alpha, first_maximum(imaging.fresnel)
        trials = [replace(imaging, alpha=(low, high * 2**k)).filters() for k in range(6)]
        levels = [level(trial.noise) for trial in trials]
        best = int(np.argmin([_roughness(level, first) for level in levels]))
        # Beyond that, they have filtered the signal as they have the noise. Around
        # the first maximum they have done nothing yet.
        gain = np.sqrt(levels[best])
        first = np.clip(first, 0.04, 0.1)
        gain = np.where(first > RADII, 1, gain / gain[abs(RADII / first - 1) < 0.25].min())
        # But total variation takes only so much, whatever the signal's strength.
        both, half = (shell_means(fft.dctn(x.astype(float)) ** 2) for x in (block, noise))
        spared = 1 - STRONG * np.sqrt(half / np.maximum(both - half, STRONG**2 * half + 1e-300))
        gain += spared * (1 - gain).clip(0)
        # Streaks from too few views raise the noise, but a filter passes only what α lets through.
        most = np.minimum(abs(trials[0].transfer), 1) if imaging.is_filter else 1
        transfer = (trials[best].transfer * gain).clip(-most, most)
        return cls(transfer, trials[best].noise * levels[best], window, imaging.blur_left)

    def on(self, shape: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """P and N on a block's cosine transform."""
        in_plane = np.hypot(*frequencies(shape)[1:])
        window = np.maximum(WINDOWS[self.window](np.minimum(in_plane, 0.5)), 0.05).astype("f4")
        noise = radial(self.noise / self.noise.max(), shape) * (in_plane + FLOOR) * window**2
        most = blur_at_radii(self.blur) if self.blur else np.inf
        return radial(
            self.transfer.clip(-most, most), shape
        ) * window, noise * self.noise.max().astype("f4")

    @functools.cached_property
    def unit(self) -> float:
        """The noise of one voxel, if all others were known. The weight λ is in its inverse.

        λ describes the sample, so it is the same whether or not the blur is known.
        """
        transfer, noise = replace(self, blur=0.0).on((32, 32, 32))
        return float(np.mean(transfer**2 / noise.astype(float)) ** -0.5)


def shell_means(values: np.ndarray) -> np.ndarray:
    """Of values on a block's cosine transform, at `RADII`."""
    z, y, x = frequencies(values.shape)
    in_plane = np.broadcast_to(np.hypot(y, x), values.shape)
    used = in_plane < 0.4  # beyond, the back-projection's kernel and window leave too little
    shells = (np.hypot(z, in_plane)[used] / SHELL).astype(int)
    filled = np.flatnonzero(counts := np.bincount(shells))[2:]  # the first hold too few
    means = np.bincount(shells, values[used])[filled] / counts[filled]
    return np.interp(RADII, (filled + 0.5) * SHELL, means)


def _smooth(values: np.ndarray) -> np.ndarray:
    """Over neighbouring shells, which keeps a filter's reach within a block's overlap."""
    from scipy.ndimage import gaussian_filter1d

    return gaussian_filter1d(values, SHELL / RADII[1], mode="nearest")


def _roughness(level: np.ndarray, first: float) -> float:
    """Of its logarithm, over the CTF's first zeros."""
    band = (0.8 * min(first, 0.15) < RADII) & (2.6 * min(first, 0.15) > RADII)
    trend = np.polynomial.Polynomial.fit(RADII[band], np.log(level[band]), 2)
    return float(np.std(np.log(level[band]) - trend(RADII[band])))


class Blend(NamedTuple):
    """How Wiener's filter takes part. Values are in the response's unit."""

    signal: np.ndarray  # the truth's power, at `RADII`
    shares: np.ndarray  # of Wiener's result, at `RADII`
    limit: float = np.inf  # on what it may change, which keeps what is unlike the sample


class Denoiser:
    """For blocks of one shape. `restraint` weighs ½‖(v̂ − v̂₀)/√N‖², against undoing P."""

    def __init__(
        self,
        response: Response,
        weight: float,
        blend: Blend,
        shape: tuple[int, ...],
        restraint: float = 0.0,
    ) -> None:
        from .._engines.kernels import TotalVariation

        # A block of another shape goes on as its mirror image.
        self._shape = shape = TotalVariation.fitting(shape)
        transfer, noise = response.on(shape)
        self._unit, noise = np.float32(response.unit), noise / np.float32(response.unit) ** 2
        penalty = np.float32(weight / THRESHOLD) * noise
        gain, squares = transfer + restraint, transfer**2 + restraint
        normal = squares + penalty * laplacian(shape)
        from_gradients = penalty / normal
        from_gradients[0, 0, 0] = 0  # gradients have no mean, but for their rounding
        power, shares = radial(blend.signal, shape), radial(blend.shares, shape)
        wiener = [shares * power * normal / (squares * power + noise), -shares]
        self._solve = TotalVariation(gain / normal, from_gradients, wiener if shares.any() else [])
        self._limit, self.steps = blend.limit, STEPS[2]

    def __call__(self, block: np.ndarray, corner: tuple[int, ...] = ()) -> np.ndarray:
        mean, own = np.float32(block[::3, ::3].mean()), tuple(map(slice, block.shape))
        if block.shape != self._shape:
            more = np.subtract(self._shape, block.shape)
            block = np.pad(block, np.c_[0 * more, more], "symmetric")
        x = np.subtract(block, mean, dtype=np.float32, order="C")
        x /= self._unit
        if (change := self._solve(x, self.steps, THRESHOLD)) is not None:
            x += change.clip(-self._limit, self._limit, out=change)
        x *= self._unit
        x += mean
        return x[own]


class Sample:
    """A block and its noise, on which a result is judged without the truth.

    A noisier copy of the block is denoised, and compared with another copy. Their noise is
    uncorrelated, so the misfit is the error against the truth plus a constant.

    Undoing a blur would amplify the errors that both copies share, and those would pass for
    detail. So the prior is judged without the blur, which enters only the final denoiser.
    """

    def __init__(self, block: np.ndarray, noise: np.ndarray, response: Response) -> None:
        from scipy import fft

        self._blurred, response = response, replace(response, blur=0.0)
        self._block, self._response, self._noisier = block, response, block + EXTRA_NOISE * noise
        self._transfer = transfer = response.on(block.shape)[0]
        both, half = (fft.dctn(x / np.float32(response.unit), norm="ortho") for x in (block, noise))
        self._other = both - half / EXTRA_NOISE
        shown = _smooth(shell_means(both**2 - half**2))
        self._signal = shown.clip(0) / np.maximum(shell_means(transfer**2), 0.1**2)
        self._signal[RADII < 2 * SHELL] *= 1e4  # which a sample is too small to show
        self._result = functools.cache(self._denoised)

    def _denoised(self, weight: float, share: float = 0.0) -> np.ndarray:
        blend = Blend(self._signal, np.full(len(RADII), share))
        denoiser = Denoiser(self._response, weight, blend, self._noisier.shape)
        return denoiser(self._noisier) / np.float32(self._response.unit)

    def _misfit(self, result: np.ndarray) -> np.ndarray:
        from scipy import fft

        transfer = self._transfer
        left = fft.dctn(result, norm="ortho") * transfer - self._other
        return (left * transfer / (transfer**2 + 0.3**2)).astype(float)  # nearly that of δ

    @functools.cached_property
    def best_weight(self) -> float:
        """The next weight up is taken, since both copies share the retrieval's own errors."""
        best, last = WEIGHTS.index(0.7), len(WEIGHTS) - 1

        def size(k: int) -> float:
            return float(np.sum(self._misfit(self._result(WEIGHTS[k])) ** 2))

        while best != (k := min(sorted({max(best - 1, 0), best, min(best + 1, last)}), key=size)):
            best = k
        return WEIGHTS[min(best + 1, last)]

    def denoiser(self, weight: float, shape: tuple[int, ...]) -> Denoiser:
        """The blend is the best weight's. A far lower weight comes close to the plain slices."""
        from scipy import fft

        results = self._result(self.best_weight), self._result(self.best_weight, 1.0)
        varied, linear = map(self._misfit, results)
        gains, costs = (shell_means(x * (varied - linear)) for x in (varied, varied - linear))
        shares = _smooth(np.clip(gains / (costs + 1e-30), 0, 1))
        signal = self._signal * (self.best_weight / weight) ** 2
        restraint = max(0.0, self.best_weight / (4 * weight) - 1)
        shares /= 1 + restraint
        change = fft.dctn(results[1] - results[0], norm="ortho") * radial(shares, varied.shape)
        blend = Blend(signal, shares, 3 * float(change.std()))
        denoiser = Denoiser(self._blurred, weight, blend, shape, restraint)
        denoiser.steps = self._steps(
            Denoiser(self._blurred, weight, blend, varied.shape, restraint)
        )
        return denoiser

    def _steps(self, denoiser: Denoiser) -> int:
        """The fewest that come near the result of the most. A faint sample needs more of them."""
        denoiser.steps = STEPS[-1]
        last = denoiser(self._block)
        for denoiser.steps in STEPS[:-1]:
            if (denoiser(self._block) - last).std(dtype=float) < NEAR * last.std(dtype=float):
                return denoiser.steps
        return STEPS[-1]
