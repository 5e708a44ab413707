"""Preconditioned L-BFGS on the pixels that are free to move, with a projected line search."""

import math
from collections.abc import Callable

import numpy as np

from .._engines.protocol import Array, Box, Engine, Workspace
from .stopping import Stop, after_failed_search

Objective = Callable[[Array, Array], float]  # (x, gradient) → value, writing the gradient

SUFFICIENT_DECREASE = 1e-4
TRIALS = 8


class LBFGS:
    """`x` is a feasible start, and its memory becomes the solver's. Read the iterate from `.x`.

    The two-loop recursion runs on inner products alone, so that each stored vector is read twice
    a step, in two fused passes, and never rewritten.
    """

    def __init__(
        self,
        engine: Engine,
        objective: Objective,
        precondition: Callable[[Array, Array], None],
        box: Box,
        x: Array,
        pairs: int,
        space: Workspace | None = None,
    ) -> None:
        space = space or engine.workspace()
        self._engine, self._objective, self._precondition = engine, objective, precondition
        self._box, self._pairs, self.x = box, pairs, x
        self._spare = [space.buffer(f"work {k}", tuple(x.shape)) for k in range(2 * pairs + 3)]
        self._spare.reverse()
        self._gradient, self._free = self._spare.pop(), self._spare.pop()
        self._steps: list[Array] = []  # s, oldest first
        self._changes: list[Array] = []  # y
        self._products = np.zeros((0, 0))  # s_i·y_j, kept for i ≤ j
        self._before: tuple[Array, Array] | None = None  # the iterate and its gradient
        self._scale = 1.0  # of the preconditioner; it follows the line searches
        self.value = objective(x, self._gradient)

    def step(self) -> Stop | None:
        """Take one step, or return why none can be taken."""
        self._remember_last_step()
        free = self._gradient
        if self._box.binds:
            free = self._free
            self._engine.free_gradient(free, self.x, self._gradient, self._box)
        for _ in range(2 if self._steps else 1):  # with the remembered pairs, and then without
            direction, slope = self._direction(free)
            if self._search(direction, slope):
                return None
            self._forget(len(self._steps))
        return after_failed_search(slope, self.value, math.prod(free.shape))

    def _remember_last_step(self) -> None:
        """Done only when another step follows, since the last pair is never used."""
        if self._before is None:
            return
        (x, gradient), self._before = self._before, None
        self._engine.combine(x, [(1, self.x), (-1, x)])
        self._engine.combine(gradient, [(1, self._gradient), (-1, gradient)])
        self._steps.append(x)
        self._changes.append(gradient)

    def _direction(self, free: Array) -> tuple[Array, float]:
        """Return H·g, and its inner product with g."""
        engine, where = self._engine, free if self._box.binds else None
        along = self._update_products(free)
        products, count = self._products, len(along)
        alpha, beta = np.zeros(count), np.zeros(count)
        for i in reversed(range(count)):
            alpha[i] = (along[i] - products[i, i + 1 :] @ alpha[i + 1 :]) / products[i, i]
        direction = self._spare.pop()
        if count:
            engine.combine(direction, [(1, free), *zip(-alpha, self._changes, strict=True)], where)
        self._precondition(direction if count else free, direction)
        slope, *back = self._scale * engine.dots([free, *self._changes], [direction], where)[:, 0]
        for i in range(count):
            beta[i] = (back[i] + products[:i, i] @ (alpha - beta)[:i]) / products[i, i]
        terms = [(self._scale, direction), *zip(alpha - beta, self._steps, strict=True)]
        engine.combine(direction, terms, where)
        return direction, float(slope + (alpha - beta) @ along)

    def _update_products(self, free: Array) -> np.ndarray:
        """Enter the newest pair, or drop it if it curves the wrong way. Return each s·g."""
        if not self._steps:
            return np.zeros(0)
        along, newest = self._engine.dots(self._steps, [free, self._changes[-1]]).T
        if not newest[-1] > 0:
            self._spare += [self._steps.pop(), self._changes.pop()]
            return along[:-1]
        self._products = np.pad(self._products, (0, 1))
        self._products[:, -1] = newest
        return along

    def _search(self, direction: Array, slope: float) -> bool:
        engine = self._engine
        if len(self._steps) == self._pairs:
            self._forget(1)
        trial, gradient = self._spare.pop(), self._spare.pop()
        length = 1.0
        for _ in range(TRIALS if slope > 0 else 0):
            engine.combine(trial, [(1, self.x), (-length, direction)], box=self._box)
            value = self._objective(trial, gradient)
            # The minimum of the parabola through both values and the first slope.
            best = 0.5 * length**2 * slope / max(value - self.value + length * slope, 1e-300)
            if value < self.value - SUFFICIENT_DECREASE * length * slope:
                self._before = self.x, self._gradient
                self._spare.append(direction)
                self._scale *= min(max(best, 0.25), 2) ** 0.5
                self.x, self._gradient, self.value = trial, gradient, value
                return True
            length = min(best, 0.5 * length) if best > 0.1 * length else 0.1 * length
        self._spare += [trial, gradient, direction]
        return False

    def _forget(self, count: int) -> None:
        for _ in range(count):
            self._spare += [self._steps.pop(0), self._changes.pop(0)]
        self._products = self._products[count:, count:]
