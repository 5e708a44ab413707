"""A scan's work on one view, and how workers elsewhere come by what it needs."""

import functools
import io
import math
import pickle
from collections.abc import Sequence

import numpy as np

from .._engines.devices import is_cpu
from .._errors import InputError, marked
from .._io.handles import Handles
from .._io.source import Frames, Source
from .._plan.inputs import InputSet
from .._prepare.stage import Preparation, Prepared, Preparer
from .._retrieval.level import memory_for
from .._retrieval.options import Options
from .._retrieval.stage import Retrieval
from .._run.job import Recipe, Unit
from .._run.store import Entry
from .results import channels_of, diagnostics_of

INTERPRETER = 0.3e9  # bytes, with the libraries
PER_DISTANCE = 6  # images of the detector's size: flat, dark, and a view on its way


class ScanJob:
    """Positions count through `views`."""

    def __init__(
        self,
        inputs: InputSet,
        preparation: Preparation,
        options: Options,
        views: Sequence[int],
        opened: tuple[list[Source], Preparer, Handles],
    ) -> None:
        self._arguments = inputs.for_workers(), preparation, options, views
        self._sources, self._prepare, self._handles = opened
        self._options, self._preparation, self._views = options, preparation, views
        self._idle: list[Retrieval] = []  # one for each worker that has been

    @property
    def memory(self) -> float:
        images = PER_DISTANCE * self._options.count * math.prod(self._preparation.detector)
        size = INTERPRETER + 4 * images + memory_for(self._options)
        return size if is_cpu(self._options.device) else math.inf

    def recipe(self) -> Recipe:
        return functools.partial(_remade, *self._arguments, None)

    def local_recipe(self) -> Recipe | None:
        """Frames in memory would be copied to each process, and growing files be seen anew."""
        stacks = _stacks(self._sources)
        if self._handles.live or not all(s.frames.items[0].files for s in self._sources):
            return None
        return functools.partial(_remade, *self._arguments, _Detached(self._prepare, stacks))

    def continue_with(self, prepare: Preparer) -> None:
        self._prepare = prepare

    def free(self) -> None:
        self._idle.clear()

    def release(self) -> None:
        self._handles.release()

    def load(self, unit: Unit) -> Prepared | InputError:
        try:
            return self._prepare(self._views[unit[0]])
        except InputError as error:
            return error

    def compute(self, unit: Unit, loaded: Prepared | InputError) -> list[Entry]:
        try:
            retrieval = self._idle.pop()
        except IndexError:
            retrieval = Retrieval(self._options)
        channels = channels_of(self._options)
        try:
            if isinstance(loaded, InputError):
                raise loaded
            shifts = loaded.shifts / self._preparation.binning
            result = retrieval(loaded.holograms, True, shifts)
        except InputError as error:
            nothing = np.full(self._options.shape, np.nan, np.float32)
            return [Entry(unit[0], [nothing] * len(channels), {"reason": "failed"}, marked(error))]
        finally:
            self._idle.append(retrieval)
        found = diagnostics_of(result, loaded.reasons, result.support_fault) | {
            "bad_pixels": loaded.bad_pixels,
            "shifts": loaded.shifts,
            "beam": loaded.beam,
        }
        return [Entry(unit[0], [getattr(result, channel) for channel in channels], found)]


class _Detached:
    """A preparer that is pickled without its frames, which each process opens for itself."""

    def __init__(self, prepare: Preparer, stacks: list[Frames]) -> None:
        self._prepare, self._stacks = prepare, stacks

    def __reduce__(self) -> tuple[type, tuple[bytes]]:
        places, file = {id(stack): k for k, stack in enumerate(self._stacks)}, io.BytesIO()

        class Detaching(pickle.Pickler):
            def persistent_id(self, value: object) -> int | None:
                return places.get(id(value))

        Detaching(file).dump(self._prepare)
        return io.BytesIO, (file.getvalue(),)


def _stacks(sources: list[Source]) -> list[Frames]:
    return [f for s in sources for f in (s.frames, s.darks, *(series for _, series in s.flats))]


def _remade(
    inputs: InputSet,
    preparation: Preparation,
    options: Options,
    views: Sequence[int],
    detached: "_Detached | io.BytesIO | None",
) -> ScanJob:
    """Without a preparer, the flats are averaged and the beam is surveyed again."""
    handles = Handles()
    sources = inputs.open(handles)

    class Attaching(pickle.Unpickler):
        def persistent_load(self, place: int) -> Frames:
            return _stacks(sources)[place]

    if isinstance(detached, io.BytesIO):
        with detached:
            prepare = Attaching(detached).load()
    else:
        prepare = Preparer(sources, preparation)
    return ScanJob(inputs, preparation, options, views, (sources, prepare, handles))
