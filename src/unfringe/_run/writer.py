"""Writing frames into an output's draft: by the store, or by each worker for itself."""

import dataclasses
import itertools
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.record import Content
from .._io.writers.layouts import Layout
from .._io.writing import writing
from .job import Compute, Entry, Job

RESUME = "run the same command again, which resumes"


@dataclass(frozen=True)
class Writer:
    layout: Layout
    draft: Path
    content: Content
    output: Path

    def __call__(self, entries: list[Entry]) -> None:
        if not self.draft.exists():
            raise InputError(
                f"A worker cannot find {self.draft.parent}. Choose an output that has the same "
                "path on all workers, or one of another format."
            )
        depth = self.layout.depth(self.content)
        for _, part in itertools.groupby(entries, lambda entry: entry.position // depth):
            together = list(part)
            with writing(self.output, RESUME):
                frames = [(entry.index, entry.images) for entry in together]
                self.layout.write(self.draft, self.content, together[0].position, frames)


class WritingJob:
    """Its entries come back without their images."""

    def __init__(self, job: Job, write: Writer) -> None:
        self._job, self._write = job, write
        self.handles, self.memory, self.needs_processes = (
            job.handles,
            job.memory,
            job.needs_processes,
        )

    def load(self, task: Any) -> Any:
        return self._job.load(task)

    def set_up(self) -> Compute:
        compute = self._job.set_up()

        def compute_and_write(task: Any, loaded: Any) -> list[Entry]:
            self._write(entries := compute(task, loaded))
            return [dataclasses.replace(entry, images=()) for entry in entries]

        return compute_and_write
