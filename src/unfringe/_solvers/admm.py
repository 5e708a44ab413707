"""Accelerated ADMM with restart, for a convex function on a box: the paper's Eq. 8.

After Goldstein, O'Donoghue, Setzer and Baraniuk, SIAM J. Imaging Sci. 7, 1588 (2014).
"""

import math
from collections.abc import Callable

from .._engines.protocol import Array, Box, Engine, Workspace

RESTART = 0.999  # their η: momentum is dropped unless the combined residual shrinks by this


class ADMM:
    """Minimise T(φ) with φ = ψ and ψ in the box. λ is the scaled multiplier.

    `proximal(v, out)` must give argmin T(φ) + ρ‖φ − v‖², less the constant `offset`. The memory of
    `x` (ψ) and `multiplier` (λ) becomes the solver's. Read the iterates from those attributes.
    """

    def __init__(
        self,
        engine: Engine,
        proximal: Callable[[Array, Array], None],
        offset: Array,
        box: Box,
        x: Array,
        multiplier: Array,
        space: Workspace | None = None,
    ) -> None:
        space = space or engine.workspace()
        shape = tuple(x.shape)
        self._engine, self._proximal, self._offset = engine, proximal, offset
        self._passes, self.x, self.multiplier = engine.steps(box, shape), x, multiplier
        self._phi, *self._old = (space.buffer(f"work {k}", shape) for k in range(3))
        self._t, self._momentum, self._combined = 1.0, 0.0, math.inf  # t is Nesterov's

    def step(self) -> tuple[float, float]:
        """Take one step. Return the primal and the dual residual, relative to ‖ψ‖."""
        phi, m, now = self._phi, self._momentum, [self.x, self.multiplier]
        terms = list(zip((1 + m, -1 - m, -m, m), now + self._old, strict=True))
        self._engine.combine(phi, terms[: 4 if m else 2])
        self._proximal(phi, phi)
        primal, dual, size = self._passes.split(phi, self._offset, now, self._old, m).tolist()
        (self.x, self.multiplier), self._old = self._old, now

        if primal + dual < RESTART * self._combined:
            t = (1 + math.sqrt(1 + 4 * self._t**2)) / 2
            self._t, self._momentum, self._combined = t, (self._t - 1) / t, primal + dual
        else:
            self._t, self._momentum, self._combined = 1.0, 0.0, self._combined / RESTART
        size = max(size, 1e-12 * math.prod(phi.shape))  # an empty object converges too
        return math.sqrt(primal / size), math.sqrt(dual / size)
