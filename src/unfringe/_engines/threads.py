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

from .._errors import InputError


def thread_count() -> int:
    """The cores that this process may run on, or fewer if the environment asks for that."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    for name in ("UNFRINGE_NUM_THREADS", "NUMBA_NUM_THREADS"):
        if text := os.environ.get(name):
            if not text.isdecimal() or int(text) < 1:
                raise InputError(f"{name} is {text!r}. Set it to a whole number from 1 up.")
            return min(int(text), cores or 1)
    return cores or 1


class _Helpers:
    """A queue and its threads. An executor's futures would cost more than a small kernel."""

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._count = 0

    def start(self, tasks: Sequence[Callable[[], object]]) -> None:
        while self._count < len(tasks):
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
    jobs, outcomes = iter(range(count)), queue.SimpleQueue[BaseException | None]()

    def work(thread: int) -> None:
        for job in jobs:
            try:
                task(job)
                outcomes.put(None)
            except BaseException as error:
                outcomes.put(error)

    beside(work, min(threads, count))
    if errors := [error for _ in range(count) if (error := outcomes.get())]:
        raise errors[0]
