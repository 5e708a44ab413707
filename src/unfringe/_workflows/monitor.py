"""Storing a scan's views, and showing how it goes: the progress, faults, and a live picture."""

import contextlib
import logging
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import TypeVar

import numpy as np

from .._alignment.axis import find_axis
from .._errors import InputError, cause_of, note
from .._findings import Findings
from .._images.pixels import binned
from .._io.writing import write_picture
from .._physics.angles import Angles
from .._records.values import ViewRow
from .._run.job import Entry
from .._run.store import Store
from .._run.stream import Stream
from .._tomo.backprojection import BackProjection
from .._typing import ProgressCallback

T = TypeVar("T")
DRAWING = 0.15  # the preview's largest share of the time
PREVIEW_SIZE = 512  # voxels across its slice, at most


class LivePreview:
    """The newest view, the misfit so far, and the middle slice from the views of this run."""

    def __init__(
        self,
        path: Path,
        store: Store[ViewRow],
        pixel: float | None,
        angles: Callable[[], np.ndarray | None],
        axis: float | None,
    ) -> None:
        self._path, self._store, self._pixel = path, store, pixel
        self._angles, self._axis = angles, axis
        self._undrawn: Entry | None = None
        self._rows: dict[int, np.ndarray] = {}  # each view's middle, by its position
        self._next_drawing, self._binning = 0.0, 1

    def take(self, entry: Entry) -> None:
        image, self._undrawn = entry.images[0], entry
        self._binning = binning = min(-(-image.shape[1] // PREVIEW_SIZE), len(image))
        self._rows[entry.position] = binned(
            image[(len(image) - binning) // 2 :][:binning], binning
        )[0].copy()

    def draw_if_due(self) -> None:
        from .._plots.figures import progress_figure

        if (newest := self._undrawn) is None or (start := time.monotonic()) < self._next_drawing:
            return
        rows = [row for _, row in sorted(self._store.rows.items())]
        figure = progress_figure(
            newest.images[0], newest.row.index, rows, self._pixel, self._slice()
        )
        write_picture(self._path, figure)
        self._undrawn, self._next_drawing = None, start + (time.monotonic() - start) / DRAWING

    def _slice(self) -> np.ndarray | None:
        """About the middle column, until opposite views show the axis."""
        if (degrees := self._angles()) is None:
            return None
        used = [k for k in sorted(self._rows) if k < len(degrees)]
        if len(np.unique((angles := Angles(degrees[used])).degrees)) < 3:
            return None
        sinogram = np.array([self._rows[k] for k in used])
        axis = (sinogram.shape[1] - 1) / 2
        if self._axis is not None:
            axis = (self._axis + 0.5) / self._binning - 0.5
        else:
            with contextlib.suppress(InputError):
                axis = find_axis(lambda k: sinogram[k][None], angles)
        back_project = BackProjection(angles, axis, sinogram.shape[1], "hann", -1 / self._binning)
        return back_project(sinogram[:, None])[0]


class Monitor:
    def __init__(
        self,
        stream: Stream,
        store: Store[ViewRow],
        progress: ProgressCallback | None,
        preview: LivePreview | None,
        findings: Findings,
    ) -> None:
        self._stream, self._store, self._progress, self._preview = stream, store, progress, preview
        self.first_error, self._reasons, self._findings = "", {""}, findings

    def put(self, entries: list[Entry]) -> None:
        (entry,) = entries
        self._store.put(entry)
        self._findings.take(entry.findings)
        if entry.error:
            self.first_error = self.first_error or entry.error
            if (cause := cause_of(entry.error)) not in self._reasons:  # the rest are counted later
                self._reasons.add(cause)
                note(f"View {entry.row.index} failed: {entry.error}", logging.WARNING)
        elif self._stream.is_awaited:
            if self._preview:
                self._preview.take(entry)
            if (reason := entry.row.reason) not in self._reasons:  # during the beam time
                self._reasons.add(reason)
                note(f"View {entry.row.index} is suspect: {reason}.", logging.WARNING)
        self.show_progress()

    def show_progress(self) -> None:
        if self._progress is not None:
            self._progress(len(self._store.rows), self._stream.total or len(self._stream.views))

    def watching(self, tasks: Iterable[T]) -> Iterator[T]:
        """Draw the preview between the tasks, if there is news and its turn has come."""
        for task in tasks:
            yield task
            if self._preview:
                self._preview.draw_if_due()
