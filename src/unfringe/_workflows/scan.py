"""A scan, finished or followed: plan it, take up earlier work, and retrieve the other views."""

import contextlib
import functools
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, note
from .._findings import Findings, finding
from .._io.handles import Handles
from .._io.source import Frames, Source
from .._io.writing import write_picture
from .._plan.inputs import ScanPlan
from .._records.values import ScanRecord, StackRecord, ViewRow
from .._report.page import Example
from .._report.pictures import scan_picture
from .._report.views import Tally, findings_of, note_views
from .._run.driver import run
from .._run.identity import array_digest, stamp
from .._run.references import References
from .._run.schedule import Schedule
from .._run.store import Store
from .._run.stream import Renumbered
from .._run.views import ViewJob, ViewTask
from .._typing import ProgressCallback
from .._version import __version__
from .method import TOMOGRAM_VIEWS, job_for
from .monitor import LivePreview, Monitor
from .pipeline import SAMPLES, Pipeline
from .streams import open_stream

# The codes of what a later run may mend. It finds them anew if it does not.
PASSING = "views.", "bad-pixels", "beam.changed", "not-registered", "follow.short", "files-missing"
# Is called before any view is retrieved, with the number of those to come and the files.
Check = Callable[[ScanRecord, Pipeline, int, set[Path]], None]


class Holograms(NamedTuple):
    """How to prepare each view again, just as the scan did."""

    job: ViewJob
    tasks: list[ViewTask]
    blur: float | None  # in their pixels, if it was given


class Scanned(NamedTuple):
    record: ScanRecord
    seconds: float
    example: Example | None  # for a report
    holograms: Callable[[], Holograms]
    findings: Findings


def scan_views(
    plan: ScanPlan,
    progress: ProgressCallback | None,
    findings: Findings,
    check: Check | None = None,
    overwrite: bool = False,
) -> Scanned:
    start, output = time.perf_counter(), plan.output
    store = Store[ViewRow](output.path, output.overwrite or overwrite, findings)
    store.check_inputs(Path(spec) for spec in plan.inputs.specs if isinstance(spec, str))
    with plan.handles() as handles:

        def attempt() -> tuple[Scan, ScanRecord]:
            return (scan := Scan(plan, handles, store, findings)), scan.run(progress, check)

        scan, record = store.attempt(attempt)
        example = scan.example(record) if output.report or check else None
    seconds = time.perf_counter() - start
    note_views(record)
    findings.take(findings_of(record, findings))
    store.say_done(output.name, Tally.of(record).text(seconds))
    if output.preview is not None:
        write_picture(output.preview, scan_picture(output.path))
    return Scanned(record, seconds, example, scan.holograms, findings)


