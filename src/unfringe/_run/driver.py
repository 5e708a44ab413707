"""The one loop that hands a job's tasks to workers, and their results to the store."""

import contextlib
import time
from collections.abc import Callable, Iterable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple, Protocol

from .job import Entry

POLL = 3.0  # seconds without a result, after which a cluster's workers are counted again


class Pause(NamedTuple):
    """Stands in place of a task while the next one's frames are awaited."""

    seconds: float


class Pool(Protocol):
    """Workers, on this machine or on a cluster."""

    def capacity(self) -> int:
        """How many tasks may be under way, which bounds the frames in memory."""

    def submit(self, task: Any) -> Future[Any]: ...

    def result(self, future: Future[Any]) -> list[Entry]: ...

    def close(self) -> None:
        """Call off what is under way."""


def run(tasks: Iterable[Any], pool: Pool, put: Callable[[list[Entry]], None]) -> None:
    with contextlib.closing(pool):
        complete(tasks, pool, put)


def complete(tasks: Iterable[Any], pool: Pool, put: Callable[[Any], None]) -> None:
    """`put` is called in this thread, while the workers go on. The pool stays open."""
    under_way: list[Future[Any]] = []

    def collect(seconds: float) -> bool:
        done = wait(under_way, seconds, FIRST_COMPLETED).done
        if (oldest := next((future for future in under_way if future in done), None)) is not None:
            under_way.remove(oldest)
            put(pool.result(oldest))
        return bool(done)

    for task in tasks:
        if not isinstance(task, Pause):
            under_way.append(pool.submit(task))
            while len(under_way) >= pool.capacity():
                collect(POLL)
        elif under_way:
            while collect(task.seconds):
                task = Pause(0)
        else:
            time.sleep(task.seconds)
    while under_way and pool.capacity():
        collect(POLL)
