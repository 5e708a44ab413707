"""A volume in a file: slabs of slices through the driver, and into a store."""

import contextlib
import dataclasses
import functools
import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._errors import note
from .._findings import Finding, Findings, finding
from .._images.stack import spread_over
from .._io.handles import Handles
from .._io.source import Source
from .._io.spool import Spool
from .._io.writing import check_room, write_picture
from .._plan.slices import VolumePlan
from .._records.scaling import TAILS, Scaling
from .._records.values import ScanRecord, SliceRow, VolumeRecord
from .._report.page import Seen
from .._report.pictures import stored_volume_picture
from .._report.summary import notes_on_values, volume_text
from .._report.verdict import Verdict
from .._retrieval.broad import broad_error
from .._run.driver import run
from .._run.identity import view_checksums
from .._run.job import Entry
from .._run.slabs import SlabJob
from .._run.store import Store
from .._tomo.slicer import LEAST_VIEWS, Slicing, slabs_of, slices_of
from .._typing import Progress
from .._version import __version__
from .joint import fit_jointly
from .scan import Holograms
from .tomogram import Tomogram, spool_for

BROAD_SAMPLE = 7  # views; a prime keeps them off a sample's symmetries
RANGE_SAMPLE = 96  # slices, in which a range is found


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
) -> Sliced:
    start, output = time.perf_counter(), plan.output
    store = Store[SliceRow](output.path, output.overwrite, findings)
    with Handles() as handles, contextlib.ExitStack() as stage:
        progress = stage.enter_context(stages("slices"))
        source, angles = plan.open(handles, findings)
        store.check_inputs(files := plan.files(handles))
        output.check(files)
        slices = plan.of_views(source.frames.shape, source.geometry, source.record)
        rows, width, ours = slices.rows, source.frames.shape[1], plan.record(source, angles, slices)

        made_from = view_checksums(source.record)

        def show() -> None:
            if progress is not None:
                progress(len(store.rows), len(rows))

        def put(entries: list[Entry]) -> None:
            for entry in store.written(entries):
                store.put(entry)
                show()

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
            resumed = earlier if earlier and earlier.version == __version__ else None
            if plan.joint:  # whose record has the shifts after the fit
                resumed = None
            else:
                store.spare_the_fit()
            tomogram = Tomogram(source, angles, slices, spool, findings, resumed)
            store.drop(failed)
            if earlier and store.is_finished and len(store.rows) == len(rows):
                show()
                return earlier, tomogram
            slicer = tomogram.slicer()
            if plan.joint and holograms:
                stage.close()
                work = holograms(), handles, store.joint_folder(ours.identity), stages, findings
                slicer, fit, shifts = fit_jointly(plan, tomogram, slicer, *work)
                tomogram.record = dataclasses.replace(tomogram.record, joint=fit, shifts=shifts)
                progress = stage.enter_context(stages("slices"))
            elif holograms and not resumed:
                broad = _broad_error(holograms(), source, tomogram.record)
                tomogram.record = dataclasses.replace(tomogram.record, broad_error=broad)
            slicer = tomogram.anchored(slicer)
            scaling = (
                earlier.scaling if earlier else plan.scaling or _scaling(slicer, rows, plan.bits)
            )
            known = {name: getattr(ours, name) for name in ("inputs", "settings", "identity")}
            known["findings"] = earlier.findings if earlier else list(findings)
            record = dataclasses.replace(
                tomogram.record, scaling=scaling, made_from=made_from, **known
            )
            store.begin(record, (slicer.size, slicer.size), len(rows))
            show()
            if slabs := slabs_of(rows, slicer.height, store.rows):
                job = store.shared(SlabJob(slicer, record, handles))
                run(slabs, output.pool(job, len(slabs), findings), put)
            if scaling:
                done = [store.rows[k] for k in range(len(rows))]
                clipped = float(np.mean([row.clipped for row in done]))
                record = dataclasses.replace(record, clipped=clipped, frames=done)
                every = dict.fromkeys([*record.findings, *_of_clipping(record, plan)])
                record = dataclasses.replace(record, findings=list(every))
            return store.finish(record), tomogram

        with spool_for(source, slices, output.path.parent) as spool:
            record, tomogram = store.attempt(functools.partial(attempt, spool))
            if record.scaling:
                text = record.scaling.text(record.symbol)
                note(f"Stored in {text}. {record.clipped:.3%} of the voxels are clipped.")
                findings.take(_of_clipping(record, plan))
            for text in notes_on_values(record):
                note(text)
            scan = source.record if isinstance(source.record, ScanRecord) else None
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


def _scaling(slicer: Slicing, rows: list[int], bits: int | None) -> Scaling | None:
    if bits is None:
        return None
    slabs = slabs_of(rows, slicer.height)
    count = min(len(slabs), RANGE_SAMPLE // slicer.height)
    chosen = (slabs[(2 * k + 1) * len(slabs) // (2 * count)] for k in range(count))
    return Scaling.found(bits, slices_of(slicer, [row for slab in chosen for row in slab.values()]))


def _of_clipping(record: VolumeRecord, plan: VolumePlan) -> list[Finding]:
    scaling, clipped = record.scaling, record.clipped or 0
    if scaling is None:
        return []
    low, high = scaling.range
    if plan.scaling:
        total, lost = np.sum([(row.total, row.lost) for row in record.frames], axis=0)
        return [finding("range-ruins", low=low, high=high)] if lost * total > total**2 / 2 else []
    is_much = clipped > 5 * TAILS[scaling.bits]
    return [finding("clipped", percent=100 * clipped, low=low, high=high)] if is_much else []
