"""Angles as points on the circle, whatever their start, order and number of turns. In degrees."""

import numpy as np

LEAST_WEDGE = 10.0  # a narrower gap between views is never called a missing wedge


def _gaps(angles: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The gap after each distinct angle; each view's distinct angle; and how often each occurs."""
    distinct, which, repeats = np.unique(
        np.round(angles % period, 4) % period, return_inverse=True, return_counts=True
    )
    return np.diff(distinct, append=distinct[0] + period), which, repeats


def step_of(angles: np.ndarray) -> float:
    """The mean gap between neighbours on the circle, the widest gap aside."""
    gaps = _gaps(angles, 360)[0]
    return float((360 - gaps.max()) / max(len(gaps) - 1, 1))


def span_of(angles: np.ndarray) -> float:
    """The arc that the views cover, with one more step at its end."""
    return min(360.0, float(360 - _gaps(angles, 360)[0].max() + step_of(angles)))


def _widest_usual(gaps: np.ndarray) -> float:
    return max(LEAST_WEDGE, 4 * float((gaps.sum() - gaps.max()) / max(len(gaps) - 1, 1)))


def missing_wedge(angles: np.ndarray, period: float) -> float:
    """The widest gap if it is far wider than the usual one, and else 0."""
    gaps = _gaps(angles, period)[0]
    return float(gaps.max()) if gaps.max() > _widest_usual(gaps) else 0.0


def angular_weights(angles: np.ndarray, period: float) -> np.ndarray:
    """Each view's share of the period in rad: half of the gaps to its neighbours.

    A missing wedge goes to the views within its own width of it: two alone would leave streaks.
    """
    gaps, which, repeats = _gaps(angles, period)
    usual = np.minimum(gaps, _widest_usual(gaps))
    weights, starts = (usual + np.roll(usual, 1)) / 2, np.cumsum(gaps) - gaps
    for k in np.flatnonzero(gaps > usual):
        distance = abs((starts - starts[k] - gaps[k] / 2 + period / 2) % period - period / 2)
        shares = np.minimum(usual, np.roll(usual, 1)) * np.maximum(1.5 - distance / gaps[k], 0)
        weights = weights + (gaps[k] - usual[k]) * shares / shares.sum()
    return np.radians(weights / repeats)[which]


def from_the_widest_gap(angles: np.ndarray) -> np.ndarray:
    """The angles within one turn, counted from the view that follows their widest gap."""
    turned = np.round(angles % 360, 4) % 360
    start = np.roll(np.unique(turned), -1)[_gaps(angles, 360)[0].argmax()]
    return (turned - start) % 360
