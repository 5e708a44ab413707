"""A scan's inputs over time. A finished scan is a stream that has ended."""

import math
import time
from collections.abc import Callable
from typing import Any, Protocol

from .._errors import InputError, marked, note
from .._findings import Findings
from .._io.arrivals import Arrivals
from .._io.handles import Handles, file_state
from .._io.inputs import InputSet
from .._io.opening import files_of, open_source
from .._io.source import Frame, Source
from .._records.values import Followed
from .identity import name_of

GRACE = 10.0  # seconds for which a file that is being written may hold up a scan
SHORTEST_PAUSE, LONGEST_PAUSE = 0.05, 1.0  # seconds between two looks at the inputs
LOOKING = 0.1  # the share of the time that those looks may take


class Stream:
    """`sources` has one entry for each distance. Their first `count` views are there."""

    ended = True
    is_awaited = False  # whether someone watches its views come, and a writer may still change them
    start: Followed | None = None  # if the choices for all views are made from the first few

    def __init__(self, sources: list[Source], views: list[int]) -> None:
        self.sources, self.count = sources, len(sources[0].frames) if sources else 0
        self.views = views  # that are wanted and there

    @property
    def length(self) -> int:
        """The whole scan's, as far as it is known."""
        return self.count

    @property
    def total(self) -> int | None:
        """How many views will be wanted in all, if that is known."""
        return len(self.views)

    def so_far(self) -> list[Source]:
        return self.sources

    def look(self, most: int) -> float:
        """Take up to about `most` new views. If none came, return the seconds to wait for one."""
        return 0.0

    def conclude(self) -> None:
        """Say how it ended, once all its views are done."""


class Selection(Protocol):
    end: int | None  # past the last view that is wanted
    length: int | None  # of the scan, if the selection implies one

    def below(self, count: int) -> list[int]: ...


class Renumbered(Exception):
    """What were taken for the first views have turned out to be other frames."""


