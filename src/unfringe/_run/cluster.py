"""Running a job's units on Dask workers."""

import contextlib
import functools
import itertools
import logging
import pickle
import queue
import threading
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from typing import Any

from .._errors import InputError, note
from .._version import __version__
from .job import Job, Unit
from .store import Entry

POLL = 3.0  # seconds without a result, after which the workers are counted


def _task() -> Callable[[bytes, str], bytes | str]:
    """A function that Dask sends whole, and whose arguments and results are plain. So the
    scheduler needs no Unfringe, and a worker without the right one can say so."""

    def task(call: bytes, version: str) -> bytes | str:
        import pickle
        import socket

        try:
            import unfringe
        except ImportError:
            return f"A worker on {socket.gethostname()} lacks Unfringe"
        if unfringe.__version__ != version:
            return f"A worker on {socket.gethostname()} has Unfringe {unfringe.__version__}"
        try:
            return pickle.dumps(pickle.loads(call)())
        except unfringe.InputError as error:
            return pickle.dumps(error)

    return task


def on_workers(job: Job, units: Sequence[Unit], client: Any) -> Generator[list[Entry], None, None]:
    """Only a few units for each worker are under way, so that results do not pile up."""
    from distributed import KilledWorker

    name, waiting, task = f"unfringe-{uuid.uuid4().hex}", iter(units), _task()
    work = functools.partial(_work, name, job.recipe())
    under_way: set[Any] = set()
    arrivals: queue.SimpleQueue[Any] = queue.SimpleQueue()
    idle_since: float | None = None
    try:
        while True:
            threads = sum(client.nthreads().values())
            for unit in itertools.islice(waiting, max(2 * max(2, threads) - len(under_way), 0)):
                call = pickle.dumps(functools.partial(work, unit))
                future = client.submit(task, call, __version__, key=f"{name}-{unit[0]}")
                future.add_done_callback(arrivals.put)
                under_way.add(future)
            if not under_way:
                return
            idle_since = None if threads else _say_no_worker(idle_since)
            try:
                future = arrivals.get(timeout=POLL)
            except queue.Empty:
                continue
            try:
                result = future.result(POLL)
            except TimeoutError:  # it is large, or its worker has died and Dask makes it again
                future.add_done_callback(arrivals.put)
                continue
            under_way.remove(future)
            yield _entries(result)
    except (KilledWorker, OSError, CancelledError) as error:
        raise InputError(
            f"The cluster failed ({type(error).__name__}). Check the scheduler and the workers' "
            "memory, and run the same command again, which resumes."
        ) from error
    finally:
        for future in under_way:
            future.release()


def _say_no_worker(since: float | None) -> float:
    """At once, and then about once a minute. A queue such as SLURM's may still bring one."""
    now = time.monotonic()
    if since is None or (now - since > 2 * POLL and (now - since) % 60 < POLL):
        state = "has no worker" if since is None else f"has had no worker for {now - since:.0f} s"
        advice = "Waiting for one: start a worker, or interrupt and resume later."
        note(f"The scheduler {state}. {advice}", logging.WARNING)
    return now if since is None else since


def _entries(result: bytes | str) -> list[Entry]:
    if isinstance(result, str):
        raise InputError(f"{result}. Install Unfringe {__version__} on every worker.")
    if isinstance(found := pickle.loads(result), InputError):
        raise found
    return found


_worker_job: dict[str, Job] = {}  # the one job that this worker process has set up
_worker_lock, _reading_lock = threading.Lock(), threading.Lock()


def _work(name: str, recipe: Callable[[], Job], unit: Unit) -> list[Entry]:
    """With two threads in a worker, one reads while the other computes."""
    with _reading_lock:
        if name not in _worker_job:
            _worker_job.clear()
            _worker_job[name] = recipe()
        job = _worker_job[name]
        try:
            loaded = job.load(unit)
        finally:  # a worker is never told that the job is over
            job.release()
    with _worker_lock:
        return job.compute(unit, loaded)


@contextlib.contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    """Yield a client for the address `scheduler`, or None for this machine alone."""
    if scheduler is None:
        yield None
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "`scheduler` needs Dask. Install Unfringe with its 'cluster' extra."
        ) from error
    try:
        own = Client(scheduler, timeout="10s", set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler}. Start one, and give its tcp://HOST:PORT."
        ) from error
    with own:
        yield own
