"""Workers on this machine.

Threads start at once and share the inputs. But all of them need Python's one lock between kernels,
so a long job moves on to processes.
"""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

from .._errors import InputError, note
from .._findings import Findings
from .._system import threads
from .._system.machine import free_memory, require_memory, return_memory
from .job import Entry, Job, Worker
from .process import Died, Processes

SPARE = 0.8  # of the free memory may be planned for
ATTEMPTS = 3  # at one task
LONG = 10.0  # seconds of work left, for which starting processes pays


def worker_count(job: Job, wanted: int | None, tasks: int | None) -> int:
    if wanted is None:
        count = min(threads.thread_count() // job.cores, int(SPARE * free_memory() / job.memory))
        return max(1, min(count, tasks or count))
    if (count := min(wanted, tasks or wanted)) > 1 and job.memory < math.inf:
        require_memory(count * job.memory, f"Work on {count} workers", "Lower `workers`.")
    return count


class LocalPool:
    """`tasks` is their number, if it is known. A `wanted` count starts as processes at once.

    Each of its threads takes an idle worker, which is a `Worker` or a process.
    """

    def __init__(self, job: Job, wanted: int | None, tasks: int | None, findings: Findings) -> None:
        self._findings = findings
        self._job, self._tasks, self._cores = job, tasks, threads.thread_count()
        self._most = self._count = worker_count(job, wanted, tasks)
        self._may_move = job.threads < math.inf and self._most > 1
        self._processes: Processes | None = None
        self._seconds: list[float] = []  # that each task has taken
        self._idle: queue.SimpleQueue[Callable[[Any], list[Entry]]] = queue.SimpleQueue()
        self._stop, self._threads = threading.Event(), ThreadPoolExecutor(max(self._most, 2))
        self._limits = threadpool_limits(1, "blas")  # whose idle threads spin
        if self._may_move and wanted is None:
            self._count = int(min(self._most, job.threads))
        workers = [Worker(job) for _ in range(self._count)]
        for worker in workers * (2 if self._most == 1 else 1):  # a lone one reads ahead
            self._idle.put(worker)
        if self._may_move and wanted is not None:
            self._move_to_processes()

    def capacity(self) -> int:
        """One more than there are workers, so that none waits while a result is stored."""
        return self._count + 1

    def submit(self, task: Any) -> Future[list[Entry]]:
        if self._may_move and self._is_long():
            self._move_to_processes()
        return self._threads.submit(self._work, task)

    def result(self, future: Future[list[Entry]]) -> list[Entry]:
        return future.result()

    def close(self) -> None:
        self._stop.set()
        self._threads.shutdown(wait=False, cancel_futures=True)
        if self._processes is not None:
            self._processes.kill()
        self._threads.shutdown()
        self._limits.restore_original_limits()

    def _is_long(self) -> bool:
        """The first round includes the set-up. A stream of no length is taken to be half done."""
        timed, done = self._seconds[self._count :], len(self._seconds)
        left = done if self._tasks is None else self._tasks - done
        return len(timed) >= self._count and sum(timed) / len(timed) * left / self._count > LONG

    def _move_to_processes(self) -> None:
        self._processes = Processes(self._job, max(1, self._cores // self._most), self._findings)
        for _ in range(self._most - self._count):
            self._idle.put(Worker(self._job))
        self._count, self._may_move = self._most, False

    def _work(self, task: Any) -> list[Entry]:
        threads.become_worker(self._count, max(1, self._cores // self._count), self._stop)
        worker, start = self._idle.get(), time.monotonic()
        try:
            for _ in range(ATTEMPTS):
                try:
                    if isinstance(worker, Worker) and self._processes and self._processes.usable:
                        worker = Worker(self._job)  # without the buffers of the last one
                        return_memory()
                        worker = self._processes.start() or worker
                    return worker(task)
                except Died:
                    threads.heed_stop()
                    worker = Worker(self._job)
                    note("A worker died. Another does its work again.", logging.WARNING)
            raise InputError(
                "Workers keep dying, most likely for lack of memory. Lower `workers`, and run the "
                "same command again, which resumes."
            )
        finally:
            self._seconds.append(time.monotonic() - start)
            self._idle.put(worker)
