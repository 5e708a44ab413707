"""A scan's inputs while they grow: which views are whole, and which flats belong to them."""

import dataclasses
import math
import time
import zlib
from typing import Any

from ..._errors import InputError, marked, note
from ..._io.angles import is_range
from ..._io.arrivals import Arrivals, recorded
from ..._io.handles import Handles
from ..._io.opening import open_source
from ..._io.source import Frame, Frames, Source
from ..._options.option import Settings
from ..._physics.units import quantity
from ..._plan.inputs import InputSet, given_angles
from ..._plan.selections import OpenSelection
from ..._run import identity

PATIENCE = 10.0  # seconds for which a broken frame may hold up later ones
PAUSE, LOOKING = 0.05, 0.1  # seconds between looks at least; their largest share of the time
References = list[dict[str, Any]]  # for each distance, its darks and flats by their names


class Recording:
    """`sources` are the inputs as they were last seen, and `count` is how many views are whole."""

    def __init__(self, inputs: InputSet, settings: Settings, handles: Handles) -> None:
        if not all(isinstance(spec, str) for spec in inputs.specs):
            raise InputError(
                "An array does not grow. Give files or folders, or leave out `follow`."
            )
        self.timeout = quantity(settings["timeout"], "time", "timeout")
        if self.timeout <= 0:
            raise InputError(f"`timeout` is {settings['timeout']!r}. Give a time above zero.")
        self.inputs, self._handles = inputs, handles
        self.selection, self._listed = OpenSelection(settings["views"]), _listed_angles(settings)
        self._arrivals = [Arrivals(min(PATIENCE, self.timeout / 2)) for _ in inputs.specs]
        self.sources: list[Source] = []
        self.count, self.obstacle = 0, InputError("No frame is whole.")
        self.planned: int | None = self._listed  # the length of the whole scan
        self._state: list[object] = [None] * len(inputs.specs)
        self._changed, self._cost = time.monotonic(), 0.0

    @property
    def expected(self) -> float:
        """The count at which all wanted views are there."""
        return min(self.planned or math.inf, self.selection.end or math.inf)

    @property
    def has_timed_out(self) -> bool:
        return time.monotonic() - self._changed > self.timeout

    @property
    def broken(self) -> set[int]:
        return set().union(*(arrivals.broken for arrivals in self._arrivals))

    def skip(self, count: int) -> None:
        """These views are known to be whole."""
        for arrivals in self._arrivals:
            arrivals.whole = max(arrivals.whole, count)

    def pause(self) -> None:
        time.sleep(min(max(PAUSE, self._cost / LOOKING), 1.0, self.timeout / 4))

    def look(self, most: int) -> None:
        """Open the inputs anew, and advance `count` up to `most`.

        Distances are often recorded one after the other, so a new frame at any of them is a sign
        of life, even while a later one does not exist.
        """
        start = time.monotonic()
        self._handles.release()  # HDF5 keeps a dataset's length for as long as it is open
        try:
            sources = self.inputs.open(self._handles)
        except InputError as error:
            self.obstacle, sources = error, []
        self._cost = time.monotonic() - start
        for j, arrivals in enumerate(self._arrivals):
            if (source := sources[j] if sources else self._alone(j)) is not None:
                arrivals.whole = min(arrivals.whole, len(source.frames))
                arrivals.look(source, most if sources else 0)
                files = [source.frames.items[-1].files] if source.frames else []
                self._notice(j, (arrivals.whole, len(source.frames), identity.states(*files)))
        if sources:
            self.sources, self.count = sources, min(a.whole for a in self._arrivals)
            if lengths := [source.expected for source in sources if source.expected]:
                self.planned = self._listed or min(lengths)
            if not self._listed and self.count > (self.planned or math.inf):
                self.planned = None  # the frames have proved it wrong

    def wait_for_views(self, count: int, haste: float) -> None:
        """Until there are `count`, or any have been there for `haste` seconds."""
        deadline, said = math.inf, False
        while True:
            self.look(count)
            if self.count:
                deadline = min(deadline, time.monotonic() + haste)
            if self.count >= min(count, self.expected) or time.monotonic() > deadline:
                return
            if self.has_timed_out:
                if self.count:
                    return
                raise InputError(
                    f"No view came within {self.timeout:g} s. {marked(self.obstacle)}"
                ) from self.obstacle
            if not (said or self.count):
                said = True
                note(f"Waiting for the first view. So far: {marked(self.obstacle)}")
            self.pause()

    def names(self, view: int) -> list[str]:
        return [_name(s.frames.items[view]) for s in self.sources if view < len(s.frames)]

    def stamp(self, view: int) -> int:
        """Changes if the view turns out to be other frames, or a file of its own is rewritten."""
        states = []
        for items in (source.frames.items for source in self.sources):
            files, around = items[view].files, items[max(view - 1, 0) : view + 2]
            states += identity.states(files) * (sum(item.files == files for item in around) == 1)
        return zlib.crc32(repr((self.names(view), states)).encode(errors="replace"))

    def views(self) -> list[int]:
        """Those that are wanted and whole."""
        return self.selection.below(int(min(self.count, self.expected)))

    def references(self) -> References:
        """Those that are whole. A file may have room set aside for the ones at its end."""

        def names(frames: Frames, lit: bool) -> list[str]:
            return [_name(frames.items[k]) for k in sorted(recorded(frames, lit))]

        return [
            {
                "darks": names(source.darks, lit=False),
                "flats": [[at, found] for at, part in source.flats if (found := names(part, True))],
            }
            for source in self.sources
        ]

    def has_more_references(self, first: References) -> bool:
        def count(references: References) -> int:
            flats = (names for known in references for _, names in known["flats"])
            return sum(map(len, flats)) + sum(len(known["darks"]) for known in references)

        return count(self.references()) > count(first)

    def as_for(self, view: int, count: int, first: References) -> list[Source]:
        """`count` views, with the first references, or with the newest flats before `view`."""
        return [
            dataclasses.replace(
                source,
                frames=source.frames.select(range(count)),
                flats=_flats(source, view, known["flats"]),
                darks=_named(source.darks, known["darks"]),
            )
            for source, known in zip(self.sources, first, strict=True)
        ]

    def _alone(self, j: int) -> Source | None:
        try:
            return open_source(self.inputs.names[j], self._handles)
        except InputError:
            return None

    def _notice(self, j: int, state: object) -> None:
        if state != self._state[j]:
            self._state[j], self._changed = state, time.monotonic()


def _listed_angles(settings: Settings) -> int | None:
    given = settings["angles"]
    if given is None:
        return None
    angles = given_angles(given, 1, settings["angle_unit"])[0]
    return None if is_range(given) else len(angles)


def _name(frame: Frame) -> str:
    """The same from any working folder."""
    return (
        f"{frame.files[0].name if frame.files else ''}:{identity.inner_name(frame)}:{frame.index}"
    )


def _named(frames: Frames, names: list[str]) -> Frames:
    """Or else all: a beamline may replace its references by their mean."""
    wanted = set(names)
    found = [k for k, item in enumerate(frames.items) if _name(item) in wanted]
    return frames.select(found) if len(found) == len(names) else frames


def _flats(source: Source, view: int, first: list[Any]) -> tuple[tuple[float, Frames], ...]:
    known, last = (
        {name for _, names in first for name in names},
        max([0.0, *(at for at, _ in first)]),
    )
    newer = [
        (place, series)
        for place, series in source.flats
        if last < place <= view and _name(series.items[0]) not in known
    ]
    every = Frames.joined([series for _, series in source.flats])
    return tuple(newer[-1:]) or tuple((place, _named(every, names)) for place, names in first)
