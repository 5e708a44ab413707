"""Which of a stream's views are to be done, given those that the store has."""

import dataclasses
from collections.abc import Callable, Iterator

import numpy as np

from .._images.stack import RawFrame, Window
from .._io.source import Source
from .._records.values import ViewRow
from .._system.threads import thread_count, where_possible
from . import identity
from .driver import Pause
from .references import References
from .store import Store
from .stream import Stream
from .views import ViewTask

AHEAD = 3  # views for each core that one look at a live stream takes up


class Schedule:
    """`start` are the sources with the references of the scan's start, and `window` is read.

    `recorded` gives a view's displacement.
    """

    def __init__(
        self,
        stream: Stream,
        store: Store[ViewRow],
        references: References,
        start: list[Source],
        window: Window,
        recorded: Callable[[list[Source], int], np.ndarray],
    ) -> None:
        self._stream, self._store, self._references = stream, store, references
        self._start, self._window, self._recorded = start, window, recorded

    def tasks(self) -> Iterator[ViewTask | Pause]:
        """For each view that the store lacks, as it comes."""
        stream, position = self._stream, 0
        while position < len(stream.views) or not stream.ended:
            if position < len(stream.views):
                if position not in self._store.rows:
                    yield self.task(position)
                position += 1
            elif seconds := stream.look(AHEAD * thread_count()):
                yield Pause(seconds)

    def check_views(self) -> None:
        """Refuse stored views that this run would drop."""
        views = self._stream.views
        for k, row in self._store.rows.items():
            if k >= len(views) or views[k] != row.index:
                self._store.give_up("other settings (views), or from more views than there are")

    def check_references(self) -> None:
        rows = self._store.rows.items()
        if any(row.references != self.task(k).references for k, row in rows):
            self._store.give_up("other inputs (flats or darks)")

    def touched(self) -> list[int]:
        """The stored views whose files have changed since they were read."""
        rows, count = self._store.rows.items(), len(self._stream.views)
        return [k for k, row in rows if k < count and row.stamp != self._stamp(k)]

    def compare(self, touched: list[int]) -> tuple[list[int], list[int]]:
        """Those whose pixels have changed, and those whose frames can no longer be read.

        The others get their new stamp.
        """
        stamps, rows = {k: self._stamp(k) for k in touched}, self._store.rows

        def checksum(position: int) -> int:
            view, sources = self._stream.views[position], self._stream.sources
            return identity.checksum(RawFrame.read(s.frames, view, self._window) for s in sources)

        found = where_possible(checksum, touched)
        same = {k for k in found if found[k] == rows[k].checksum}
        for k in same:
            rows[k] = dataclasses.replace(rows[k], stamp=stamps[k])
        unreadable = [k for k in touched if k not in found and not rows[k].failed]
        return [k for k in found if k not in same], unreadable

    def replaced(self) -> tuple[list[int], list[int]]:
        """As `compare`, for frames that a writer may have replaced since this run read them."""
        if not self._stream.is_awaited:
            return [], []
        self.check_views()
        return self.compare(self.touched())

    def task(self, position: int) -> ViewTask:
        view, sources = self._stream.views[position], self._stream.sources
        frames = [source.frames.select([view]) for source in sources]
        newer = self._references.newer_flats(sources, view)
        known = self._references.checksum(self._start, newer, self._window)
        recorded, stamp = self._recorded(sources, view), self._stamp(position)
        return ViewTask(position, view, frames, recorded, newer, stamp, known)

    def _stamp(self, position: int) -> int:
        view = self._stream.views[position]
        return identity.stamp(source.frames.items[view] for source in self._stream.sources)
