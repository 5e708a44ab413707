"""One run of a scan, finished or followed: plan it, take up earlier work, and do the rest."""

import contextlib
import math
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, note, warn
from .._io.handles import Handles
from .._io.inputs import InputSet, announce
from .._io.record import Content
from .._io.source import Source
from .._options.option import Settings
from .._physics.units import quantity
from .._plan.angles import Angles
from .._plan.method import method_for
from .._plan.moves import are_apart
from .._plan.pipeline import SAMPLES, Pipeline, open_views
from .._plan.probe import requested_probe, suggest_probe, with_probe
from .._plan.records import description_of, difference, scan_record, scan_request
from .._plan.selections import OpenSelection, selection
from .._retrieval.choice import choice_of
from .._retrieval.focus.checking import OUT_OF_FOCUS
from .._run.driver import run
from .._run.references import References, count_of, names_so_far
from .._run.schedule import Schedule
from .._run.store import Blueprint, Store
from .._run.stream import LiveStream, Renumbered, Stream
from .._run.views import ViewJob, blank_diagnostics
from .._typing import ProgressCallback
from .._version import __version__
from .html_report import Example
from .monitor import LivePreview, Monitor
from .outputs import Targets, pool_for
from .retrieve import note_choice

LEAST_VIEWS = 16  # with angles, that are taken to be meant for slices
SAMPLE_WAIT = 1.0  # seconds that a followed scan's first view waits for others to choose with


class Plans(NamedTuple):
    """What is to follow the scan."""

    check: Callable[[Blueprint, int, list[Path]], None] | None = None  # views to come, files read
    axis: float | None = None  # for the preview's slice
    wants_example: bool = False


