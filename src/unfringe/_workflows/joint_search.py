"""The joint fit's prior and blur: those that predict held-out pixels best, on a band of rows."""

from typing import Any

from .._joint.choice import SCATTER, STAGE, has_settled, lowest
from .._joint.model import Band
from .._plan.slices import Joint
from .._run.fitting import Point
from .._tomo.stage import Reconstruction
from .._typing import Progress
from .descent import Counter, Descent, Problem, settled

WEIGHT, BLUR = 0.2, 0.7  # at which the search begins
EDGES, TEXTURES = 0.05, 1.0  # the smoothing that keeps each
PART = 32  # rows, at least
HELD_OUT = 0.08, 0.02  # of the part's pixels, and of the whole's


def search(
    problem: Problem, plan: Reconstruction, given: Joint, blur: float | None, progress: Progress
) -> tuple[Point, int]:
    """Return where the whole fit begins, and the passes to expect.

    The weight comes last, so that giving the chosen one repeats a result.
    """
    weight, can_settle = given.weight, given.passes >= 2 * STAGE
    if not (can_settle or weight is None or blur is None):
        return Point(problem.whole, weight, EDGES, blur, HELD_OUT[1]), given.passes
    at = Point(_part(problem, plan), WEIGHT, EDGES, BLUR if blur is None else blur, HELD_OUT[0])
    with progress("passes on a part") as show:
        count = Counter(show, 12 * STAGE)
        first = settled(problem, at, plan.shifts, given.passes, count)
        trials = Trials(problem, first, given.passes, count)
        # A tie goes to the textures. The edges get a second turn, for a fit that is still going on.
        if can_settle and trials.gains(-SCATTER / 2, smoothing=TEXTURES):
            trials.gains(SCATTER / 2, smoothing=EDGES)
        if blur is None:
            steps = lowest(trials.least, lambda k: trials(blur=BLUR * (1 + k / 2)), range(-2, 8))
            blur = round(BLUR * (1 + steps / 2), 2)
        if weight is None:
            steps = lowest(trials.least, lambda k: trials(weight=WEIGHT / 2.0**k), range(-7, 5))
            weight = float(f"{WEIGHT / 2**steps:.2g}")
        count.finish()
    trials.drop(trials.best.at, at)
    problem.rounds.arrays.drop_spares()
    whole = Point(problem.whole, weight, trials.best.at.smoothing, blur, HELD_OUT[1])
    return whole, len(first.history)


class Trials:
    """Each changes a setting of the `best` fit so far, and goes on from its volume."""

    def __init__(self, problem: Problem, first: Descent, most: int, count: Counter) -> None:
        self._problem, self._most, self._count = problem, min(3 * STAGE, most), count
        self.best = first

    @property
    def least(self) -> float:
        return self.best.held_out[-1]

    def __call__(self, margin: float = 0.0, **changed: Any) -> float:
        """Return the held-out misfit. The trial is the best if it gains by that share."""
        other = Descent(self._problem, self.best.at._replace(**changed), self.best.shifts)
        while len(other.history) < self._most and not has_settled(other.held_out, STAGE // 2):
            other.step()
            self._count()
        other.stop()
        if (misfit := other.held_out[-1]) < (1 - margin) * self.least:
            self.best, other = other, self.best
        self.drop(other.at, self.best.at)
        return misfit

    def gains(self, margin: float, **changed: Any) -> bool:
        last = self.best
        self(margin, **changed)
        return self.best is not last

    def drop(self, point: Point, kept: Point) -> None:
        self._problem.rounds.arrays.drop(*{point.x, point.gains} - {"x", kept.x, kept.gains})


def _part(problem: Problem, plan: Reconstruction) -> Band:
    seen = problem.whole.rows
    height = min(max(PART, problem.model.margins[0] // 2), len(seen))
    middle = seen[len(seen) // 2] if plan.busy_row is None else plan.busy_row
    top = min(max(middle - height // 2, seen.start), seen.stop - height)
    return problem.model.band(range(top, top + height), problem.whole)