class LiveStream(Stream):
    """A scan that is being recorded.

    `listed` is its length by a list of angles. If it `needs_length`, as a range of angles does, it
    is watched to its end even after the last view that is wanted. `check` sees the views so far.
    """

    ended, is_awaited = False, True

    def __init__(
        self,
        inputs: InputSet,
        handles: Handles,
        timeout: float,
        selection: Selection,
        listed: int | None,
        needs_length: bool,
        check: Callable[[list[Source]], None],
        findings: Findings,
    ) -> None:
        super().__init__([], [])
        self._inputs, self._handles, self._timeout, self._check = inputs, handles, timeout, check
        self._selection, self._listed, self._needs_length = selection, listed, needs_length
        self._grace, self._findings = min(GRACE, timeout / 2), findings
        self._arrivals = [Arrivals(self._grace) for _ in inputs.specs]
        self._state: object = None
        self._changed = time.monotonic()
        # A message alone: an exception would keep HDF5's objects open, which can crash it.
        self._obstacle = self._said = ""
        self._first: list[Frame] = []  # of each input

    @property
    def length(self) -> int:
        return self._stated or self._begun

    @property
    def _stated(self) -> int | None:
        stated = min(filter(None, (source.length for source in self.sources)), default=None)
        implied = self._selection.length
        return self._listed or stated or (implied if self._begun <= (implied or 0) else None)

    @property
    def total(self) -> int | None:
        return None if math.isinf(self._end) else len(self._selection.below(int(self._end)))

    @property
    def _end(self) -> float:
        return min(self._stated or math.inf, self._selection.end or math.inf)

    @property
    def _begun(self) -> int:
        """The views that have a place in every input, whole or not."""
        return min((len(source.frames) for source in self.sources), default=0)

    def so_far(self) -> list[Source]:
        return [source.first(self.count) for source in self.sources]

    def wait_for(self, count: int, seconds: float, done: int) -> None:
        """Until `count` views are there, or any have been for `seconds`.

        The first `done` were whole in an earlier run, and are not read again.
        """
        deadline = math.inf
        while not self.ended and self.count < count and time.monotonic() < deadline:
            for arrivals in self._arrivals:
                arrivals.count = max(arrivals.count, done)
            time.sleep(self.look(count - self.count))
            if self.count:
                deadline = min(deadline, time.monotonic() + seconds)
            elif self.ended:
                obstacle = self._obstacle or "No frame is whole."
                raise InputError(f"No view came within {self._timeout:g} s. {obstacle}")
        self._first = [source.frames.items[0] for source in self.sources]

    def look(self, most: int) -> float:
        start, before = time.monotonic(), self.count
        self._handles.release()  # HDF5 keeps a dataset's length for as long as it is open
        try:
            self.sources, self._obstacle = self._inputs.open(self._handles), ""
        except InputError as error:
            self._obstacle = marked(error)
        pause = max(SHORTEST_PAUSE, (time.monotonic() - start) / LOOKING)
        state, sources = zip(
            *(self._look_at(j, most) for j in range(len(self._arrivals))), strict=True
        )
        if state != self._state:
            self._state, self._changed = state, time.monotonic()
        silence = time.monotonic() - self._changed
        if self._obstacle:
            self._report_obstacle(all(a.count for a in self._arrivals) and all(sources), silence)
        else:
            if silence > self._timeout:
                for arrivals, source in zip(self._arrivals, self.sources, strict=True):
                    arrivals.conclude(source)
            self.count = min(self.length, *(a.count for a in self._arrivals))
            self.views = self._selection.below(self.count)
            self._check_numbering()
            self._check([source.first(max(self.count - 1, 0)) for source in self.sources])
        complete = self.count >= self._end
        if complete and self._needs_length and not self._stated:
            complete = False
            if before < self._end:
                note("A range of `angles` needs the scan's length, so its end is waited for.")
        self.ended = complete or silence > self._timeout
        waits = self.count == before and not self.ended
        return min(pause, LONGEST_PAUSE, self._timeout / 4) if waits else 0.0

    def conclude(self) -> None:
        silence = f"nothing has come for {self._timeout:g} s. {self._obstacle}".strip()
        if self.count < (expected := self._begun if math.isinf(self._end) else self._end):
            self._findings.add("follow.short", count=self.count, expected=expected, silence=silence)
        elif self._listed and self._begun > self._listed:
            self._findings.add("follow.long", count=self._begun, listed=self._listed)
        elif math.isinf(self._end):
            note(f"The scan is taken to be over after {self.count} views: {silence}")

    def _look_at(self, j: int, most: int) -> tuple[Any, Source | None]:
        """Return what changes while input j is alive. Distances are often recorded one after the
        other, so each is watched even while another cannot be opened."""
        arrivals, spec = self._arrivals[j], self._inputs.names[j]
        try:
            source = open_source(spec, self._handles) if self._obstacle else self.sources[j]
        except InputError:
            return list(map(file_state, files_of(spec))), None
        arrivals.count = min(arrivals.count, len(source.frames))
        arrivals.look(source, max(self.count + most, 1))
        files = [*source.frames.select(range(len(source.frames))[-1:]).files, *source.other_files]
        return (arrivals.count, len(source.frames), list(map(file_state, files))), source

    def _report_obstacle(self, has_views: bool, silence: float) -> None:
        """If every input has views, the fault lies with the flats, the darks or their sizes."""
        if has_views and silence > self._grace:
            raise InputError(self._obstacle)
        if has_views and self._said != self._obstacle:
            self._said = self._obstacle
            self._findings.add("follow.blocked", obstacle=self._obstacle)
        elif not (self._said or self.count):
            self._said = "waiting"
            note(f"Waiting for the first view. So far: {self._obstacle}")

    def _check_numbering(self) -> None:
        for first, source in zip(self._first, self.sources, strict=False):
            if name_of(first) == name_of(source.frames.items[0]):
                continue
            if gone := [path for path in first.files if not path.exists()]:
                raise InputError(
                    f"{gone[0]} has vanished, so the views' numbers are lost. Put it back, and run "
                    "the same command again, which resumes."
                )
            raise Renumbered
