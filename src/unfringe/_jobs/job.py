"""What is run: a job, in units."""

from collections.abc import Callable
from typing import Any, Protocol

from .store import Entry

Unit = tuple[int, ...]  # positions in the output that are worked on together


class Job(Protocol):
    def recipe(self) -> Callable[[], "Job"]:
        """Return a small picklable function with which a worker makes this job for itself."""

    def load(self, unit: Unit) -> Any:
        """Read and prepare. It runs beside the `compute` of the unit before."""

    def compute(self, unit: Unit, loaded: Any) -> list[Entry]: ...

    def release(self) -> None:
        """Close the input's files, until the next `load`."""
