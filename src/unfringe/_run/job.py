"""What the driver runs: a job, one task at a time."""

import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from .._findings import Finding
from .._io.handles import Handles
from .._records.values import Row


@dataclass(frozen=True)
class Entry:
    """One frame of the output."""

    position: int
    row: Row
    images: Sequence[np.ndarray]  # one for each channel
    error: str = ""  # why it failed
    findings: Sequence[Finding] = ()


Compute = Callable[[Any, Any], Any]  # takes a task and what was loaded for it, and gives entries


class Job(Protocol):
    """It never changes. Other processes get it once, through cloudpickle, and then its tasks."""

    handles: Handles  # of its input
    memory: float  # the bytes that one worker needs; infinite if workers would share one GPU
    cores: int  # for each worker, unless their number is given
    threads: float  # how many Python's lock has room for; if finite, a long job moves to processes

    def load(self, task: Any) -> Any:
        """Read and prepare. Several threads may do so at once."""

    def set_up(self) -> Compute:
        """Make what one worker computes with."""


class Worker:
    """Does a job's tasks in this process. Of two threads, one reads while the other computes."""

    def __init__(self, job: Job, closes_files: bool = False) -> None:
        self._job, self._closes_files = job, closes_files
        self._reading, self._computing = threading.Lock(), threading.Lock()
        self._compute: Compute | None = None

    def __call__(self, task: Any) -> list[Entry]:
        with self._reading:
            try:
                loaded = self._job.load(task)
            finally:
                if self._closes_files:
                    self._job.handles.release()
        with self._computing:
            self._compute = self._compute or self._job.set_up()
            return self._compute(task, loaded)
