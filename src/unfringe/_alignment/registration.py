"""Finding the shifts between the distances of one view.

A shift is where a hologram's content lies relative to the first one's, in the first one's pixels.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._engines.protocol import fast_length
from .._physics.model import contrast_transfer
from .._physics.regularization import first_maximum
from .correlation import Peak, highest, refined

REACH = 0.125  # of the image's side: up to this shift, the highest peak is taken as it is
# A clear peak is followed this far. A shift of s looks like one of s − 1, which beyond a third
# leaves over half as much of the images in common.
FAR_REACH = 1 / 3
MIN_PEAK = 6.0  # standard deviations; the highest of a million values of noise is about 5
# A rod's correlation is a ridge, which fills too much of it to stand out so. But it reaches this
# share of what it would if all frequencies agreed on the shift.
MIN_COHERENCE = 0.5
RIVAL = 0.75  # of the highest peak; noise of 5 standard deviations stays under that of 7
SPECKS = 1e-3  # of the pixels, at either end of their values
# Holograms are reduced as long as they keep this many pixels a side, and this many times the
# frequency of the CTF's first maximum. Smaller ones are still halved, down to half that side. In
# trials that was about as precise, and more so under heavy noise.
SIDE, FRINGES = 1024, 4
# The shifts hardly depend on β/δ, but a contact image needs it to be above 0.
NOMINAL_GAMMA = 1j + 0.02


class Registration:
    """Finds shifts between holograms whose fringes differ.

    For a weak object, hologram j is the object filtered by its CTF. Filtering each of two
    holograms by the other's CTF gives the same image twice, and those can be correlated.
    """

    def __init__(self, full: tuple[int, int], fresnel: np.ndarray) -> None:
        most = 0.5 / (FRINGES * first_maximum(fresnel))
        step = math.sqrt(math.prod(full)) / SIDE
        step = max(1.0, min(max(step, min(2 * step, 2)), most, min(full) / 32))
        rows, cols = (min(fast_length(round(n / step)), n) for n in full)
        self.shape = rows, cols  # that the holograms are to be reduced to
        self.steps = np.divide(full, self.shape)  # their pixels, in the holograms'
        self._f = f = np.fft.fftfreq(rows) / self.steps[0], np.fft.rfftfreq(cols) / self.steps[1]
        factors = np.full((len(fresnel), 1), NOMINAL_GAMMA)
        self._transfer = contrast_transfer(f, fresnel, factors, "f4")[0]
        radius = (np.hypot(f[0][:, None], f[1]) * step).astype(np.float32)
        self._rings = (radius * 128).astype(int).clip(max=127)
        self._some = np.s_[:: max(1, rows // 128)]  # rows that tell each ring's level
        self._counts = np.bincount(self._rings[self._some].ravel(), minlength=128).clip(1)
        # Noise and aliasing dominate near Nyquist. This width and the whitening are from trials.
        self._band = np.exp(-((radius / 0.3) ** 2))
        self._taper = np.outer(*map(_taper, self.shape)).astype(np.float32)

    def correlation(self, first: np.ndarray, other: np.ndarray, j: int) -> np.ndarray:
        """Of a reduced hologram of distance `j` with one of the first, in standard deviations."""
        from .._engines.kernels import RealFFT

        transform = RealFFT(self.shape)
        a, b = (self._whitened(transform((x - x.mean()) * self._taper)) for x in (first, other))
        product = b * a.conj() * (self._transfer[0] * self._transfer[j] * self._band)
        correlation = transform.inverse(product)
        return correlation / (correlation.std() + 1e-30)

    def shifts(
        self, holograms: list[np.ndarray], seen: Sequence[Sequence[np.ndarray]] = ()
    ) -> tuple[np.ndarray, bool]:
        """`(J, 2)`, from reduced holograms, which it overwrites; and whether it failed.

        `seen` has the rows and the columns that each of them covers, if that is not all.
        """
        for j, hologram in enumerate(holograms):
            if seen:
                taper = np.outer(*map(_taper, self.shape, seen[j]))
                hologram -= np.sum(hologram * taper) / (taper.sum() + 1e-30)
                hologram *= taper
            else:
                hologram -= hologram.mean()
                hologram *= self._taper
        shifts, contradicted = self._matched(holograms, far=False)
        if not contradicted:
            return shifts, False
        # Two stray specks also match at some shift, so a far match must hold without the extremes.
        clipped = [image.clip(*np.quantile(image, [SPECKS, 1 - SPECKS])) for image in holograms]
        if not self._matched(clipped, far=False)[1]:
            return shifts, False
        return self._matched(clipped, far=True)

    def _matched(self, holograms: list[np.ndarray], far: bool) -> tuple[np.ndarray, bool]:
        """Match each to those before. Also return whether any fits clearly better elsewhere."""
        from .._engines.kernels import RealFFT

        transform = RealFFT(self.shape)
        spectra = [self._whitened(transform(hologram)) for hologram in holograms]
        shifts, reference = np.zeros((len(spectra), 2)), spectra[0] * self._transfer[0]
        contradicted = False
        for j, filtered in enumerate(spectra[1:], 1):
            filtered *= self._transfer[j]
            product = reference.conj()
            product *= filtered
            product *= self._band
            correlation = transform.inverse(product)
            least = MIN_PEAK * np.sqrt(
                np.einsum("ij,ij->i", correlation, correlation).mean() / self.shape[1]
            )
            peak: Peak | None = highest(correlation, (REACH, REACH))
            if not correlation[peak] > least:
                peak = None  # an empty view, unless it is contradicted
            if correlation[peak or (0, 0)] < RIVAL * (best := correlation.max()):
                sharp = _sharp_axes(correlation)
                if best > least or (any(sharp) and best > self._least_ridge(product)):
                    wide = highest(correlation, [FAR_REACH if s else REACH for s in sharp])
                    if far and any(sharp) and correlation[wide] >= RIVAL * best:
                        peak = wide
                    else:
                        contradicted = True
            if peak is not None:
                shifts[j] = refined(correlation, peak, self.steps)
            if j + 1 < len(spectra):
                down, across = (np.exp(2j * np.pi * shifts[j, k] * self._f[k]) for k in (0, 1))
                filtered *= down.astype("c8")[:, None]
                filtered *= across.astype("c8")
                reference += filtered
        return shifts, contradicted

    def _whitened(self, spectrum: np.ndarray) -> np.ndarray:
        """Partly: the fine fringes fix the position, and are nearest to linear."""
        sizes = abs(spectrum[self._some])
        level = np.bincount(self._rings[self._some].ravel(), sizes.ravel(), 128) / self._counts
        # A ring that the sample has missed gets no weight.
        spectrum *= (
            ((level + 1e-12) ** -0.75 * (level > 0))
            .astype(np.float32)
            .take(self._rings, mode="clip")
        )
        return spectrum

    def _least_ridge(self, product: np.ndarray) -> float:
        """In a small image, few frequencies count, and those of noise may agree by chance."""
        weights = self._band * abs(self._transfer[0] * self._transfer[-1])
        chance = np.sqrt(np.square(weights).sum() / 2) / weights.sum().clip(1e-30)
        perfect = 2 * abs(product).sum() / math.sqrt(math.prod(self.shape))
        return float(max(MIN_COHERENCE, 2 * MIN_PEAK * chance) * perfect)


def _taper(size: int, seen: np.ndarray | None = None) -> np.ndarray:
    """Over a line of `size` pixels, or over the part of it that a mask of any length marks."""
    start, share = (0, 1) if seen is None else (seen.argmax() / len(seen), seen.mean() + 1e-9)
    places = (np.arange(size) + 0.5 - start * size) / share
    return np.sin(np.pi * places.clip(0, size) / size).clip(0) ** 0.5


def _sharp_axes(correlation: np.ndarray) -> list[bool]:
    """Whether it has one narrow peak along the rows, and along the columns. A rod's has that
    across the rod only, and a grating's has many."""
    highs = (correlation.max(axis=1 - axis) >= RIVAL * correlation.max() for axis in (0, 1))
    return [np.sum(high & ~np.roll(high, 1)) == 1 and high.mean() < REACH for high in highs]
