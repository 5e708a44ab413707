"""A scan's job: the work on one view."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.devices import is_cpu
from .._errors import InputError, marked, warn
from .._images.stack import RawFrame
from .._io.handles import Handles
from .._io.source import Frames
from .._prepare.correction import Correction
from .._prepare.stage import Prepared, Preparer
from .._retrieval.level import memory_for
from .._retrieval.options import Options
from .._retrieval.result import Findings
from .._retrieval.stage import CUT, Retrieval
from .identity import checksum, name_of
from .job import Compute, Entry
from .references import Series

INTERPRETER = 0.3e9  # bytes, with the libraries
PER_DISTANCE = 7  # images of the detector's size: flat, dark, pattern, and a view on its way
_OF_THE_PREPARATION = "bad_pixels", "shifts", "beam", "position"


class ViewTask(NamedTuple):
    position: int
    view: int
    frames: list[Frames]  # its one frame at each distance
    recorded: np.ndarray  # the sample's displacement at each
    newer_flats: Sequence[Series]
    identity: dict[str, int]  # what the output records of its inputs


class ViewJob:
    """`reasons` are those for which every view is suspect.

    A view whose result is doubtful is retrieved again under the `fallback`, if there is one.
    """

    cores, needs_processes = 1, True

    def __init__(
        self,
        preparer: Preparer,
        options: Options,
        handles: Handles,
        reasons: Sequence[str] = (),
        fallback: Options | None = None,
    ) -> None:
        self._reasons, self._fallback = tuple(reasons), fallback
        self._preparer, self._options, self.handles = preparer, options, handles
        images = PER_DISTANCE * options.count * math.prod(preparer.plan.detector)
        size = INTERPRETER + 4 * images + sum(map(memory_for, filter(None, (options, fallback))))
        self.memory = size if is_cpu(options.device) else math.inf
        self._newest: tuple[object, Preparer] = None, preparer  # with the last flats that it got

    def load(self, task: ViewTask) -> tuple[int, Prepared | str]:
        """The frames' checksum, and the holograms or why there are none."""
        try:
            raw = [RawFrame.read(f, 0, self._preparer.plan.read_window) for f in task.frames]
            return checksum(raw), self._preparer_for(task.newer_flats)(
                raw, task.view, task.recorded
            )
        except InputError as error:
            return 0, marked(error)

    def set_up(self) -> Compute:
        retrieval, channels = Retrieval(self._options), self._options.channels
        fallback = self._fallback and functools.cache(functools.partial(Retrieval, self._fallback))

        def compute(task: ViewTask, loaded: tuple[int, Prepared | str]) -> list[Entry]:
            found: dict[str, Any] = task.identity | {"checksum": loaded[0]}
            prepared = loaded[1]
            try:
                if isinstance(prepared, str):
                    raise InputError(prepared)
                result = retrieval(prepared.holograms, True, prepared.binned_shifts)
                if fallback and result.doubtful:
                    result, found["fallback"] = fallback()(prepared.holograms, True), True
            except InputError as error:
                nothing = [np.full(self._options.shape, np.nan, np.float32)] * len(channels)
                return [Entry(*task[:2], nothing, found | {"reason": "failed"}, marked(error))]
            found |= diagnostics_of(result, self._reasons + prepared.reasons, result.support_fault)
            found |= {name: getattr(prepared, name) for name in _OF_THE_PREPARATION}
            return [Entry(*task[:2], [getattr(result, name) for name in channels], found)]

        return compute

    def _preparer_for(self, flats: Sequence[Series]) -> Preparer:
        if not any(flats):
            return self._preparer
        key = [[name_of(item) for _, series in part for item in series.items] for part in flats]
        if (newest := self._newest)[0] != key:
            corrections = list(map(_with_flats, self._preparer.corrections, flats))
            newest = self._newest = key, Preparer(corrections, self._preparer.plan)
        return newest[1]


def _with_flats(correction: Correction, flats: Series) -> Correction:
    try:
        return correction.with_flats(flats) if flats else correction
    except InputError as error:
        warn(f"The newest flats cannot be used, so the first ones are. {marked(error)}")
        return correction


def blank_diagnostics(distances: int) -> dict[str, Any]:
    """What a scan records of each view, as it is for one that failed."""
    return {
        "converged": False,
        "iterations": np.int32(0),
        "misfit": np.nan,
        "doubtful": False,
        "reason": "",
        "bad_pixels": np.int64(0),
        "shifts": np.zeros((distances, 2)),
        "beam": np.ones(distances),
        "fallback": False,
        "position": np.zeros(2),
    } | dict.fromkeys(("stamp", "checksum", "references"), np.uint32(0))


def diagnostics_of(
    retrieved: Findings, reasons: Sequence[str], support_fault: str
) -> dict[str, Any]:
    """What an output records of a view. `reasons` are the preparation's for suspecting it."""
    doubts = [*reasons, *[CUT if support_fault == CUT else "misfit"] * retrieved.doubtful]
    stop = [f"not converged ({retrieved.stop_reason})"] * (not retrieved.converged)
    found = {name: getattr(retrieved, name) for name in ("converged", "iterations", "misfit")}
    return found | {"doubtful": bool(doubts), "reason": ", ".join(doubts + stop)}
