"""Workers on a Dask cluster."""

import contextlib
import logging
import pickle
import threading
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, Future
from typing import Any

import cloudpickle

from .._errors import InputError, note
from .._version import __version__
from .job import Entry, Job, Worker

REMINDER = 60.0  # seconds between two messages that there is no worker


class ClusterPool:
    def __init__(self, job: Job, client: Any) -> None:
        self._client, self._name = client, f"unfringe-{uuid.uuid4().hex}"
        self._executor, self._task = client.get_executor(pure=False), _task()
        self._said = -float("inf")
        with _failures(), warnings.catch_warnings():
            # As a task's result, the job reaches each worker once, and survives the loss of any.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._job = client.submit(bytes, cloudpickle.dumps(job), key=self._name)

    def capacity(self) -> int:
        """Two tasks for each thread. With none, it waits: a queue such as SLURM's may bring one."""
        with _failures():
            threads = sum(self._client.nthreads().values())
        if not threads and time.monotonic() - self._said > REMINDER:
            self._said = time.monotonic()
            advice = "Waiting for one: start a worker, or interrupt and resume later."
            note(f"The scheduler has no worker. {advice}", logging.WARNING)
        return 2 * max(2, threads)

    def submit(self, task: Any) -> Future[bytes | str]:
        with _failures():
            request = cloudpickle.dumps(task)
            return self._executor.submit(self._task, __version__, self._name, self._job, request)

    def result(self, future: Future[bytes | str]) -> list[Entry]:
        with _failures():
            result = future.result()
        if isinstance(result, str):
            raise InputError(f"{result}. Install Unfringe {__version__} on every worker.")
        if isinstance(answer := pickle.loads(result), InputError):
            raise answer
        return answer

    def close(self) -> None:
        with contextlib.suppress(OSError, RuntimeError):  # the scheduler may be gone
            self._executor.shutdown(wait=False)
            self._job.release()


@contextlib.contextmanager
def _failures() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except (KilledWorker, OSError, CancelledError) as error:
        raise InputError(
            f"The cluster failed ({type(error).__name__}). Check the scheduler and the workers' "
            "memory, and run the same command again, which resumes."
        ) from error


def _task() -> Callable[..., bytes | str]:
    """A function that Dask sends whole, and whose arguments and results are plain. So the
    scheduler needs no Unfringe, and a worker without the right one can say so."""

    def unfringe_task(version: str, *arguments: Any) -> bytes | str:
        import importlib
        import socket

        try:
            found = importlib.import_module("unfringe").__version__
        except ImportError:
            return f"A worker on {socket.gethostname()} lacks Unfringe"
        if found != version:
            return f"A worker on {socket.gethostname()} has Unfringe {found}"
        return importlib.import_module(home).work(*arguments)

    home = __name__
    return unfringe_task


_workers: dict[str, Worker] = {}  # of the one job that this process has set up
_setting_up = threading.Lock()


def work(name: str, job: bytes, task: bytes) -> bytes:
    """On a Dask worker. It is never told that a job is over, so it keeps no file open."""
    with _setting_up:
        if name not in _workers:
            _workers.clear()
            _workers[name] = Worker(pickle.loads(job), closes_files=True)
        worker = _workers[name]
    try:
        return pickle.dumps(worker(pickle.loads(task)))
    except InputError as error:
        return pickle.dumps(error)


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
