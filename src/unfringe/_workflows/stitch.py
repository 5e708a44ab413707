"""`stitch`: volumes that were scanned at several heights, through their arrangement into one."""

import itertools
import time
from dataclasses import replace

import numpy as np

from .._errors import InputError, note
from .._findings import Findings
from .._io.handles import Handles
from .._io.source import Source
from .._io.writing import write_picture
from .._plan.stitch import StitchPlan
from .._records.values import Part, VolumeRecord
from .._report.pictures import stored_volume_picture
from .._run.identity import stamp
from .._tomo.stitching import Arrangement, Stitcher, arranged
from .._typing import ProgressCallback
from .storing import write_volume

MOST_CONTRAST = 1.25  # of one part over the next


def stitch_volumes(
    plan: StitchPlan, progress: ProgressCallback | None, findings: Findings
) -> VolumeRecord:
    start, output = time.perf_counter(), plan.output
    with Handles() as handles:
        names, sources, records = map(list, zip(*plan.open(handles), strict=True))
        tops = None
        if (voxel := records[0].spacing) and all(x.place is not None for x in records):
            tops = np.array([record.top for record in records]) / voxel[0]
        tops = tops if tops is not None and np.ptp(tops) >= 1 else None
        if (found := arranged([source.frames for source in sources], tops)) is None:
            raise InputError(
                "The volumes record no heights, and their slices do not all overlap. Give volumes "
                "of scans with a vertical translation, or with more overlap."
            )
        names, sources, records = ([x[k] for k in found.order] for x in (names, sources, records))
        if tops is not None and found.recorded is None:
            findings.add("stitch.record")
        _tell(found, names, sources, findings)
        slicer = Stitcher([source.frames for source in sources], found.places, found.levels)
        record = _record(found, names, records, slicer, findings)
        record = replace(record, identity={"inputs": [stamp(x.frames.items) for x in sources]})
        files = sorted(handles.opened)
        record, store = write_volume(slicer, record, output, files, handles, progress, findings)
    seconds = time.perf_counter() - start
    store.say_done(output.name, f"{slicer.count} slices of {record.symbol} in {seconds:.1f} s")
    if output.preview is not None:
        write_picture(output.preview, stored_volume_picture(output.path, record.shifts, None))
    return record


def _tell(found: Arrangement, names: list[str], sources: list[Source], findings: Findings) -> None:
    """How well each part agrees with the one above it."""
    steps, levels = np.diff(found.places, axis=0), np.diff(found.levels)
    ends = found.places[:, 0] + [len(source.frames) for source in sources]
    for k, (upper, lower) in enumerate(itertools.pairwise(names)):
        top, (lag, down, right) = found.places[k + 1, 0], steps[k]
        if (match := found.matches[k]) is None:
            gap = top - ends[: k + 1].max()  # a short part may lie within a longer one
            code = "stitch.gap" if gap > 0.5 else "stitch.unmatched"
            findings.add(code, upper=upper, lower=lower, count=round(gap))
            continue
        overlap = ends[k : k + 2].min() - top
        off = "" if found.recorded is None else f" ({np.diff(found.recorded)[k]:.2f} by its record)"
        note(
            f"{lower} begins {lag:.2f} slices below {upper}{off}, and lies {down:+.2f} and "
            f"{right:+.2f} voxels aside. In their {overlap:.0f} common slices, their details "
            f"correlate by {match.correlation:.2f}, and their levels differed by {levels[k]:.2g}."
        )
        if (ratio := max(match.contrast, 1 / match.contrast)) > MOST_CONTRAST:
            findings.add("stitch.differs", upper=upper, lower=lower, share=ratio - 1)


def _record(
    found: Arrangement,
    names: list[str],
    records: list[VolumeRecord],
    slicer: Stitcher,
    findings: Findings,
) -> VolumeRecord:
    """A fault of any part marks the whole."""
    first, correlations = (
        records[0],
        [None, *(x and round(x.correlation, 3) for x in found.matches)],
    )
    if reasons := tuple(dict.fromkeys(x for record in records for x in record.plan.reasons)):
        findings.add("marked", reasons=", ".join(reasons))
    each = zip(names, records, found.places.tolist(), found.levels, correlations, strict=True)
    return VolumeRecord(
        **{x: getattr(first, x) for x in ("kind", "channels", "quantity", "units", "geometry")},
        pixel_aspect=first.pixel_aspect,
        relative=any(record.relative for record in records) or first.relative,
        inputs=names,
        indices=list(range(slicer.count)),
        axis=(slicer.size - 1) / 2,
        tilt=0.0,
        views=[],
        shifts=np.zeros((0, 2)),
        plan=replace(first.plan, offsets=np.zeros(0), reasons=reasons, gaps=[], residuals=None),
        place=None if first.place is None else first.top,
        parts=[
            Part(name, record.raw_files, tuple(place), float(level), correlation)
            for name, record, place, level, correlation in each
        ],
        findings=list(findings),
    )
