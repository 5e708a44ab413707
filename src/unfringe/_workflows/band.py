"""The phases of a band of rows in every view, as `scan` would retrieve them from whole views.

A slice needs only its own rows. But fringes come into those from further off, and broad features
from further still. So the band is widened until it repeats those rows of a few whole views.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._errors import InputError, marked, note
from .._findings import Findings
from .._images.stack import spread_over
from .._io.handles import Handles
from .._io.readers.described import described
from .._io.source import Frames, Source
from .._physics.angles import Angles
from .._physics.model import fringe_reach
from .._plan.sweep import Trial
from .._prepare.stage import Prepared, Preparer
from .._records.values import ScanRecord
from .._run.driver import run
from .._run.job import Compute, Entry, Worker
from .._run.local import LocalPool
from .._run.views import Loaded, ViewJob, ViewTask
from .._typing import ProgressCallback
from .method import TOMOGRAM_VIEWS, job_for
from .pipeline import Pipeline

SMALL = 320**2  # pixels of a view that is retrieved whole, and whose holograms are kept
COMPARED, TOLERANCE = 4, 0.03  # views; the share by which they may change a slice
LEAST_REACH = 16  # rows


@dataclass
class Kept:
    """What one retrieval has prepared, for others that prepare alike."""

    key: object = None
    preparer: Preparer | None = None
    holograms: dict[int, Prepared] | None = None


class _Job:
    """A scan's, in threads that share the pipeline. A task is a view's number."""

    cores, threads = 1, math.inf

    def __init__(self, pipeline: Pipeline, job: ViewJob) -> None:
        self._pipeline, self._job, self.handles, self.memory = (
            pipeline,
            job,
            job.handles,
            job.memory,
        )

    def load(self, view: int) -> Loaded:
        try:
            return Loaded(0, self._pipeline.prepare(view))
        except InputError as error:
            return Loaded(0, marked(error))

    def set_up(self) -> Compute:
        compute = self._job.set_up()
        return lambda view, loaded: compute(ViewTask(view, view, [], np.zeros(0), (), 0, 0), loaded)


class Band:
    """It keeps what it has retrieved. The method and its weights are those of the whole scan."""

    def __init__(self, trial: Trial, handles: Handles, kept: Kept, findings: Findings) -> None:
        plan, self.key, self._workers = trial.scan, trial.retrieval, trial.workers
        sources = plan.open(handles, True, findings)
        if (degrees := plan.angles.of_views(sources)) is None:
            raise InputError("The scan has no angles. Give them, as in `angles='0:180deg'`.")
        self.angles, self._sources = Angles(degrees), sources
        self._pipeline = pipeline = Pipeline(sources, plan.of_views(sources), degrees, findings)
        self.shape = (ours := pipeline.plan.preparation).shape
        key = trial.preparation, ours.zooms.round(4).tolist(), ours.beta_delta == 0, ours.for_probe
        if kept.key != key or kept.preparer is None:
            kept.preparer, kept.key = pipeline.preparer, key
            kept.holograms = {} if math.prod(self.shape) <= SMALL else None
        ours = replace(ours, convention=kept.preparer.plan.convention)
        pipeline.preparer, pipeline.kept = Preparer(kept.preparer.corrections, ours), kept.holograms
        if plan.refines_focus:
            pipeline.refine_focus()
        how = handles, plan.refines_focus, True, pipeline.count >= TOMOGRAM_VIEWS
        self._job, self._chosen = job_for(pipeline, *how)
        self._whole = functools.cache(Worker(_Job(pipeline, self._job)))
        self._rows = self._retrieved = range(0)
        self._narrow, self._entries = _Job(pipeline, self._job), dict[int, Entry]()

    @property
    def moves(self) -> float:
        """The most rows by which the sample is displaced."""
        plan, recorded = (
            self._pipeline.preparer.plan,
            self._pipeline.plan.moves.of_all(self._sources),
        )
        return float(np.ptp(plan.on_the_detector(recorded)[:, 0, 0])) / plan.binning

    def view(self, number: int) -> np.ndarray:
        """A whole one."""
        if (entry := self._whole(number)[0]).error:
            raise InputError(entry.error)
        return entry.images[0]

    def record(self, **more: Any) -> ScanRecord:
        plan, source = self._pipeline.plan, self._sources[0]
        known: dict[str, Any] = {
            "kind": "scan",
            "channels": ["phase"],
            "angles": self.angles.degrees,
        }
        known |= {"translations": source.translations, "acquisition": plan.acquisition([], [])}
        return ScanRecord(**vars(plan.record(self._job.options)) | known | self._chosen | more)

    def source(
        self, rows: range, views: Sequence[int], progress: ProgressCallback | None
    ) -> tuple[Source, int]:
        """It has at least those rows. Also return its first one."""
        if rows[0] not in self._rows or rows[-1] not in self._rows:
            self._narrow_down(rows)
        rows, entries, first = self._rows, self._entries, self._retrieved.start

        def put(done: list[Entry]) -> None:
            image = done[0].images[0][rows.start - first : rows.stop - first].copy()
            entries[done[0].position] = replace(done[0], images=[image])
            if progress is not None:
                progress(len(entries.keys() & views), len(views))

        if missing := [view for view in views if view not in entries]:
            run(missing, LocalPool(self._narrow, self._workers, len(missing), Findings()), put)
        wanted = [entries[view] for view in views]
        if all(entry.error for entry in wanted):
            raise InputError(f"No view could be retrieved. The first: {wanted[0].error}")
        record = self.record(indices=list(views), frames=[entry.row for entry in wanted])
        known = record.acquisition
        record = replace(
            record,
            angles=self.angles.degrees[list(views)],
            translations={axis: x[list(views)] for axis, x in record.translations.items()},
            acquisition=known
            and replace(known, centre=(known.centre[0] - rows[0], known.centre[1])),
        )
        frames = Frames.in_memory("the phases", np.array([entry.images[0] for entry in wanted]))
        return described(Source("array", frames, record=record)), rows.start

    def _narrow_down(self, rows: range) -> None:
        height, reach = self.shape[0], max(LEAST_REACH, fringe_reach(self._job.options.fresnel)[0])
        self._entries = {}
        while math.prod(self.shape) > SMALL:
            band = range(max(rows.start - int(reach), 0), min(rows.stop + int(reach), height))
            if len(band) > 0.75 * height:
                break
            pipeline = self._pipeline.narrowed(band)
            job = _Job(pipeline, self._job.narrowed(pipeline.preparer, band))
            if self._difference(Worker(job), band, rows[len(rows) // 2]) < TOLERANCE:
                note(f"Rows {band[0]} to {band[-1]} of each view are retrieved.")
                self._rows, self._retrieved, self._narrow = rows, band, job
                return
            reach *= 2
        self._retrieved, self._narrow = range(height), _Job(self._pipeline, self._job)
        self._rows = rows if math.prod(self.shape) > SMALL else self._retrieved

    def _difference(self, worker: Worker, band: range, row: int) -> float:
        """Of the row from the whole views', as a share of the slice that it would give."""
        powers = np.full(2, 1e-30)
        for view in spread_over(len(self.angles), COMPARED):
            (whole,), (narrow,) = self._whole(view), worker(view)
            if narrow.error and not whole.error:
                return math.inf
            if not whole.error:
                ours, theirs = narrow.images[0][row - band.start], whole.images[0][row]
                powers += _power_in_a_slice(ours - theirs), _power_in_a_slice(theirs)
        return float(np.sqrt(powers[0] / powers[1]))


def _power_in_a_slice(line: np.ndarray) -> float:
    """By Parseval's theorem in polar coordinates, each frequency counts by its size."""
    spectrum = np.fft.rfft(np.pad(line, len(line) // 2, "linear_ramp"))
    return float(np.sum(np.arange(len(spectrum)) * abs(spectrum) ** 2))
