"""The threads that share an engine's work.

They are plain Python threads, which run while a kernel has released the interpreter's lock. Unlike
an OpenMP pool they survive a fork, serve several callers at once, and do not spin when idle.
"""

import contextlib
import functools
import os
import queue
import threading
from collections.abc import Callable, Sequence
from typing import TypeVar

from .._errors import InputError, OutOfMemory
from .machine import cores

T = TypeVar("T")

_worker = threading.local()


class Stopped(BaseException):
    """Ends the work of a thread whose caller was interrupted."""


def thread_count() -> int:
    """This thread's share of the cores."""
    return worker_share() or process_threads()


def worker_share() -> int:
    """0 if this thread is no worker."""
    return getattr(_worker, "share", 0)


def process_threads() -> int:
    """The cores that this process may use, or fewer if the environment asks for that."""
    for name in ("UNFRINGE_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}. Set it to a whole number from 1 up.")
            return min(int(text), cores())
    return cores()


def become_worker(count: int, share: int, stop: threading.Event) -> None:
    """From now on this is one of `count` threads that each use `share` cores, until `stop`."""
    _worker.count, _worker.share, _worker.stop = count, share, stop


def heed_stop() -> None:
    if hasattr(_worker, "stop") and _worker.stop.is_set():
        raise Stopped


class _Helpers:
    """A queue and its threads. An executor's futures would cost more than a small kernel."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._count = 0

    def start(self, tasks: Sequence[Callable[[], object]]) -> None:
        while self._count < len(tasks) * getattr(_worker, "count", 1):
            threading.Thread(target=self._serve, name="unfringe", daemon=True).start()
            self._count += 1
        for task in tasks:
            self._tasks.put(task)

    def _serve(self) -> None:
        while True:
            self._tasks.get()()


@functools.cache
def _helpers(process: int) -> _Helpers:
    """For each process, since a forked child inherits no threads."""
    return _Helpers()


def beside(work: Callable[[int], object], threads: int) -> None:
    """Run `work(0)` here, and `work(1)` to `work(threads - 1)` beside it without waiting for them.

    All must draw on one queue of jobs, since a helper that starts late is called off. So `work(0)`
    must itself wait until all jobs are done, and the others must raise nothing that it does not.
    """
    wanted = [work]

    def assist(thread: int) -> None:
        with contextlib.suppress(Exception):
            for task in wanted[:]:
                task(thread)

    if threads > 1:
        _helpers(os.getpid()).start([functools.partial(assist, k) for k in range(1, threads)])
    try:
        work(0)
    finally:
        wanted.clear()


def each(task: Callable[[int], object], count: int, threads: int) -> None:
    """Run `task(0)` to `task(count - 1)` on up to `threads` threads."""
    jobs, done = iter(range(count)), queue.SimpleQueue[None]()
    errors: list[BaseException] = []

    def work(thread: int) -> None:
        for job in jobs:
            try:
                heed_stop()
                if not errors:
                    task(job)
            except BaseException as error:
                errors.append(error)
            done.put(None)

    beside(work, min(threads, count))
    for _ in range(count):
        done.get()
    if errors:
        raise errors[0]


def where_possible(function: Callable[[int], T], indices: Sequence[int]) -> dict[int, T]:
    """The results for a sample of frames, less those that fail: their turn will report that."""
    found = {}

    def attempt(k: int) -> None:
        try:
            found[indices[k]] = function(indices[k])
        except InputError as error:
            if isinstance(error, OutOfMemory):
                raise

    each(attempt, len(indices), thread_count())
    return {index: found[index] for index in indices if index in found}