class Scan:
    """What holds for all views is learnt from a whole scan, or from a followed one's first views.

    Earlier work is continued as it was begun, whether or not this run follows.
    """

    def __init__(
        self, plan: ScanPlan, handles: Handles, store: Store[ViewRow], findings: Findings
    ) -> None:
        self._plan, self._handles, self._store, self._findings = plan, handles, store, findings
        self._earlier = earlier = store.earlier if isinstance(store.earlier, ScanRecord) else None
        done = max((row.index + 1 for row in store.rows.values()), default=0)
        self._stream = stream = open_stream(plan, handles, earlier, done, findings)
        self._followed = followed = stream.start or (earlier and earlier.followed)
        references = References(stream.start.references if stream.start else None)
        count = min(followed.views, stream.count) if followed else stream.count
        sources = references.at_the_start([source.first(count) for source in stream.sources])
        self._pipeline = pipeline = self._pipeline_for(sources)
        store.check_inputs(files := plan.files(handles))
        plan.output.check(files)
        if plan.refines_focus:
            pipeline.refine_focus()
        self._options, probe = pipeline.retrieval(), pipeline.plan.probe()
        self._blur = self._options.blur if pipeline.plan.knows_blur else None
        self._identity = pipeline.plan.identity(self._options, sources, probe)
        self._chosen: dict[str, Any] = {}  # the record's fields that `_job` settles
        window, recorded = pipeline.plan.preparation.read_window, pipeline.plan.moves.of_view
        self._schedule = Schedule(stream, store, references, sources, window, recorded)

    def run(self, progress: ProgressCallback | None, check: Check | None) -> ScanRecord:
        stream, store, output, preview = self._stream, self._store, self._plan.output, None
        if stream.is_awaited and output.preview:
            pixel, axis = self._pipeline.plan.optics.pixel, self._plan.axis
            preview = LivePreview(output.preview, store, pixel, lambda: self._record().angles, axis)
        monitor = Monitor(stream, store, progress, preview, self._findings)
        may_go_on = self._take_up_earlier_work()
        if check:
            to_come = max((stream.total or 0) - len(store.rows), 0)
            check(self._record(), self._pipeline, to_come, self._plan.files(self._handles))
        if store.is_finished and not (may_go_on and self._has_work()):
            monitor.show_progress()
            return store.finish(self._record())
        job = self._job
        store.begin(self._record(), self._options.shape, stream.total or len(stream.views))
        monitor.show_progress()

        def retrieve() -> None:
            if self._has_work():
                left = stream.total and stream.total - len(store.rows)
                # Awaited views come back whole: for the preview, and since no draft may exist yet.
                shared = job if stream.is_awaited else store.shared(job)
                pool = output.pool(shared, left, self._findings)
                run(monitor.watching(self._schedule.tasks()), pool, monitor.put)

        try:
            retrieve()
        except Renumbered:
            note("The first frames were not the first views, so the scan is begun again.")
            store.start_again()
        changed, unreadable = self._schedule.replaced()
        if unreadable:
            self._findings.add("follow.unreadable", count=len(unreadable))
        store.drop(changed)
        retrieve()
        stream.conclude()
        rows = [store.rows[k] for k in range(len(stream.views))]
        if all(row.failed for row in rows):
            raise InputError(f"No view could be retrieved. The first: {monitor.first_error}")
        if store.is_finished:  # no new view came, so its angles are settled
            store.require_same(self._difference)
        record = self._record(frames=rows)
        findings = [*record.findings, *findings_of(record, record.findings)]
        return store.finish(self._record(findings=findings))

    def example(self, record: ScanRecord) -> Example | None:
        """The first hologram of a view that was retrieved."""
        position = next((k for k, row in enumerate(record.frames) if not row.failed), 0)
        if (view := record.indices[position]) < self._pipeline.count:
            with contextlib.suppress(InputError):
                return Example(position, self._pipeline.prepare(view).holograms[0])
        return None

    def holograms(self) -> Holograms:
        tasks = map(self._schedule.task, range(len(self._stream.views)))
        return Holograms(self._job, list(tasks), self._blur)

    def _pipeline_for(self, sources: list[Source]) -> Pipeline:
        plan, findings = self._plan, self._findings
        if not self._followed or self._followed.views > SAMPLES:
            return Pipeline(
                sources, plan.of_views(sources), plan.angles.of_views(sources), findings
            )
        if plan.refines_flat:
            findings.add("follow.no-pattern")
        elif plan.refines_flat is None:
            note(finding("follow.no-pattern").text)
        return Pipeline(sources, plan.of_views(sources, may_refine_flat=False), None, findings)

    def _take_up_earlier_work(self) -> bool:
        """Refuse it, or keep what still holds of it. Return whether more may be added."""
        store, schedule = self._store, self._schedule
        store.require_same(self._difference)
        failed = [k for k, row in store.rows.items() if row.failed]
        if self._earlier and self._earlier.version != __version__:
            if set(schedule.touched()).difference(failed):
                store.give_up("other inputs")
            if (self._stream.total or len(self._stream.views)) > len(store.rows):
                store.give_up("another release, and lacks some views")
            if failed:
                note(
                    "To try its failed views again, add `overwrite=True`: another release made it."
                )
            return False
        schedule.check_views()
        store.drop(failed)
        schedule.check_references()
        touched = schedule.touched()
        if touched and store.is_finished and not (failed or self._followed):
            store.give_up("other inputs")  # there is nothing to mend, so it is not worth reading
        changed, unreadable = schedule.compare(touched)
        if unreadable or (changed and (not self._followed or len(changed) == len(store.rows))):
            store.give_up("other inputs")
        store.drop(changed)
        return True

    def _difference(self, theirs: StackRecord) -> str:
        """The frames are compared one by one. A followed scan's angles count only at its end."""
        ours, ignored = self._record(), ["inputs"]
        ended = self._stream.ended and theirs.frames and theirs.indices == ours.indices
        if self._followed and not ended:
            ignored += ["views", "angles"]
        if isinstance(theirs, ScanRecord) and theirs.method == ours.method == "nltikh":
            ignored.append("method")  # which may have been "auto"
        return self._plan.difference(theirs, ours, ignored)

    def _has_work(self) -> bool:
        stream = self._stream
        return not stream.ended or any(k not in self._store.rows for k in range(len(stream.views)))

    @functools.cached_property
    def _job(self) -> ViewJob:
        stream = self._stream
        is_whole, has_angles = stream.start is None, self._record().angles is not None
        for_volume = has_angles and (not is_whole or stream.count >= TOMOGRAM_VIEWS)
        how = self._handles, self._plan.refines_focus, is_whole, for_volume, self._earlier
        job, self._chosen = job_for(self._pipeline, *how)
        self._options = job.options
        return job

    def _record(self, **more: Any) -> ScanRecord:
        """Of the views so far."""
        stream, options, earlier = self._stream, self._options, self._earlier
        sources, views = stream.so_far(), stream.views
        angles = self._plan.angles.of_views(sources if stream.ended else sources[:1], stream.length)
        angles = None if angles is None else angles[views]
        references = stamp(Frames.joined([source.references for source in sources]).items)
        identity = {
            "views": array_digest(views),
            "angles": None if angles is None else array_digest(angles),
            "inputs": [len(sources[0].frames), *options.shape, references],
        }
        before = [x for x in earlier.findings if not x.code.startswith(PASSING)] if earlier else []
        fields: dict[str, Any] = vars(self._pipeline.plan.record(options)) | {
            "kind": "scan",
            "inputs": self._plan.inputs.names,
            "channels": options.channels,
            "indices": list(views),
            "angles": angles,
            "labels": self._pipeline.plan.labels(sources[0]),
            "translations": {axis: x[views] for axis, x in sources[0].translations.items()},
            "identity": self._identity | identity,
            "followed": self._followed,
            "acquisition": self._pipeline.plan.acquisition(sources, self._plan.inputs.full_names),
            "findings": list(dict.fromkeys(before + self._findings)),
        }
        return ScanRecord(**fields | self._chosen | more)
