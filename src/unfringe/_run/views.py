"""A scan's job: the work on one view."""

import functools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._engines.devices import is_cpu
from .._errors import InputError, OutOfMemory, marked
from .._findings import Finding, Reason, finding
from .._images.stack import RawFrame
from .._io.handles import Handles
from .._io.source import Frames
from .._prepare.stage import Prepared, Preparer
from .._records.values import ViewRow
from .._retrieval.level import memory_for
from .._retrieval.options import Options
from .._retrieval.result import Retrieved
from .._retrieval.stage import Retrieval
from .identity import checksum, name_of
from .job import Compute, Entry
from .references import Series

SMALL = 2**14  # pixels; for fewer, passing Python's lock on takes longer than a kernel
INTERPRETER = 0.3e9  # bytes, with the libraries
PER_DISTANCE = 7  # images of the detector's size: flat, dark, pattern, and a view on its way


class ViewTask(NamedTuple):
    position: int
    view: int
    frames: list[Frames]  # its one frame at each distance
    recorded: np.ndarray  # the sample's displacement at each
    newer_flats: Sequence[Series]
    stamp: int
    references: int  # their checksum


class Loaded(NamedTuple):
    checksum: int
    prepared: Prepared | str  # or why there are no holograms
    findings: Sequence[Finding] = ()  # of newer flats


class ViewJob:
    """`reasons` are those for which every view is suspect.

    A view whose result is doubtful is retrieved again under the `fallback`, if there is one.
    """

    cores = 1

    def __init__(
        self,
        preparer: Preparer,
        options: Options,
        handles: Handles,
        reasons: Sequence[Reason],
        fallback: Options | None,
    ) -> None:
        self._reasons, self._fallback = tuple(reasons), fallback
        self.preparer, self.options, self.handles = preparer, options, handles
        images = PER_DISTANCE * options.count * math.prod(preparer.plan.detector)
        size = INTERPRETER + 4 * images + sum(map(memory_for, filter(None, (options, fallback))))
        self.memory = size if is_cpu(options.device) else math.inf
        self.threads: float = 4 if math.prod(preparer.plan.detector) > SMALL else 1
        # With the last flats that it got, by their names.
        self._newest: tuple[object, Preparer, list[Finding]] = None, preparer, []

    def load(self, task: ViewTask) -> Loaded:
        try:
            raw = [RawFrame.read(f, 0, self.preparer.plan.read_window) for f in task.frames]
            prepare, findings = self._preparer_for(task.newer_flats)
            return Loaded(checksum(raw), prepare(raw, task.view, task.recorded), findings)
        except InputError as error:
            return Loaded(0, marked(error))

    def set_up(self) -> Compute:
        retrieval, channels = Retrieval(self.options), self.options.channels
        fallback = self._fallback and functools.cache(functools.partial(Retrieval, self._fallback))

        def compute(task: ViewTask, loaded: Loaded) -> list[Entry]:
            prepared, count = loaded.prepared, self.options.count
            known: dict[str, Any] = {"stamp": task.stamp, "references": task.references}
            row = functools.partial(ViewRow, index=task.view, checksum=loaded.checksum, **known)
            try:
                if isinstance(prepared, str):
                    raise InputError(prepared)
                result = retrieval(prepared.holograms, True, prepared.binned_shifts)
                if fallback and result.doubtful:
                    result = fallback()(prepared.holograms, True)
                    row = functools.partial(row, fallback=True)
            except OutOfMemory:
                raise
            except InputError as error:
                nothing = [np.full(self.options.shape, np.nan, np.float32)] * len(channels)
                row = functools.partial(row, shifts=np.zeros((count, 2)), beam=np.ones(count))
                failed = row(failed=True, reason="failed")
                return [Entry(task.position, failed, nothing, marked(error), loaded.findings)]
            done = row(
                bad_pixels=prepared.bad_pixels,
                noise=float(f"{result.noise:.4g}"),
                shifts=prepared.shifts,
                beam=prepared.beam,
                position=prepared.position,
                **diagnostics_of(result, self._reasons + prepared.reasons),
            )
            images = [getattr(result, name) for name in channels]
            return [Entry(task.position, done, images, "", [*loaded.findings, *result.of_input])]

        return compute

    def narrowed(self, preparer: Preparer, rows: range) -> "ViewJob":
        """For these rows, which `preparer` gives."""
        fallback = self._fallback and self._fallback.narrowed(rows)
        return ViewJob(preparer, self.options.narrowed(rows), self.handles, self._reasons, fallback)

    def _preparer_for(self, flats: Sequence[Series]) -> tuple[Preparer, list[Finding]]:
        if not any(flats):
            return self.preparer, []
        key = [[name_of(item) for _, series in part for item in series.items] for part in flats]
        if (newest := self._newest)[0] != key:
            corrections, findings = list(self.preparer.corrections), []
            for j in (j for j, series in enumerate(flats) if series):
                try:
                    corrections[j] = corrections[j].with_flats(flats[j])
                    findings += corrections[j].field.findings
                except InputError as error:
                    findings.append(finding("follow.bad-flats", cause=marked(error)))
            newest = self._newest = key, Preparer(corrections, self.preparer.plan), findings
        return newest[1:]


def diagnostics_of(retrieved: Retrieved, reasons: Sequence[Reason]) -> dict[str, Any]:
    """The fields that a scan's row shares with a single view's record.

    `reasons` are the preparation's for doubting it.
    """
    doubts: list[str] = [*reasons, retrieved.reason] if retrieved.reason else [*reasons]
    stop = [] if retrieved.converged else [f"not converged ({retrieved.stop_reason})"]
    found = {name: getattr(retrieved, name) for name in ("converged", "iterations", "misfit")}
    return found | {"doubtful": bool(doubts), "reason": ", ".join(doubts + stop)}
