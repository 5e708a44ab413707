"""Writing frames into an output's draft: by the store, or by each worker for itself."""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.folders import UNFINISHED
from .._io.writers.layouts import Layout
from .._io.writing import writing
from .._records.values import StackRecord
from .job import Compute, Entry, Job

RESUME = "run the same command again, which resumes"


@dataclass(frozen=True)
class Writer:
    layout: Layout
    draft: Path
    record: StackRecord
    output: Path

    def __call__(self, entries: list[Entry]) -> list[Entry]:
        """Return them without their images."""
        if not self.draft.exists():
            raise InputError(
                f"A worker cannot find {self.output}{UNFINISHED}. Choose an output that has the "
                "same path on all workers, or one of another format."
            )
        depth = self.layout.depth(self.record)

        def run_of(item: tuple[int, Entry]) -> int:
            """Frames that follow each other go together, unless they belong to different files."""
            k, entry = item
            return entry.position // depth if self.layout.is_folder else entry.position - k

        for _, part in itertools.groupby(enumerate(entries), run_of):
            together = [entry for _, entry in part]
            with writing(self.output, RESUME):
                frames = [(entry.row.index, entry.images) for entry in together]
                self.layout.write(self.draft, self.record, together[0].position, frames)
        return [dataclasses.replace(entry, images=()) for entry in entries]


class WritingJob:
    """Its entries come back without their images."""

    def __init__(self, job: Job, write: Writer) -> None:
        self._job, self._write = job, write
        self.handles, self.memory = job.handles, job.memory
        self.cores, self.threads = job.cores, job.threads

    def load(self, task: Any) -> Any:
        return self._job.load(task)

    def set_up(self) -> Compute:
        compute = self._job.set_up()

        def compute_and_write(task: Any, loaded: Any) -> list[Entry]:
            return self._write(compute(task, loaded))

        return compute_and_write
