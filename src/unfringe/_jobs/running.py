"""Running a job's units into a store, on this machine or on Dask workers."""

import collections
import contextlib
import itertools
import threading
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from typing import Any, Protocol

from .._errors import InputError, note
from .._typing import ProgressCallback
from .store import Entry

Unit = tuple[int, ...]  # positions in the output that are worked on together


class Job(Protocol):
    def recipe(self) -> Callable[[], "Job"]:
        """Return a small picklable function with which a worker makes this job for itself."""

    def load(self, unit: Unit) -> Any:
        """Read and prepare. It runs beside the `compute` of the unit before."""

    def compute(self, unit: Unit, loaded: Any) -> list[Entry]: ...

    def release(self) -> None:
        """Close the input's files, until the next `load`."""


def run(
    job: Job,
    units: Sequence[Unit],
    put: Callable[[Entry], None],
    client: Any,
    total: int,
    progress: ProgressCallback | None,
) -> None:
    """Call `put` with each entry, from one thread. `total` counts the ones done earlier too."""
    done = total - sum(map(len, units))

    def advance(entries: list[Entry]) -> None:
        nonlocal done
        for entry in entries:
            put(entry)
        done += len(entries)
        if progress is not None:
            progress(done, total)

    advance([])
    results = _here(job, units) if client is None else _on_workers(job, units, client)
    with ThreadPoolExecutor(1) as writer, contextlib.closing(results):
        writes: collections.deque[Future[None]] = collections.deque()
        for entries in results:
            while writes:
                writes.popleft().result()
            writes.append(writer.submit(advance, entries))
        for write in writes:
            write.result()


def _here(job: Job, units: Sequence[Unit]) -> Generator[list[Entry], None, None]:
    with ThreadPoolExecutor(1) as reader:
        loads = (reader.submit(job.load, unit) for unit in units)
        ahead = list(itertools.islice(loads, 1))
        for unit in units:
            loaded = ahead.pop().result()
            ahead += itertools.islice(loads, 1)
            yield job.compute(unit, loaded)


def _on_workers(job: Job, units: Sequence[Unit], client: Any) -> Generator[list[Entry], None, None]:
    """Only a few units for each worker are under way, so that results do not pile up."""
    from distributed import KilledWorker, as_completed

    name, recipe, waiting = f"unfringe-{uuid.uuid4().hex}", job.recipe(), iter(units)
    under_way: dict[str, Any] = {}
    arrivals = as_completed(loop=client.loop)
    if not client.nthreads():
        note("Waiting for the scheduler to get a worker.")

    def top_up() -> None:
        room = 2 * max(2, sum(client.nthreads().values())) - len(under_way)
        for unit in itertools.islice(waiting, max(room, 0)):
            future = client.submit(_work, name, recipe, unit, key=f"{name}-{unit[0]}")
            under_way[future.key] = future
            arrivals.add(future)

    try:
        top_up()
        for future in arrivals:
            yield future.result()  # Dask computes it again if its worker has died meanwhile
            del under_way[future.key]
            top_up()
    except (KilledWorker, OSError, CancelledError) as error:
        raise InputError(
            f"The cluster failed ({type(error).__name__}). Check the scheduler and the workers' "
            "memory, and run the same command again, which resumes."
        ) from error
    finally:
        for future in under_way.values():
            future.release()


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
