"""A descent of the joint functional on one band of rows. A pass is four rounds of tasks."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.protocol import fast_length
from .._joint.choice import STAGE, Admission, has_settled
from .._joint.model import Band, Model
from .._joint.views import Fit
from .._joint.volume import block_rows
from .._run.fitting import BATCH, Point, step
from .._run.rounds import Rounds
from .._solvers.secant import Products, quasi_newton, steepest
from .._typing import ProgressCallback


class Problem(NamedTuple):
    """What all descents share. The arrays "x" and "holograms" hold the start and the data."""

    rounds: Rounds
    model: Model
    whole: Band
    registration: list[Any]  # of each view's distances
    aligns: bool

    def compared(self, at: Point, shifts: np.ndarray, slopes: str = "", *move: Any) -> Fit:
        """Of all views, as arrays. `move` is a step, as `Steps.project` takes it."""
        rounds, first = self.rounds, self.whole.rows.start
        at = at._replace(sinograms=rounds.name("sinograms"))
        rounds.run(step("project", slab, at, *move) for slab in at.band.slabs)
        views = list(zip(shifts.tolist(), self.registration, strict=True))
        found = rounds.run(
            step("compare", k // BATCH, at, first, views[k : k + BATCH], slopes, self.aligns)
            for k in range(0, len(views), BATCH)
        )
        rounds.arrays.drop(at.sinograms)
        return Fit(*np.concatenate(found).T)


class Descent:
    """The arrays of its `start` stay the caller's. `fits` are those of the volume `at`."""

    def __init__(self, problem: Problem, start: Point, shifts: np.ndarray) -> None:
        self._problem, self._rounds, self._start = problem, problem.rounds, start
        self._filtered = self._before = self._step = ""
        self.shifts, self.has_settled, self.rejected = shifts, False, list[int]()
        self._value, self.fits, gradient, gains = self._evaluate(start)
        self._products = self._precondition(start, gradient)
        self._direction, self.at = steepest(self._products), start._replace(gains=gains)
        self.history = [self.fits.means(start.left_out)]  # of each pass

    @property
    def held_out(self) -> list[float]:
        return [misfit for _, misfit in self.history]

    def settle(self, views: Admission, most: int, count: Callable[[], None]) -> None:
        """Descend while views wait, or the held-out pixels gain, for at `most` so many passes."""
        since, stage = 0, max(2, min(STAGE, most // STAGE))
        while (done := len(self.history)) < most:
            is_over = not views.waiting.any() and has_settled(self.held_out[since:])
            if is_over or done % stage == 0:
                views.advance(self.fits.by_view, is_over)
                self.rejected = np.flatnonzero(views.rejected).tolist()
            if views.left_out != self.at.left_out:
                since = done
                self.step(views.left_out)
            elif is_over:
                self.has_settled = True
                return
            else:
                self.step()
            count()

    def step(self, left_out: tuple[int, ...] | None = None) -> None:
        """One pass. If it does not descend, the next one is shorter.

        With other views `left_out`, the functional is another, and the step is taken on trust.
        """
        rounds, drop, direction = self._rounds, self._rounds.arrays.drop, self._direction
        names = self._filtered, self._before, self._step
        terms = [term for term in zip(direction.factors, names, strict=True) if term[0]]
        at, taken = self.at._replace(x=rounds.name("x")), rounds.name("step")
        at = at if left_out is None else at._replace(left_out=left_out)
        value, fits, gradient, gains = self._evaluate(at, self.at.x, terms, taken)
        if left_out is None and not value < self._value:
            drop(at.x, taken, gradient, gains)
            self._direction = direction.shortened()
        else:
            drop(*self._own([self.at.x, at.gains]), self._before, self._step)
            self._before, self._step = self._filtered, taken
            products = self._precondition(at, gradient)
            self._direction = (
                quasi_newton(products, self._products, direction.slope, direction.scale)
                if left_out is None
                else steepest(products, direction.scale)
            )
            self.at, self.fits = at._replace(gains=gains), fits
            self._value, self._products = value, products
        self.history.append(self.fits.means(self.at.left_out))

    def stop(self) -> None:
        """Keep only the volume and the gains."""
        self._rounds.arrays.drop(self._filtered, self._before, self._step)

    def _own(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if name not in (self._start.x, self._start.gains)]

    def _evaluate(self, at: Point, *move: Any) -> tuple[float, Fit, str, str]:
        """Also return the names of the gradient, and of the gains that suit this volume."""
        rounds = self._rounds
        slopes, gradient, gains = map(rounds.name, ("slopes", "gradient", "gains"))
        fits = self._problem.compared(at, self.shifts, slopes, *move)
        tasks = [step("back_project", k, at, slopes, gradient) for k in at.band.slabs]
        priors = rounds.run([step("adjust_gains", at, slopes, gains), *tasks])
        rounds.arrays.drop(slopes, f"{slopes}-gains")
        value = np.delete(fits.squares, list(at.left_out)).sum() / 2 + sum(priors)
        if not move or value < self._value:
            self.shifts = self.shifts + np.array([fits.down, fits.across]).T
        return value, fits, gradient, gains

    def _precondition(self, at: Point, gradient: str) -> Products:
        rounds, model = self._rounds, self._problem.model
        blocks = fast_length(model.size) // block_rows(model, len(at.band.slabs))
        self._filtered = rounds.name("filtered")
        names = gradient, self._filtered, self._before, self._step
        found = rounds.run(step("precondition", block, at, *names) for block in range(blocks))
        rounds.arrays.drop(gradient)
        return Products(*np.sum(found, axis=0).tolist())


class Counter:
    """Shows passes. Only the held-out pixels know their total, so it grows past the `expected`."""

    def __init__(
        self, show: ProgressCallback | None, expected: int, most: float = math.inf
    ) -> None:
        self._show, self._expected, self._most = show or (lambda *_: None), expected, most
        self._done = -1
        self()

    def __call__(self) -> None:
        self._done += 1
        self._show(self._done, int(min(max(self._expected, self._done + 1), self._most)))

    def finish(self) -> None:
        self._show(self._done, self._done)


def settled(problem: Problem, at: Point, shifts: np.ndarray, most: int, count: Counter) -> Descent:
    views = Admission(problem.compared(at, shifts).by_view, problem.model.angles.order)
    descent = Descent(problem, at._replace(left_out=views.left_out), shifts)
    count()
    descent.settle(views, most, count)
    descent.stop()
    return descent
