"""Running a job's units into a store, on this machine or on Dask workers."""

import collections
import contextlib
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from .._typing import ProgressCallback
from .cluster import on_workers
from .job import Job, Unit
from .local import on_this_machine
from .store import Entry


def run(
    job: Job,
    units: Sequence[Unit],
    put: Callable[[Entry], None],
    client: Any,
    workers: int | None,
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
    results = (
        on_this_machine(job, units, workers) if client is None else on_workers(job, units, client)
    )
    with ThreadPoolExecutor(1) as writer, contextlib.closing(results):
        writes: collections.deque[Future[None]] = collections.deque()
        for entries in results:
            while writes:
                writes.popleft().result()
            writes.append(writer.submit(advance, entries))
        for write in writes:
            write.result()
