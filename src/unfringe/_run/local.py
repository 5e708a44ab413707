"""Running a job's units on this machine, several at once.

Threads start at once and share the inputs. But all of them need Python's one lock between kernels,
so a long job moves on to processes, if it can.
"""

import contextlib
import itertools
import logging
import pickle
import threading
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait

from .._errors import InputError, note
from .._system import threads
from .._system.machine import free_memory, require_memory, return_memory
from .job import Job, Recipe, Unit
from .process import Died, Process
from .store import Entry

Results = Generator[list[Entry], None, None]

SPARE = 0.8  # of the free memory may be planned for
FIRST_THREADS = 4  # workers at most, while it is open whether processes will take over
ATTEMPTS = 3  # at one unit
LONG = 10.0  # seconds of work left, for which starting processes pays


def worker_count(job: Job, wanted: int | None, units: int) -> int:
    if wanted is None:
        fitting = int(SPARE * free_memory() / job.memory)
        return max(1, min(threads.thread_count(), fitting, units))
    if (count := min(wanted, units)) > 1 and job.memory < float("inf"):
        require_memory(count * job.memory, f"Work on {count} workers", "Lower `workers`.")
    return max(1, count)


def on_this_machine(job: Job, units: Sequence[Unit], wanted: int | None) -> Results:
    """A number of workers that is `wanted` starts at once, as processes if the job allows."""
    from threadpoolctl import threadpool_limits

    count, waiting = worker_count(job, wanted, len(units)), iter(units)
    with threadpool_limits(1, "blas"):  # whose idle threads spin
        if count == 1:
            yield from _alone(job, units)
            return
        if (recipe := job.local_recipe()) is None:
            yield from _in_threads(job, waiting, count)
            return
        if wanted is None:
            first = min(count, FIRST_THREADS)
            yield from _in_threads(job, _while_short(waiting, len(units), first), first)
        if rest := list(waiting):
            job.free()
            return_memory()
            yield from _in_processes(job, recipe, iter(rest), min(count, len(rest)))


def _alone(job: Job, units: Sequence[Unit]) -> Results:
    """On all cores, while a thread reads ahead."""
    with ThreadPoolExecutor(1) as reader:
        loads = (reader.submit(job.load, unit) for unit in units)
        ahead = list(itertools.islice(loads, 1))
        for unit in units:
            loaded = ahead.pop().result()
            ahead += itertools.islice(loads, 1)
            yield job.compute(unit, loaded)


def _while_short(waiting: Iterator[Unit], total: int, workers: int) -> Iterator[Unit]:
    """A unit is asked for when another is done. The first round's pace includes the set-up."""
    start = 0.0
    for taken in range(total):
        if (timed := taken - 2 * workers) == 0:
            start = time.monotonic()
        elif timed >= workers and (time.monotonic() - start) / timed * (total - taken) > LONG:
            return
        yield next(waiting)


def _in_threads(job: Job, units: Iterator[Unit], count: int) -> Results:
    return _pooled(lambda unit: job.compute(unit, job.load(unit)), units, count, lambda: None)


def _in_processes(job: Job, recipe: Recipe, units: Iterator[Unit], count: int) -> Results:
    """Each of the pool's threads keeps one process, and replaces it if it dies."""
    pickled = pickle.dumps(recipe)
    started: list[Process] = []
    own, starting = threading.local(), threading.Lock()

    def process() -> Process | None:
        with starting:
            threads.heed_stop()
            started.append(new := Process(threads.worker_share()))
        try:
            new.ask(pickled)
        except (InputError, RuntimeError):  # it cannot open what this process has open
            new.kill()
            return None
        return new

    def work(unit: Unit) -> list[Entry]:
        for _ in range(ATTEMPTS):
            try:
                if "process" not in vars(own):
                    own.process = process()
                if own.process is None:
                    return job.compute(unit, job.load(unit))
                return own.process.ask(unit)
            except Died:
                threads.heed_stop()
                vars(own).pop("process", None)
                note("A worker died. Another does its work again.", logging.WARNING)
        raise InputError(
            "Workers keep dying, most likely for lack of memory. Lower `workers`, and run the "
            "same command again, which resumes."
        )

    def kill() -> None:
        with starting:
            for each in started:
                each.kill()

    try:
        yield from _pooled(work, units, count, kill)
    finally:
        for each in started:
            each.close()


def _pooled(
    work: Callable[[Unit], list[Entry]], units: Iterator[Unit], count: int, end: Callable[[], None]
) -> Results:
    """One unit more than there are workers is under way, so that none waits and few pile up."""
    stop, share = threading.Event(), max(1, threads.thread_count() // count)
    pool = ThreadPoolExecutor(count, "unfringe", threads.become_worker, (count, share, stop))
    under_way: set[Future[list[Entry]]] = set()
    with pool, contextlib.ExitStack() as ending:
        ending.callback(end)
        ending.callback(pool.shutdown, wait=False, cancel_futures=True)
        ending.callback(stop.set)
        while True:
            room = count + 1 - len(under_way)
            under_way |= {pool.submit(work, unit) for unit in itertools.islice(units, room)}
            if not under_way:
                return
            under_way.remove(done := wait(under_way, return_when=FIRST_COMPLETED).done.pop())
            yield done.result()
