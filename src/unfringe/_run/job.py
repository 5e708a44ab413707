"""What is run: a job, in units."""

from collections.abc import Callable
from typing import Any, Protocol

from .store import Entry

Unit = tuple[int, ...]  # positions in the output that are worked on together
Recipe = Callable[[], "Job"]  # picklable; with it, a worker makes a job for itself


class Job(Protocol):
    """Several threads may load and compute at once."""

    @property
    def memory(self) -> float:
        """The bytes that one worker needs. Infinite if workers would have to share one GPU."""

    def recipe(self) -> Recipe:
        """A small one, for a cluster."""

    def local_recipe(self) -> Recipe | None:
        """One with all that was learnt of the inputs, or None if processes could not share them."""

    def load(self, unit: Unit) -> Any:
        """Read and prepare."""

    def compute(self, unit: Unit, loaded: Any) -> list[Entry]: ...

    def free(self) -> None:
        """Give up the memory that `compute` keeps."""

    def release(self) -> None:
        """Close the input's files, until the next `load`."""
