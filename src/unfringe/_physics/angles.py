"""A scan's angles as points on the circle, whatever their start, order and number of turns."""

import functools
from typing import Any

import numpy as np

LEAST_WEDGE = 10.0  # degrees; a narrower gap between views is never called a missing wedge


class Angles:
    """In degrees. Take no difference or order of `degrees` themselves, since they may wrap."""

    def __init__(self, degrees: np.ndarray) -> None:
        self.degrees = degrees

    def __len__(self) -> int:
        return len(self.degrees)

    def __getitem__(self, views: Any) -> "Angles":
        return Angles(self.degrees[views])

    @functools.cached_property
    def step(self) -> float:
        """The mean gap between neighbours on the circle, the widest gap aside."""
        gaps = self._gaps(360)[0]
        return float((360 - gaps.max()) / max(len(gaps) - 1, 1))

    @functools.cached_property
    def span(self) -> float:
        """The arc that the views cover, with one more step at its end."""
        return min(360.0, float(360 - self._gaps(360)[0].max() + self.step))

    @functools.cached_property
    def turned(self) -> np.ndarray:
        """Each angle within one turn, counted from the view that follows the widest gap."""
        turned = np.round(self.degrees % 360, 4) % 360
        start = np.roll(np.unique(turned), -1)[self._gaps(360)[0].argmax()]
        return (turned - start) % 360

    @functools.cached_property
    def order(self) -> np.ndarray:
        """The views' numbers, such that neighbours on the circle follow each other."""
        return np.argsort(self.turned, kind="stable")

    @property
    def travel(self) -> float:
        """How far the stage has turned from the first view to the last, with its sign."""
        return float(np.unwrap(self.degrees, period=360)[-1] - self.degrees[0])

    def missing_wedge(self, period: float) -> float:
        """The widest gap if it is far wider than the usual one, and else 0."""
        gaps = self._gaps(period)[0]
        return float(gaps.max()) if gaps.max() > _widest_usual(gaps) else 0.0

    def weights(self, period: float) -> np.ndarray:
        """Each view's share of the period in rad: half of the gaps to its neighbours.

        A missing wedge goes to all views within its own width of it. Two alone would leave streaks.
        """
        gaps, which, repeats = self._gaps(period)
        usual = np.minimum(gaps, _widest_usual(gaps))
        weights, starts = (usual + np.roll(usual, 1)) / 2, np.cumsum(gaps) - gaps
        for k in np.flatnonzero(gaps > usual):
            distance = abs((starts - starts[k] - gaps[k] / 2 + period / 2) % period - period / 2)
            shares = np.minimum(usual, np.roll(usual, 1)) * np.maximum(1.5 - distance / gaps[k], 0)
            weights = weights + (gaps[k] - usual[k]) * shares / shares.sum()
        return np.radians(weights / repeats)[which]

    def _gaps(self, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The gap after each distinct angle; each view's distinct angle; and how often each is."""
        distinct, which, repeats = np.unique(
            np.round(self.degrees % period, 4) % period, return_inverse=True, return_counts=True
        )
        return np.diff(distinct, append=distinct[0] + period), which, repeats


def _widest_usual(gaps: np.ndarray) -> float:
    return max(LEAST_WEDGE, 4 * float((gaps.sum() - gaps.max()) / max(len(gaps) - 1, 1)))
