"""What the fit decides from its misfits: which views to fit, when to stop, and its two numbers."""

import math
from collections.abc import Callable, Sequence

import numpy as np

HARD = 3.0  # times the median misfit
STAGE = 8  # passes, after which more views come in
# A fit has settled once this many passes lower the held-out misfit by less than this share.
PATIENCE, GAIN = 5, 0.002
SCATTER = 0.01  # of the held-out misfit, between the passes of a fit that has settled


class Admission:
    """Which views are left out for now. A view is hard if the volume predicts it badly.

    Far from the answer a steep edge's phase is off by whole turns, and its views pull the wrong
    way. Such views come in runs. They wait, half as many at each stage, while their neighbours in
    angle sharpen that edge. A hard view between two easy ones has no such excuse.

    A wrong view that is fitted makes its neighbours hard too. So the worst view of a run that
    turns hard during the fit waits once, and is wrong if they then recover at its cost.
    """

    def __init__(self, misfits: np.ndarray, order: np.ndarray) -> None:
        """`order` sorts the views by angle."""
        self._order, self._worst, self._was_hard = order, misfits, _are_hard(misfits)
        self.waiting, self.rejected = self._was_hard.copy(), np.zeros(len(misfits), bool)
        self._tried = self.rejected.copy()

    @property
    def left_out(self) -> tuple[int, ...]:
        return tuple(np.flatnonzero(self.waiting | self.rejected).tolist())

    def advance(self, misfits: np.ndarray, is_last: bool) -> None:
        """At the last, a hard view must have come down to a tenth of its worst misfit."""
        hard = _are_hard(misfits)
        is_alone = self._tried & ~self._beside(hard) & (misfits > self._worst)
        waiting = self.waiting & ~self._tried
        self._tried = hard & ~self._was_hard & (misfits > self._beside(misfits))
        self._worst, self._was_hard = np.fmax(self._worst, misfits), self._was_hard | hard
        is_alone |= ~self._beside(self._was_hard)
        is_stuck = is_last & (misfits > self._worst / 10)
        self.rejected = hard & (self.rejected | is_alone | is_stuck)
        still = np.flatnonzero(waiting & hard & ~self.rejected)
        worst = still[np.argsort(-misfits[still], kind="stable")][: waiting.sum() // 2]
        self.waiting = np.isin(np.arange(len(misfits)), worst) | (self._tried & ~self.rejected)

    def _beside(self, values: np.ndarray) -> np.ndarray:
        """The larger of each view's two neighbours in angle."""
        turned = values[self._order]
        return np.fmax(np.roll(turned, 1), np.roll(turned, -1))[self._order.argsort()]


def _are_hard(misfits: np.ndarray) -> np.ndarray:
    return misfits > HARD * np.nanmedian(misfits)


def has_settled(held_out: Sequence[float], first: int = STAGE) -> bool:
    """The `first` passes do not count, since the start has seen the held-out pixels."""
    early, late = held_out[first:-PATIENCE], held_out[-PATIENCE:]
    return bool(early) and not min(late) < (1 - GAIN) * min(early)


def is_better(start: float, fitted: float, held_out: float) -> bool:
    """Whether the fit beats its `start`, which has seen the held-out pixels.

    That flatters the start about as the fit is flattered on its own pixels. So it must come down
    to midway between the fit's two misfits, which is about the noise. A fit of the noise itself
    has them far apart, so the allowance is a tenth at most.
    """
    return start > max((fitted + held_out) / 2, 0.9 * held_out)


def lowest(at_0: float, misfit: Callable[[int], float], steps: range) -> float:
    """Walk downhill from step 0, and return the vertex of a parabola through the lowest three.

    Step 0 is the usual value, and leaving it has to gain more than the misfit scatters. So where
    the misfit is flat, the vertex moves back towards it, by a step at most.
    """
    found = {0: at_0}
    best = 0
    while missing := [k for k in (best + 1, best - 1) if k in steps and k not in found]:
        found[missing[0]] = misfit(missing[0])
        best = min(found, key=found.__getitem__)
    while best:  # a later trial may have won just by its further passes, so the way back is tried
        back = best - int(np.sign(best))
        found[back] = misfit(back)
        if not found[back] < found[best]:
            break
        best = back
    if not found.keys() >= {best - 1, best + 1}:
        return best
    left, right = found[best - 1] - found[best], found[best + 1] - found[best]
    curvature = left + right or 1e-30
    vertex, pull = best + (left - right) / 2 / curvature, SCATTER * found[best] / curvature
    return math.copysign(max(abs(vertex) - min(pull, 1), 0), vertex)
