"""The threads that share an engine's work.

They are plain Python threads, which run while a kernel has released the interpreter's lock. Unlike
an OpenMP pool they survive a fork, serve several callers at once, and do not spin when idle.
"""

import functools
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait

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


@functools.cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One pool for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="unfringe")


def together(
    work: Callable[[int], object], threads: int, finished: Callable[[], bool] = bool
) -> None:
    """Run `work(0)` here and `work(1)` to `work(threads - 1)` beside it.

    All of them must draw on one queue of jobs, for a helper that starts late is called off.
    `finished()` may vouch that the helpers have done their jobs, to save waiting for their return.
    """
    helpers = [_pool(os.getpid()).submit(work, thread) for thread in range(1, threads)]
    try:
        work(0)
    except BaseException:
        wait(helpers)
        raise
    running = [helper for helper in helpers if not helper.cancel()]
    if running and not finished():
        for helper in running:
            helper.result()


def each(task: Callable[[int], object], count: int, threads: int) -> None:
    """Run `task(0)` to `task(count - 1)` on up to `threads` threads."""
    jobs = iter(range(count))
    together(lambda _: [task(job) for job in jobs], min(threads, count))
