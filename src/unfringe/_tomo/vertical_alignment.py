"""Each view's vertical shift, and the axis's tilt, from the mass in each row.

Turning keeps the mass in every plane across the axis. So all views have one profile of it, once
their rows follow those planes. Profiles are compared by their slopes, in which offsets drop out.
"""

import math
from typing import NamedTuple

import numpy as np

from .coverage import from_the_widest_gap, step_of
from .integrals import strip_edges

ROUNDS, MOST_VIEWS = 5, 120  # the latter for the tilt
NEIGHBOURS = 8.0  # degrees
TILTS = np.arange(-8.0, 8.1, 0.5)  # degrees


class Heights(NamedTuple):
    shifts: np.ndarray
    mismatch: float  # the share of the profiles' power that still differs between views


class Profiles:
    """`strips` is a survey's, of views that are `width` wide. They need 16 rows.

    Mass enters and leaves the field if the sample is wider. Then give the views' `angles`, and
    each view is compared with its neighbours alone.
    """

    def __init__(self, strips: np.ndarray, width: int, angles: np.ndarray | None) -> None:
        self._angles = angles
        edges = strip_edges(width)
        self._strips, self._levers = strips, (edges[1:] + edges[:-1] - width) / 2
        self._height, self._length = strips.shape[1], 2 * strips.shape[1]
        self._f = 2j * np.pi * np.fft.rfftfreq(self._length)
        self._smooth = np.exp(0.5 * (max(1.5, self._height / 300) * self._f) ** 2)

    def _spectra(self, views: slice | int) -> np.ndarray:
        from scipy import fft

        return fft.rfft(np.diff(self._strips[views], axis=-2), self._length, axis=-2)

    def _shear(self, tilt: float) -> np.ndarray:
        moves = self._f[:, None] * math.tan(math.radians(tilt)) * self._levers
        return np.exp(moves) * self._smooth[:, None]

    def heights(self, tilt: float, start: np.ndarray) -> Heights:
        """`start` is a guess, up to its sign. The shifts' mean is 0."""
        shear = self._shear(tilt)
        spectra = np.array([(self._spectra(k) * shear).sum(1) for k in range(len(start))])
        starts = [start, -start] * bool(start.any()) + [0 * start]
        return min((self._matched(spectra, s, tilt) for s in starts), key=lambda h: h.mismatch)

    def _matched(self, spectra: np.ndarray, shifts: np.ndarray, tilt: float) -> Heights:
        """Only rows that every view shows are compared, or the detector's ends would match."""
        from scipy import fft

        reach = abs(math.tan(math.radians(tilt))) * self._levers.max()
        places = np.arange(self._length)
        for done in range(ROUNDS + 1):
            shifts = shifts - shifts.mean()
            margin = min(np.quantile(abs(shifts), 0.95) + reach + 2, self._height / 3)
            inner = np.minimum(places - margin, self._height - 2 - margin - places)
            window = np.clip(inner / (self._height / 16), 0, 1)
            moved = spectra * np.exp(self._f * shifts[:, None])
            profiles = fft.irfft(moved) * window
            usual = self._usual(profiles)
            if done == ROUNDS:
                break
            if done < 2:  # whole pixels, from anywhere
                match = fft.irfft(fft.rfft(profiles) * fft.rfft(usual).conj()).argmax(axis=1)
                if (whole := (match + self._height) % self._length - self._height).any():
                    shifts = shifts + whole
                    continue
            slope = self._usual(fft.irfft(moved * self._f)) * window
            steps = ((usual - profiles) * slope).sum(1) / ((slope**2).sum(1) + 1e-30)
            shifts = shifts + steps.clip(-1, 1)
        if self._angles is not None:
            shifts = shifts + self._drift(profiles, fft.irfft(moved * self._f) * window)
        power = float(np.mean(profiles**2))
        return Heights(shifts, float(np.mean((profiles - usual) ** 2)) / power if power else 1.0)

    def _drift(self, profiles: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """What is left between each view and the next, added up."""
        assert self._angles is not None
        order, drift = np.argsort(from_the_widest_gap(self._angles)), np.zeros(len(profiles))
        between = (slopes[order[1:]] + slopes[order[:-1]]) / 2
        steps = -(np.diff(profiles[order], axis=0) * between).sum(1) / ((between**2).sum(1) + 1e-30)
        drift[order[1:]] = steps.cumsum()
        return drift - drift.mean()

    def _usual(self, profiles: np.ndarray) -> np.ndarray:
        from scipy.ndimage import gaussian_filter1d

        if self._angles is None:
            return profiles.mean(axis=0, keepdims=True)
        order, usual = np.argsort(from_the_widest_gap(self._angles)), np.empty_like(profiles)
        reach = max(NEIGHBOURS / step_of(self._angles), 3)
        usual[order] = gaussian_filter1d(profiles[order], reach, axis=0)
        return usual

    def tilt(self) -> float | None:
        """None if the views do not show it clearly. The sample must stay within the field."""
        from scipy.optimize import minimize_scalar

        spectra = self._spectra(slice(None, None, -(-len(self._strips) // MOST_VIEWS)))

        def mismatch(tilt: float) -> float:
            summed = np.einsum("vfs,fs->vf", spectra, self._shear(tilt))
            return self._matched(summed, np.zeros(len(summed)), tilt).mismatch

        tilts = TILTS[abs(np.tan(np.radians(TILTS))) * self._levers.max() < self._height / 4]
        scores = [mismatch(tilt) for tilt in tilts]
        if not 0 < (best := int(np.argmin(scores))) < len(tilts) - 1:
            return None
        found = minimize_scalar(
            mismatch, bounds=tilts[[best - 1, best + 1]], options={"xatol": 5e-3}
        )
        if not found.fun < min(0.1, 0.5 * min(scores[0], scores[-1]) - 1e-4):
            return None
        return round(float(found.x), 2) if found.fun < 0.8 * mismatch(0.0) else 0.0
