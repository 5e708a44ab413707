"""Accelerated ADMM with restart, for a convex function on a box: the paper's Eq. 8.

After Goldstein, O'Donoghue, Setzer and Baraniuk, SIAM J. Imaging Sci. 7, 1588 (2014).
"""

import math
from collections.abc import Callable

from .._engines.protocol import Array, Box, Engine, Workspace

RESTART = 0.999  # momentum is dropped when the combined residual shrinks by less than this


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
        self._engine, self._proximal, self._offset, self._box = engine, proximal, offset, box
        self.x, self.multiplier = x, multiplier
        self._old_x, self._old_multiplier, self._phi, self._moved = (
            space.buffer(f"work {k}", tuple(x.shape)) for k in range(4)
        )
        self._pace, self._momentum, self._combined = 1.0, 0.0, math.inf

    def step(self) -> tuple[float, float]:
        """Take one step. Return the primal and the dual residual, relative to ‖ψ‖."""
        engine, phi, moved, m = self._engine, self._phi, self._moved, self._momentum
        psi_hat = [(1 + m, self.x), (-m, self._old_x)][: 2 if m else 1]
        lambda_hat = [(1 + m, self.multiplier), (-m, self._old_multiplier)][: 2 if m else 1]
        engine.combine(moved, psi_hat)
        psi, multiplier = self._old_x, self._old_multiplier
        engine.combine(multiplier, lambda_hat)
        engine.combine(phi, [(1, moved), (-1, multiplier)])
        self._proximal(phi, phi)
        engine.combine(psi, [(1, phi), (1, self._offset), (1, multiplier)], box=self._box)
        engine.combine(phi, [(1, phi), (1, self._offset), (-1, psi)])  # now φ − ψ
        engine.combine(multiplier, [(1, multiplier), (1, phi)])
        engine.combine(moved, [(1, psi), (-1, moved)])
        primal, dual, size = engine.dots([phi, moved, psi], [phi, moved, psi]).diagonal()
        self._old_x, self._old_multiplier = self.x, self.multiplier
        self.x, self.multiplier = psi, multiplier

        if primal + dual < RESTART * self._combined:
            pace = (1 + math.sqrt(1 + 4 * self._pace**2)) / 2
            self._pace, self._momentum, self._combined = (
                pace,
                (self._pace - 1) / pace,
                primal + dual,
            )
        else:
            self._pace, self._momentum, self._combined = 1.0, 0.0, self._combined / RESTART
        size = max(size, 1e-12 * math.prod(psi.shape))  # an empty object converges too
        return math.sqrt(primal / size), math.sqrt(dual / size)