class ScanRun:
    """What holds for all views is learnt from a whole scan, or from a followed one's first views.

    Earlier work is continued as it was begun, whether or not this run follows.
    """

    def __init__(
        self,
        inputs: InputSet,
        settings: Settings,
        handles: Handles,
        store: Store,
        targets: Targets,
        plans: Plans,
        warnings: list[str],
    ) -> None:
        """`warnings` gets those of this run, for the record."""
        self._plans, self._warnings = plans, warnings
        self._inputs, self._settings, self._handles, self._store = inputs, settings, handles, store
        self._angles = Angles.of(settings["angles"], settings["angle_unit"])
        self._earlier = store.earlier or {}
        self._followed: Content = dict(self._earlier.get("followed", {}))
        self._stream = self._follow() if settings["follow"] else self._open()
        self._references = References(self._followed["references"] if settings["follow"] else None)
        count = min(self._followed.get("views", self._stream.count), self._stream.count)
        sources = self._references.at_the_start([s.first(count) for s in self._stream.sources])
        self._pipeline = pipeline = self._pipeline_for(sources)
        store.check_inputs(pipeline.files)
        targets.check(pipeline.files)
        self._preview, self._options = targets.preview, pipeline.plan.retrieval(settings)
        if settings["refine_focus"]:
            pipeline.refine_focus(settings)
            self._options = pipeline.plan.retrieval(settings)
        self._probe = requested_probe(settings["probe"], self._options)
        self._request = scan_request(pipeline.plan, self._options, settings, sources, self._probe)
        self._findings: Content = {"followed": self._followed} if self._followed else {}
        window = pipeline.plan.preparation.read_window
        recorded = pipeline.plan.moves.of_view
        self._schedule = Schedule(self._stream, store, self._references, sources, window, recorded)

    def run(self, client: object, progress: ProgressCallback | None) -> Content:
        """Return the output's record."""
        stream, store = self._stream, self._store
        preview, pixel = None, self._pipeline.plan.optics.pixel
        if stream.live and self._preview:
            preview = LivePreview(self._preview, store, pixel, self._view_angles, self._plans.axis)
        monitor = Monitor(stream, store, progress, preview)
        may_go_on = self._take_up_earlier_work()
        if self._plans.check:
            to_come = max((stream.total or 0) - len(store.rows), 0)
            self._plans.check(self._blueprint(), to_come, self._pipeline.files)
        if store.is_finished and not (may_go_on and self._has_work()):
            monitor.show_progress()
            return store.finish(self._blueprint())
        job = self._job()
        store.begin(self._blueprint(), stream.total or len(stream.views))
        monitor.show_progress()

        def retrieve() -> None:
            if self._has_work():
                left = stream.total and stream.total - len(store.rows)
                tasks = monitor.watching(self._schedule.tasks())
                shared = job if stream.live else store.shared(job)  # the preview needs the images
                run(tasks, pool_for(shared, client, self._settings, left), monitor.put)

        try:
            retrieve()
        except Renumbered:
            note("The first frames were not the first views, so the scan is begun again.")
            store.start_again()
        if isinstance(stream, LiveStream):  # its frames may have been replaced meanwhile
            self._schedule.check_views()
            changed, unreadable = self._schedule.compare(self._schedule.touched())
            if unreadable:
                warn(f"{len(unreadable)} view(s) are kept, though their frames are unreadable now.")
            store.drop(changed)
            retrieve()
            self._say_how_it_ended(stream)
        if all(store.rows[k]["failed"] for k in range(len(stream.views))):
            raise InputError(f"No view could be retrieved. The first: {monitor.first_error}")
        if store.is_finished:  # no new view came, so its angles are settled
            store.require_same(self._difference)
        return store.finish(self._blueprint())

    def example(self, content: Content) -> Example | None:
        """The first hologram of a view that was retrieved, for a report."""
        for position in np.flatnonzero(~content["frames"]["failed"])[:1].tolist():
            if (view := content["indices"][position]) < self._pipeline.count:
                with contextlib.suppress(InputError):
                    return Example(position, self._pipeline.prepare(view).holograms[0])
        return None

    def _view_angles(self) -> np.ndarray | None:
        return self._blueprint().content["angles"]

    def _pipeline_for(self, sources: list[Source]) -> Pipeline:
        settings = self._settings
        if not self._followed or self._followed["views"] > SAMPLES:
            return Pipeline(sources, settings, self._angles.of_views(sources))
        if settings["refine_flat"] is not False:
            (warn if settings["refine_flat"] else note)(
                "A followed scan goes without `refine_flat`, which needs views from all angles."
            )
        return Pipeline(sources, settings.replace(refine_flat=False), None)

    def _open(self) -> Stream:
        sources = open_views(self._inputs, self._settings, self._angles, self._handles, True)
        self._angles.announce(self._angles.of_views(sources))
        return Stream(sources, selection(self._settings["views"], len(sources[0].frames), "views"))

    def _follow(self) -> LiveStream:
        inputs, angles, followed = self._inputs, self._angles, self._followed
        if not all(isinstance(spec, str) for spec in inputs.specs):
            raise InputError(
                "An array does not grow. Give files or folders, or leave out `follow`."
            )
        if (timeout := quantity(self._settings["timeout"], "time", "timeout")) <= 0:
            raise InputError(f"`timeout` is {self._settings['timeout']!r}. Give a time above zero.")
        wanted = OpenSelection(self._settings["views"])
        listed = None if angles.listed is None else len(angles.listed)
        stream = LiveStream(
            inputs, self._handles, timeout, wanted, listed, bool(angles.span), angles.check_so_far
        )
        if self._earlier.get("kind") == "scan" and not followed:  # it had all its views
            followed["views"] = self._earlier["identity"]["inputs"][0]
        done = [row["index"] + 1 for row in self._store.rows.values()]
        stream.wait_for(SAMPLES, SAMPLE_WAIT, max([followed.get("views", 0), *done]))
        if self._settings["shifts"] is not None or are_apart(stream.so_far()):
            stream.wait_for(SAMPLES, math.inf, 0)  # which show how the record is to be read
        announce(stream.so_far())
        followed.setdefault("views", min(stream.count, SAMPLES))
        if len(followed.get("references", ())) != len(stream.sources):
            followed["references"] = names_so_far(stream.sources)
        return stream

    def _take_up_earlier_work(self) -> bool:
        """Refuse it, or keep what still holds of it. Return whether more may be added."""
        store, schedule = self._store, self._schedule
        store.require_same(self._difference)
        failed = [k for k, row in store.rows.items() if row["failed"]]
        if self._earlier.get("version", __version__) != __version__:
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

    def _difference(self, theirs: Content) -> str:
        """The frames are compared one by one. A followed scan's angles count only at its end."""
        ours = self._blueprint().content
        ended = self._stream.ended and "frames" in theirs and theirs["indices"] == ours["indices"]
        growing = ["views", "angles"] if self._followed and not ended else []
        alike = ["method"] * (theirs.get("method") == ours["method"] == "nltikh")  # as by "auto"
        return difference(theirs, ours, self._settings, ["inputs", *growing, *alike])

    def _has_work(self) -> bool:
        stream = self._stream
        return not stream.ended or any(k not in self._store.rows for k in range(len(stream.views)))

    def _is_tomogram(self) -> bool:
        has_angles = self._view_angles() is not None
        return has_angles and (self._stream.live or self._stream.count >= LEAST_VIEWS)

    def _job(self) -> ViewJob:
        """Choose the method, its weights and the probe, or keep those of the earlier work."""
        pipeline, options, earlier = self._pipeline, self._options, self._earlier
        method = method_for(pipeline, options, self._settings, earlier, self._is_tomogram())
        misfocus = method.misfocus
        reasons = [OUT_OF_FOCUS] if misfocus and not self._settings["refine_focus"] else []
        if reasons:
            warn(misfocus)
        if options.follows_data:
            note_choice(choice_of(method.options))
        options = method.options
        self._findings |= method.recorded()
        if method.fallback and not earlier:
            suggest_probe(pipeline, options)
        probe = earlier.get("probe") if earlier else self._probe
        self._options, found = with_probe(pipeline, options, probe, trusted=bool(earlier))
        self._findings |= found | ({"noise_blur": pipeline.noise_blur()} if options.blur else {})
        patterns = [correction.pattern for correction in pipeline.preparer.corrections]
        self._findings["fixed_pattern"] = [
            float(f"{x.std():.3g}") for x in patterns if x is not None
        ]
        if convention := pipeline.preparer.plan.convention:
            self._findings["displaced"] = convention.settled
        return ViewJob(pipeline.preparer, self._options, self._handles, reasons, method.fallback)

    def _blueprint(self) -> Blueprint:
        """Of the views so far."""
        stream, options, sources = self._stream, self._options, self._stream.so_far()
        angles = self._angles.of_views(sources if stream.ended else sources[:1], stream.length)
        content = description_of(options, self._pipeline.plan.optics, self._settings)
        content |= scan_record(self._request, options, sources, stream.views, angles)
        content |= {"inputs": self._inputs.names} | self._findings
        content["warnings"] = list(
            dict.fromkeys(self._earlier.get("warnings", []) + self._warnings)
        )
        return Blueprint(content, options.shape, blank_diagnostics(options.count))

    def _say_how_it_ended(self, stream: LiveStream) -> None:
        stream.say_how_it_ended()
        if not stream.views:
            raise InputError("None of the `views` came. Choose others.")
        self._angles.announce(self._angles.of_views(stream.so_far(), stream.length))
        if count_of(names_so_far(stream.sources)) > count_of(self._followed["references"]):
            warn(
                "Each view was corrected with the darks and flats that came before it. Later ones "
                "may give a better image. For those, add `overwrite=True` and leave out `follow`."
            )
