"""What a retrieval returns, and the record that it keeps on the way."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Step:
    """One iteration, as `Result.history` keeps it and a `callback` receives it."""

    iteration: int  # from 1, over all grids
    binning: float  # how much coarser than the detector's this step's grid was
    objective: float  # the functional on that grid, scaled to the detector's; NaN for ADMM
    residual: float  # the number that the stopping rule compares with `tol`


@dataclass(frozen=True, eq=False)
class Result:
    """The images are `(rows, cols)`, in the array type of the holograms."""

    phase: Any = field(repr=False)  # rad; ≤ 0 for matter in X-rays
    absorption: Any = field(repr=False)  # μ in the exit wave exp(iφ − μ)
    converged: bool
    iterations: int
    history: tuple[Step, ...] = field(repr=False)
    misfit: float  # the RMS of model − holograms; NaN for CTF, which never forms it
    doubtful: bool  # the misfit is far above the noise


class Solution(NamedTuple):
    """What a method returns."""

    x: Any  # the unknowns on the finest grid
    misfit: float = math.nan  # Σ weights·(model − holograms)²


class Progress:
    """Counts iterations against their limit."""

    def __init__(self, limit: int, callback: Callable[[Step], object] | None = None) -> None:
        self.limit, self._callback = limit, callback
        self.steps: list[Step] = []
        self.converged = True

    def allowance(self, stages_to_come: int = 0) -> int:
        """The iterations that a stage may use, which leaves some for later ones."""
        left = self.limit - len(self.steps)
        return left * 2 // 3 if stages_to_come else left

    def record(self, binning: float, objective: float, residual: float) -> None:
        self.steps.append(Step(len(self.steps) + 1, binning, float(objective), float(residual)))
        if self._callback is not None:
            self._callback(self.steps[-1])
