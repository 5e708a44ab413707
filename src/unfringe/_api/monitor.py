"""Storing a scan's views, and showing how it goes: the progress, faults, and a live picture."""

import logging
import time
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TypeVar

from .._errors import note
from .._io.writing import write_picture
from .._run.job import Entry
from .._run.store import Store
from .._run.stream import Stream
from .._typing import ProgressCallback

T = TypeVar("T")
DRAWING = 0.15  # the preview's largest share of the time


class Monitor:
    def __init__(
        self,
        stream: Stream,
        store: Store,
        progress: ProgressCallback | None,
        preview: Path | None,
        pixel: float | None,
    ) -> None:
        self._stream, self._store, self._progress = stream, store, progress
        self._preview, self._pixel, self._next_drawing = preview, pixel, 0.0
        self._undrawn: Entry | None = None
        self.first_error, self._reasons = "", {""}

    def put(self, entry: Entry) -> None:
        self._store.put(entry)
        if entry.error:
            self.first_error = self.first_error or entry.error
            note(f"View {entry.index} failed: {entry.error}", logging.WARNING)
        elif self._stream.live:
            self._undrawn = entry
            if (reason := entry.diagnostics["reason"]) not in self._reasons:  # during the beam time
                self._reasons.add(reason)
                note(f"View {entry.index} is suspect: {reason}.", logging.WARNING)
        self.show_progress()

    def show_progress(self) -> None:
        if self._progress is not None:
            self._progress(len(self._store.rows), self._stream.total or len(self._stream.views))

    def watching(self, tasks: Iterable[T]) -> Iterator[T]:
        """Draw the preview between the tasks, if there is news and its turn has come."""
        for task in tasks:
            yield task
            if self._preview and self._undrawn and time.monotonic() > self._next_drawing:
                self._draw(self._preview, self._undrawn)

    def _draw(self, path: Path, newest: Entry) -> None:
        from .._plots.figures import progress_figure

        start, rows = time.monotonic(), [row for _, row in sorted(self._store.rows.items())]
        diagnostics = {
            "misfit": [float(row.get("misfit", "nan")) for row in rows],
            **{name: [row.get(name, False) for row in rows] for name in ("doubtful", "failed")},
        }
        views = [row["index"] for row in rows]
        figure = progress_figure(newest.images[0], newest.index, views, diagnostics, self._pixel)
        write_picture(path, figure)
        self._undrawn, self._next_drawing = None, start + (time.monotonic() - start) / DRAWING
