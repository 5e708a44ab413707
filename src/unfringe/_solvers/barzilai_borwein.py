"""Projected gradient descent with Barzilai-Borwein steps and a non-monotone line search.

These are the paper's Eqs. 11 and 12.
"""

import collections
import math

from .._engines.protocol import Array, Box, Engine, Workspace
from .lbfgs import Objective
from .stopping import Stop, after_failed_search

WINDOW = 10  # a step must improve on the worst of this many past values
TRIALS = 30  # halvings; they shorten a step by 1e-9, past the precision of float32


class BarzilaiBorwein:
    """`x` is a feasible start, and its memory becomes the solver's. Read the iterate from `.x`.

    `length` is the first step's. With `adaptive=False` it is every step's.
    """

    def __init__(
        self,
        engine: Engine,
        objective: Objective,
        box: Box,
        x: Array,
        length: float,
        adaptive: bool = True,
        space: Workspace | None = None,
    ) -> None:
        space = space or engine.workspace()
        self._engine, self._objective, self._box = engine, objective, box
        self._passes = engine.steps(box, tuple(x.shape))
        self.x, self._length, self._adaptive, self._count = x, length, adaptive, 0
        self._gradient, self._trial, self._trial_gradient, self._scratch = (
            space.buffer(f"work {k}", tuple(x.shape)) for k in range(4)
        )
        self.value = objective(x, self._gradient)
        self._recent = collections.deque([self.value], WINDOW)

    def gradient_norm(self) -> float:
        """The norm of the projected gradient, which is the one that vanishes at the minimum."""
        self._passes.before_filter(self._scratch, self.x, self._gradient, [], 0.0)
        return math.sqrt(self._engine.dots([self._scratch], [self._scratch]).item())

    def step(self) -> Stop | None:
        """Take one step, or return why none can be taken."""
        engine, step, predicted = self._engine, self._scratch, 0.0
        for _ in range(TRIALS):
            engine.combine(
                self._trial, [(1, self.x), (-self._length, self._gradient)], box=self._box
            )
            engine.combine(step, [(1, self._trial), (-1, self.x)])
            slope, ss = engine.dots([self._gradient, step], [step])[:, 0]
            predicted = max(predicted, -slope)
            if ss == 0:
                return after_failed_search(predicted, self.value, math.prod(step.shape))
            value = self._objective(self._trial, self._trial_gradient)
            if value <= max(self._recent) + slope + ss / (2 * self._length):
                break
            self._length /= 2
        else:
            return after_failed_search(predicted, self.value, math.prod(step.shape))
        change = self._gradient
        engine.combine(change, [(1, self._trial_gradient), (-1, change)])
        sy, yy = engine.dots([step, change], [change])[:, 0]
        self._count += 1
        if self._adaptive and sy > 0:
            self._length = sy / yy if self._count % 2 else ss / sy
        self.x, self._trial = self._trial, self.x
        self._gradient, self._trial_gradient = self._trial_gradient, change
        self.value = value
        self._recent.append(value)
        return None
