"""A volume in a file: slabs of slices through the driver, and into a store."""

import contextlib
import functools
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from .._errors import note, without_notes
from .._findings import Findings
from .._images.stack import spread_over
from .._io.handles import Handles
from .._io.source import Source
from .._io.spool import Spool
from .._io.writing import check_room, write_picture
from .._plan.slices import VolumePlan
from .._records.values import ScanRecord, SliceRow, VolumeRecord
from .._report.page import Seen
from .._report.pictures import stored_volume_picture
from .._report.summary import notes_on_values, volume_text
from .._report.verdict import Verdict
from .._retrieval.broad import broad_error
from .._run.identity import view_checksums
from .._run.store import Store
from .._tomo.slicer import LEAST_VIEWS, Slicing, slices_of
from .._typing import Progress
from .._version import __version__
from .joint import fit_jointly
from .scan import Holograms
from .storing import fill, scaling_for, tell_the_range
from .tomogram import Tomogram, spool_for

BROAD_SAMPLE = 7  # views; a prime keeps them off a sample's symmetries


class Sliced(NamedTuple):
    record: VolumeRecord
    reasons: tuple[str, ...]  # as this release finds them
    shifts: np.ndarray  # of all views of the input
    seconds: float
    resolution: float | None
    seen: Seen
    scan: ScanRecord | None  # of the input


def make_volume(
    plan: VolumePlan,
    stages: Progress,
    findings: Findings,
    holograms: Callable[[], Holograms] | None = None,
    first: VolumeRecord | None = None,
) -> Sliced:
    """A later step of a time series has the axis, the weights and the range of the `first`."""
    start, output = time.perf_counter(), plan.output
    store = Store[SliceRow](output.path, output.overwrite, findings)
    with Handles() as handles, contextlib.ExitStack() as stage:
        progress = stage.enter_context(stages("slices"))
        given, angles = plan.open(handles, findings)
        store.check_inputs(files := plan.files(handles))
        output.check(files)
        scan = given.record if isinstance(given.record, ScanRecord) else None
        source, slices = plan.of_source(given)
        rows, width, ours = slices.rows, source.frames.shape[1], plan.record(source, angles, slices)
        made_from, slices = view_checksums(scan), slices.like(first) if first else slices

        def later_steps(record: VolumeRecord, spool: Spool | None) -> Iterator[Slicing]:
            """The middle one and the last, since the range is to hold for them too."""
            steps, like = plan.steps(len(angles)), slices.like(record)
            for k in spread_over(len(steps), 3)[1:]:
                own = replace(like, views=steps[k], given=like.given._replace(checks=False))
                with without_notes():
                    tomogram = Tomogram(source, angles, own, spool, Findings(is_trial=True))
                    slicer = tomogram.anchored(tomogram.slicer())
                yield slicer

        def attempt(spool: Spool | None) -> tuple[VolumeRecord, Tomogram]:
            nonlocal progress
            store.renew(lambda theirs: plan.is_outdated(theirs, ours, made_from))
            store.require_same(lambda theirs: plan.difference(theirs, ours))
            earlier = store.earlier if isinstance(store.earlier, VolumeRecord) else None
            failed = [k for k, row in store.rows.items() if row.failed]
            if earlier is None:  # before the long survey, for the narrowest slices that may come
                check_room(output.path, plan.bytes(slices, width))
            elif earlier.version != __version__ and failed:
                store.give_up("another release, and lacks some slices")
            elif earlier.version != __version__ and slices.given.cone and not store.is_finished:
                store.give_up("another release, which took the cone beam for a parallel one")
            resumed = earlier if earlier and earlier.version == __version__ else None
            if plan.joint:  # whose record has the shifts after the fit
                resumed = None
            else:
                store.spare_the_fit()
            tomogram = Tomogram(source, angles, slices, spool, findings, resumed)
            store.drop(failed)
            if earlier and store.is_finished and len(store.rows) == len(rows):
                if progress is not None:
                    progress(len(rows), len(rows))
                return earlier, tomogram
            slicer = tomogram.slicer()
            if plan.joint and holograms:
                stage.close()
                work = holograms(), handles, store.joint_folder(ours.identity), stages, findings
                like = first.joint if first else None
                slicer, fit, shifts = fit_jointly(plan, tomogram, slicer, *work, like)
                tomogram.record = replace(tomogram.record, joint=fit, shifts=shifts)
                progress = stage.enter_context(stages("slices"))
            elif holograms and not resumed:
                broad = _broad_error(holograms(), source, tomogram.record)
                tomogram.record = replace(tomogram.record, broad_error=broad)
            slicer, record = tomogram.anchored(slicer), tomogram.record
            if known := earlier or first:
                scaling = known.scaling
            else:
                scaling = scaling_for(output, chain([slicer], later_steps(record, spool)), rows)
            record = replace(
                record,
                scaling=scaling,
                made_from=made_from,
                scan=scan and replace(scan, probe=scan.probe and {"shape": scan.probe["shape"]}),
                findings=earlier.findings if earlier else list(findings),
                **{name: getattr(ours, name) for name in ("inputs", "settings", "identity")},
            )
            return fill(store, slicer, record, output, handles, progress, findings), tomogram

        with spool_for(source, slices, output.path.parent) as spool:
            record, tomogram = store.attempt(functools.partial(attempt, spool))
            tell_the_range(record, output, findings)
            for text in notes_on_values(record):
                note(text)
            has_failed = Verdict.of(scan, record, findings).has_failed
            is_shown = (output.report or output.summary) and not has_failed
            measures = slices.resolution or (is_shown and len(record.views) >= LEAST_VIEWS)
            shells, resolution = tomogram.measured(has_failed) if measures else (None, None)
            before = None
            if record.joint and record.joint.is_better:
                (before,) = slices_of(tomogram.anchored(tomogram.slicer()), [rows[len(rows) // 2]])
            seen = Seen(shells, before, tomogram.sinogram() if output.report else None)
    seconds, shifts = time.perf_counter() - start, record.shifts_of_all(len(angles))
    store.say_done(output.name, volume_text(rows, record.views, record.symbol, seconds))
    if output.preview is not None:
        write_picture(output.preview, stored_volume_picture(output.path, shifts, shells))
    reasons = tomogram.record.reasons_for(rows)
    return Sliced(record, reasons, shifts, seconds, resolution, seen, scan)


def _broad_error(holograms: Holograms, source: Source, record: VolumeRecord) -> float | None:
    """If δ has a level to be right about, and no other fault, and the plain model holds."""
    job, views = holograms.job, record.views
    is_plain = job.options.unknowns == 1 and job.options.probe is None
    if record.relative or record.reference is not None or record.plan.reasons or not is_plain:
        return None
    some = (views[k] for k in spread_over(len(views), BROAD_SAMPLE + 1)[:-1])
    loaded = ((job.load(holograms.tasks[k]).prepared, source.frames.read(k)) for k in some)
    pairs = ((one.holograms, phase) for one, phase in loaded if not isinstance(one, str))
    return round(broad_error(pairs, job.options), 3)
