"""What a retrieval returns, and the record that it keeps on the way."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from .._findings import Finding, Reason
from .._solvers.stopping import Stop
from .._system.threads import heed_stop


@dataclass(frozen=True)
class Step:
    """One iteration, as `Result.history` keeps it and a `callback` receives it.

    Attributes:
        iteration: Its number, from 1, counted over all grids.
        binning: How much coarser than the detector's this step's grid was.
        objective: The functional on that grid, scaled to the detector's. NaN for CTF.
        residual: The number that the stopping rule compares with `tol`.
    """

    iteration: int
    binning: float
    objective: float
    residual: float


@dataclass(frozen=True, eq=False)
class Outcome:
    """The fields of the public `Result`, which explains them."""

    phase: np.ndarray = field(repr=False)
    absorption: np.ndarray = field(repr=False)
    converged: bool
    iterations: int
    history: tuple[Step, ...] = field(repr=False)
    misfit: float
    doubtful: bool
    stop_reason: str = ""
    alpha: tuple[float, ...] = ()
    tv: float = 0.0
    support: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Retrieved(Outcome):
    """What the stage returns."""

    of_input: tuple[Finding, ...] = ()
    of_outcome: tuple[Finding, ...] = ()  # a scan sums these up over its views
    reason: Reason | None = None  # why it is doubtful
    margins: tuple[Any, Any] = (None, None)  # the unknowns below the window, and beside it
    noise: float = math.nan  # RMS, where there is a misfit to compare it with
    levels: Any = 1.0  # that the holograms were divided by


class Solution(NamedTuple):
    """What a method returns."""

    x: Any  # the unknowns on the finest grid
    misfit: float = math.nan  # Σ weights·(model − holograms)²
    binning: float = 1.0  # of the grid that this misfit was taken on


class Progress:
    """Counts iterations against their limit, and keeps why they ended."""

    def __init__(self, limit: int, callback: Callable[[Step], object] | None = None) -> None:
        self.limit, self._callback = limit, callback
        self.steps: list[Step] = []
        self.stop = Stop.CLOSED_FORM

    def allowance(self, stages_to_come: int = 0) -> int:
        """The iterations that a stage may use, which leaves some for later ones."""
        left = self.limit - len(self.steps)
        return left * 2 // 3 if stages_to_come else left

    def iterations(self, stages_to_come: int = 0) -> Iterator[int]:
        """Count a stage's allowance from 1. A loop that uses it all up ends with `MAX_ITER`."""
        yield from range(1, self.allowance(stages_to_come) + 1)
        self.end(Stop.MAX_ITER)

    def end(self, stop: Stop) -> None:
        """The last stage's reason counts, unless an earlier one ran out of iterations."""
        if self.stop is not Stop.MAX_ITER:
            self.stop = stop

    def record(self, binning: float, objective: float, residual: float) -> None:
        heed_stop()
        self.steps.append(Step(len(self.steps) + 1, binning, float(objective), float(residual)))
        if self._callback is not None:
            self._callback(self.steps[-1])
