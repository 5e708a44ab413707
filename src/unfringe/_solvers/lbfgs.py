"""Preconditioned L-BFGS on the pixels that are free to move, with a projected line search."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._engines.protocol import Array, Box, Engine, Terms, Workspace
from .stopping import Stop, after_failed_search

Objective = Callable[[Array, Array], float]  # (x, gradient) → value, writing the gradient

SUFFICIENT_DECREASE = 1e-4  # the customary constant of Armijo's rule
TRIALS = 8  # each shortens the step 2 to 10 times


class NearBounds(NamedTuple):
    """Within `reach` of a bound, the preconditioner gives way to the factor `plain`.

    The preconditioner boosts broad, smooth steps. If the projection cuts pixels out of such a step,
    it is no longer smooth, and the line search would shorten it everywhere.
    """

    reach: float = math.inf
    plain: float = 0.0


class LBFGS:
    """`x` is a feasible start, and its memory becomes the solver's. Read the iterate from `.x`.

    The two-loop recursion runs on inner products alone, so that the stored vectors are read in a
    few fused passes, and never rewritten.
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
        near: NearBounds | None = None,
    ) -> None:
        space, shape = space or engine.workspace(), tuple(x.shape)
        self._passes, self._objective = engine.steps(box, shape), objective
        self._precondition, self._near = precondition, near or NearBounds()
        self._pairs, self.x = pairs, x
        self._spare = [space.buffer(f"work {k}", shape) for k in range(2 * pairs + 3)]
        self._spare.reverse()
        self._gradient, self._filtered = self._spare.pop(), self._spare.pop()
        self._steps: list[Array] = []  # s, oldest first
        self._changes: list[Array] = []  # y
        self._products = np.zeros((0, 0))  # s_i·y_j, kept for i ≤ j
        self._before: tuple[Array, Array] | None = None  # the iterate and its gradient
        self._has_gradient = True
        self._scale = 1.0  # of the preconditioner; it follows the line searches
        self.value = objective(x, self._gradient)

    def step(self, enough: float = 0.0, value_alone: Objective | None = None) -> Stop | None:
        """Take one step, or return why none can be taken.

        A step that is predicted to gain less than `enough` is taken to be the last. It calls
        `value_alone`, which may leave the gradient undefined.
        """
        if not self._has_gradient:
            self._objective(self.x, self._gradient)
            self._has_gradient = True
        along = self._remember_last_step()
        for _ in range(2 if self._steps else 1):  # with the remembered pairs, and then without
            direction, slope = self._direction(along[: len(self._steps)])
            last = value_alone if slope / 2 < enough else None
            if self._search(direction, slope, last or self._objective):
                self._has_gradient = last is None
                return None
            self._spare += [*self._steps, *self._changes]
            self._steps, self._changes, self._products = [], [], np.zeros((0, 0))
        return after_failed_search(slope, self.value, math.prod(self.x.shape))

    def run(
        self, steps: int, stall_gain: float, after_step: Callable[[], None] | None = None
    ) -> Array:
        """Take up to `steps`, until ten in a row gain less than the share `stall_gain`."""
        values = [self.value]
        while len(values) <= steps and not self.step():
            values.append(self.value)
            if after_step:
                after_step()
            if len(values) > 10 and values[-11] < (1 + stall_gain) * values[-1]:
                break
        return self.x

    def _remember_last_step(self) -> np.ndarray:
        """Enter the newest pair, or drop it if it curves the wrong way. Return each s·g."""
        if self._before is None:
            return np.zeros(0)
        (step, change), self._before = self._before, None
        along, newest = self._passes.remember(
            self.x, self._gradient, [*self._steps, step], change
        ).T
        if not newest[-1] > 0:
            self._spare += [step, change]
            return along[:-1]
        self._steps.append(step)
        self._changes.append(change)
        products = np.zeros((len(along),) * 2)
        products[:-1, :-1], products[:, -1] = self._products, newest
        self._products = products
        return along

    def _direction(self, along: np.ndarray) -> tuple[Terms, float]:
        """Return H·g, and its inner product with g."""
        inverse, filtered = np.linalg.inv(self._products), self._filtered
        alpha = inverse @ along  # each of the two loops solves a triangular system
        terms = list(zip((-alpha).tolist(), self._changes, strict=True))
        given = filtered, self.x, self._gradient, terms, 1 / self._near.reach
        self._passes.before_filter(*given)
        self._precondition(filtered, filtered)
        sums = self._scale * self._passes.after_filter(*given, self._near.plain)
        factors = (self._products.diagonal() * alpha - sums[1:]) @ inverse
        direction = [(self._scale, filtered), *zip(factors.tolist(), self._steps, strict=True)]
        return direction, float(sums[0] + factors @ along)

    def _search(self, direction: Terms, slope: float, objective: Objective) -> bool:
        """Search along `direction`. The oldest y is not needed again, and takes the gradient."""
        full = len(self._steps) == self._pairs
        trial, gradient = self._spare.pop(), self._changes[0] if full else self._spare.pop()
        length = 1.0
        for _ in range(TRIALS if slope > 0 else 0):
            terms = [(-length * factor, image) for factor, image in direction]
            self._passes.move(trial, self.x, self._gradient, terms)
            value = objective(trial, gradient)
            # The minimum of the parabola through both values and the first slope.
            best = 0.5 * length**2 * slope / max(value - self.value + length * slope, 1e-300)
            if value < self.value - SUFFICIENT_DECREASE * length * slope:
                if full:
                    self._spare.append(self._steps.pop(0))
                    self._changes, self._products = self._changes[1:], self._products[1:, 1:]
                self._before = self.x, self._gradient
                self._scale *= min(max(best, 0.25), 2) ** 0.5  # damped; the limits are empirical
                self.x, self._gradient, self.value = trial, gradient, value
                return True
            length = min(best, 0.5 * length) if best > 0.1 * length else 0.1 * length
        self._spare += [trial] if full else [trial, gradient]
        return False
