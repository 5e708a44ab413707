"""Each view's vertical shift, from the mass in each row.

Turning keeps the mass in every plane across the axis. So all views have one profile of it, once
their rows follow those planes. Profiles are compared by their slopes, in which offsets drop out.
"""

import math

import numpy as np

from .._images.noise import line_noise
from .._physics.angles import Angles

ROUNDS = 5
NEIGHBOURS = 8.0  # degrees
MAX_MISMATCH = 0.5  # the share of the profiles' power that may differ between aligned views


class RowMass:
    """`strips` is a survey's, of at least 16 rows. `levers` are their columns from the middle.

    Mass enters and leaves the field if the sample is wider. Then give the views' `angles`, and
    each view is compared with its neighbours alone.
    """

    def __init__(self, strips: np.ndarray, levers: np.ndarray, angles: Angles | None) -> None:
        self._angles = angles
        self._strips, self._levers = strips, levers
        self._height, self._length = strips.shape[1], 2 * strips.shape[1]
        self._f = 2j * np.pi * np.fft.rfftfreq(self._length)
        self._smooth = np.exp(0.5 * (max(1.5, self._height / 300) * self._f) ** 2)

    def shifts(self, tilt: float) -> np.ndarray:
        """Their mean is 0, and so is all if no profiles match."""
        from scipy import fft

        rows, none = self._strips.mean(axis=2), np.zeros(len(self._strips))
        if np.median(rows.std(axis=1)) < 1.5 * line_noise(rows):  # noise would match by chance
            return none
        moves = self._f[:, None] * math.tan(math.radians(tilt)) * self._levers
        shear = np.exp(moves) * self._smooth[:, None]
        slopes = (np.diff(strips, axis=0) for strips in self._strips)
        spectra = np.array([(fft.rfft(x, self._length, axis=0) * shear).sum(1) for x in slopes])
        mismatch, best = self._matched(spectra, none, tilt)
        # Noise alone also finds shifts, but they explain little of the difference.
        still = self._matched(spectra, none, tilt, rounds=0)[0]
        return best if mismatch < min(MAX_MISMATCH, still / 2) else none

    def _matched(
        self, spectra: np.ndarray, shifts: np.ndarray, tilt: float, rounds: int = ROUNDS
    ) -> tuple[float, np.ndarray]:
        """Only rows that every view shows are compared, or the detector's ends would match."""
        from scipy import fft

        reach = abs(math.tan(math.radians(tilt))) * self._levers.max()
        places = np.arange(self._length)
        for done in range(rounds + 1):
            shifts = shifts - shifts.mean()
            margin = min(np.quantile(abs(shifts), 0.95) + reach + 2, self._height / 3)
            inner = np.minimum(places - margin, self._height - 2 - margin - places)
            window = np.clip(inner / (self._height / 16), 0, 1)
            moved = spectra * np.exp(self._f * shifts[:, None])
            profiles = fft.irfft(moved) * window
            reference = self._reference(profiles)
            if done == rounds:
                break
            if done < 2:  # whole pixels, from anywhere
                match = fft.irfft(fft.rfft(profiles) * fft.rfft(reference).conj()).argmax(axis=1)
                if (whole := (match + self._height) % self._length - self._height).any():
                    shifts = shifts + whole
                    continue
            slope = self._reference(fft.irfft(moved * self._f)) * window
            steps = ((reference - profiles) * slope).sum(1) / ((slope**2).sum(1) + 1e-30)
            shifts = shifts + steps.clip(-1, 1)
        if self._angles is not None:
            shifts = shifts + self._drift(profiles, fft.irfft(moved * self._f) * window)
        power = float(np.mean(profiles**2))
        return float(np.mean((profiles - reference) ** 2)) / power if power else 1.0, shifts

    def _drift(self, profiles: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The residual shifts between each view and the next, added up."""
        assert self._angles is not None
        order, drift = self._angles.order, np.zeros(len(profiles))
        between = (slopes[order[1:]] + slopes[order[:-1]]) / 2
        steps = -(np.diff(profiles[order], axis=0) * between).sum(1) / ((between**2).sum(1) + 1e-30)
        drift[order[1:]] = steps.cumsum()
        return drift - drift.mean()

    def _reference(self, profiles: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter1d

        if self._angles is None:
            return profiles.mean(axis=0, keepdims=True)
        order, reference = self._angles.order, np.empty_like(profiles)
        reach = max(NEIGHBOURS / self._angles.step, 3)
        reference[order] = gaussian_filter1d(profiles[order], reach, axis=0)
        return reference
