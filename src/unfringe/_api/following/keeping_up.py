"""Retrieving each view onto the shelf as it arrives, and showing how that goes."""

import logging
import math
import sys
import time
from collections.abc import Collection
from pathlib import Path

from ..._errors import InputError, marked, note, warn
from ..._io.handles import Handles
from ..._io.source import Source
from ..._io.writing import check_target, write_picture
from ..._run.driver import run
from ..._run.shelf import Shelf
from ..._run.store import Entry
from ..._system.threads import thread_count
from ..._typing import ProgressCallback
from ..find_probe import with_probe
from ..scan_job import ScanJob
from .beginning import Beginning
from .recording import Recording

ROUNDS = 3  # views for each core, between two looks at the inputs
DRAWING = 0.15  # the preview's largest share of the time


class Reinterpreted(Exception):
    """What were taken for the first views have turned out to be other frames."""


class Preview:
    def __init__(self, path: Path | None, beginning: Beginning) -> None:
        self._path, self._pixel = path, beginning.pipeline.plan.optics.pixel
        self._shown, self._next = 0, 0.0
        if path is not None:
            check_target(path, beginning.pipeline.files)

    def draw(self, shelf: Shelf) -> None:
        """If there is news, and its turn has come."""
        good = [view for view, found in shelf.notes.items() if not found["error"]]
        if self._path is None or len(good) == self._shown or time.monotonic() < self._next:
            return
        from ..._plots.figures import progress_figure

        start, views = time.monotonic(), sorted(shelf.notes)
        rows = [shelf.notes[view]["diagnostics"] for view in views]
        diagnostics = {
            "misfit": [float(row.get("misfit", "nan")) for row in rows],
            "doubtful": [row.get("doubtful", False) for row in rows],
            "failed": [bool(shelf.notes[view]["error"]) for view in views],
        }
        newest = shelf.get(max(good)).images[0], max(good)
        write_picture(self._path, progress_figure(*newest, views, diagnostics, self._pixel))
        self._shown, self._next = len(good), start + (time.monotonic() - start) / DRAWING


class Follower:
    def __init__(
        self, recording: Recording, beginning: Beginning, shelf: Shelf, handles: Handles
    ) -> None:
        self._recording, self._beginning, self._shelf = recording, beginning, shelf
        pipeline = beginning.pipeline
        options = with_probe(beginning.options, pipeline, beginning.findings)
        views, opened = range(sys.maxsize), (pipeline.sources, pipeline.prepare, handles)
        self._job = ScanJob(pipeline.inputs, pipeline.plan.preparation, options, views, opened)
        self._prepare, self._flats = pipeline.prepare, _flat_names(pipeline.sources)
        self._first, self._reasons = recording.names(0), set[str]()

    def keep_up(
        self, stored: Collection[int], preview: Preview, progress: ProgressCallback | None
    ) -> None:
        """Until the scan is over. The views that are `stored` in the output are done already."""
        recording, notes, most = self._recording, self._shelf.notes, ROUNDS * thread_count()
        recording.skip(max([-1, *stored, *notes]) + 1)
        while True:
            before = recording.count
            recording.look(before + most)
            if recording.names(0) != self._first:
                raise Reinterpreted
            views = recording.views()
            todo = [view for view in views if view not in notes and view not in stored]
            if todo:
                self._retrieve(todo[:most], len(views) - len(todo), progress)
            elif recording.count >= recording.expected or recording.has_timed_out:
                break
            preview.draw(self._shelf)
            if not todo and recording.count == before:
                recording.pause()
        self._retrieve(list(filter(self._is_spoilt, recording.views())), 0, None)

    def _is_spoilt(self, view: int) -> bool:
        """Whether it failed, or its frames have changed since they were read."""
        found = self._shelf.notes.get(view)
        return bool(found and (found["error"] or found["stamp"] != self._recording.stamp(view)))

    def _retrieve(self, views: list[int], done: int, progress: ProgressCallback | None) -> None:
        recording = self._recording
        stamps = {view: recording.stamp(view) for view in views if view not in recording.broken}
        end = recording.expected if math.isfinite(recording.expected) else recording.count
        total = len(recording.selection.below(int(end)))

        def put(entry: Entry) -> None:
            nonlocal done
            self._shelf.put(entry, stamps.get(entry.position))
            self._say_what_is_wrong(entry)
            done += 1
            if progress is not None:
                progress(done, total)

        groups: dict[str, tuple[list[Source], list[int]]] = {}
        for view in views:
            sources = recording.as_for(view, recording.count, self._beginning.references)
            groups.setdefault(_flat_names(sources), (sources, []))[1].append(view)
        for flats, (sources, group) in groups.items():
            self._move_on(sources, flats)
            workers = self._beginning.pipeline.plan.settings["workers"]
            run(self._job, [(view,) for view in group], put, None, workers, len(group), None)

    def _move_on(self, sources: list[Source], flats: str) -> None:
        try:
            self._prepare = self._prepare.continued(sources, flats != self._flats)
        except InputError as error:
            warn(f"The newest flats cannot be used, so the earlier ones stay. {marked(error)}")
            self._prepare = self._prepare.continued(sources, new_flats=False)
        self._flats = flats
        self._job.continue_with(self._prepare)

    def _say_what_is_wrong(self, entry: Entry) -> None:
        """At once, while there is still beam time, but each reason only once."""
        if entry.error:
            note(f"View {entry.position} failed: {entry.error}", logging.WARNING)
        elif (reason := entry.diagnostics["reason"]) and reason not in self._reasons:
            self._reasons.add(reason)
            note(f"View {entry.position} is suspect: {reason}.", logging.WARNING)


def _flat_names(sources: list[Source]) -> str:
    return repr(
        [[(f.files, f.index) for _, series in s.flats for f in series.items] for s in sources]
    )
