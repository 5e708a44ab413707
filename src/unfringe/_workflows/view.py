"""One view: its retrieval, and its way from files to files for `retrieve` and `focus`."""

import contextlib
import dataclasses
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, note
from .._findings import Findings, Reason
from .._io.guard import check_target
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.writing import (
    IMAGE_SUFFIXES,
    check_picture,
    write_image,
    write_picture,
    writing,
)
from .._plan.inputs import InputPlan
from .._plan.selections import selection
from .._prepare.stage import Prepared
from .._records.encoding import encode
from .._records.values import RetrievalRecord, ViewRecord
from .._report.pictures import Origin, focus_picture, view_picture
from .._report.views import bad_pixels, note_beam, note_choice, of_preparation
from .._retrieval.choice import Choice
from .._retrieval.focus.refining import find_focus
from .._retrieval.options import Options
from .._retrieval.result import Outcome, Retrieved
from .._retrieval.stage import Retrieval
from .._run.views import diagnostics_of
from .pipeline import Pipeline
from .probe import with_probe

SHOWN = 700  # pixels on a side; a result keeps about this much of its hologram, to draw it
# Is entered for each slow step with its title, and yields a function that takes news of it.
Activity = Callable[[str], contextlib.AbstractContextManager[Callable[[str], None]]]


def concluded(
    retrieved: Retrieved,
    holograms: Any,
    options: Options,
    record: RetrievalRecord,
    findings: Findings,
    reasons: Sequence[Reason] = (),
    view: int | None = None,
) -> Origin:
    """Say what is to be said of a retrieval, and keep what its picture and its file need."""
    findings.take(retrieved.of_input + retrieved.of_outcome)
    if options.follows_data:
        note_choice(Choice(retrieved.alpha, retrieved.tv))
    step = max(1, round(min(options.shape) / SHOWN))
    sample = holograms[0, ::step, ::step] * 1  # a copy, since the caller may reuse its array
    beam = None if options.probe is None else np.angle(options.probe[0, ::step, ::step])
    used = {"alpha": (retrieved.alpha, *options.alpha[1:]), "tv": retrieved.tv, "view": view}
    fields: dict[str, Any] = vars(record) | used | {"findings": record.findings + findings}
    return Origin(
        ViewRecord(**fields | diagnostics_of(retrieved, reasons)), options.channels, sample, beam
    )


def save(outcome: Outcome, origin: Origin, path: Path) -> None:
    for channel, target in _image_paths(path, origin.channels).items():
        _check_image_target(target, channel)
        record = dataclasses.replace(
            origin.record, kind=channel, units="rad" if channel == "phase" else "1"
        )
        with writing(target):
            write_image(target, to_numpy(getattr(outcome, channel)), encode(record), record.pixel)
        note(f"Wrote {target}.")


def _image_paths(path: Path, channels: tuple[str, ...]) -> dict[str, Path]:
    if path.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{path} is not a .tif or .npy file. Name one of those.")
    return {c: path if c == "phase" else path.with_stem(f"{path.stem}_{c}") for c in channels}


def _check_image_target(path: Path, channel: str, inputs: Iterable[Path] = ()) -> None:
    """The caller named the phase's file. The absorption's name is ours, and may be taken."""
    check_target(path, inputs)
    if channel != "phase" and path.exists():
        with contextlib.suppress(InputError), Handles() as handles:
            if open_source(path, handles).record is not None:
                return
        raise InputError(f"{path} exists, and is not Unfringe's. Choose another output.")


def open_pipeline(
    plan: InputPlan, handles: Handles, as_scan: bool | None, may_refine_flat: bool = True
) -> Pipeline:
    sources = plan.open(handles, as_scan, findings := Findings())
    angles = plan.angles.of_views(sources)
    return Pipeline(sources, plan.of_views(sources, may_refine_flat), angles, findings)


def _wanted(plan: InputPlan, pipeline: Pipeline, handles: Handles) -> int:
    if plan.preview:
        check_target(plan.preview, plan.files(handles))
    return selection(plan.view or 0, pipeline.count, "view")[0]


def _prepared(pipeline: Pipeline, view: int) -> Prepared:
    prepared = pipeline.prepare(view)
    pixels = prepared.holograms.size * pipeline.plan.preparation.binning**2
    pipeline.findings.take(bad_pixels(prepared.bad_pixels, pixels))
    note_beam(prepared.beam[None])
    if prepared.shifts.any():
        note(f"Shifts in pixels (rows, columns): {prepared.shifts.tolist()}")
    pipeline.findings.take(of_preparation(prepared.reasons, "This view is"))
    return prepared


def retrieve_file(plan: InputPlan, output: Path, activity: Activity) -> None:
    _image_paths(output, ())
    if plan.preview:
        check_picture(plan.preview, output)
    with Handles() as handles:
        pipeline = open_pipeline(plan, handles, as_scan=plan.view is not None)
        view = _wanted(plan, pipeline, handles)
        for channel, path in _image_paths(output, pipeline.retrieval().channels).items():
            _check_image_target(path, channel, plan.files(handles))
        if plan.refines_focus:
            with activity("Focusing"):
                pipeline.refine_focus(view)
        prepared = _prepared(pipeline, view)
        options, probe = with_probe(pipeline, pipeline.retrieval(), pipeline.plan.probe())
    start = time.perf_counter()
    with activity("Retrieving") as show:

        def watch(step: Any) -> None:
            show(f"step {step.iteration}, binned {step.binning:.0f}×")

        retrieval = Retrieval(dataclasses.replace(options, callback=watch))
        retrieved = retrieval(prepared.holograms, True, prepared.binned_shifts)
    misfit = f", misfit {retrieved.misfit:.4f} RMS" if np.isfinite(retrieved.misfit) else ""
    note(
        f"Phase from {retrieved.phase.min():.3f} to {retrieved.phase.max():.3f} rad: "
        f"{retrieved.iterations} iterations in {time.perf_counter() - start:.1f} s{misfit}."
    )
    record = dataclasses.replace(
        pipeline.plan.record(options), inputs=plan.inputs.names, probe=probe
    )
    how = options, record, pipeline.findings, prepared.reasons, plan.view
    origin = concluded(retrieved, prepared.holograms, *how)
    save(retrieved, origin, output)
    if plan.preview:
        write_picture(plan.preview, view_picture(retrieved, origin))


def focus_file(plan: InputPlan, activity: Activity) -> None:
    if plan.preview:
        check_picture(plan.preview)
    with Handles() as handles:
        as_scan = None if plan.view is None else True
        pipeline = open_pipeline(plan, handles, as_scan, bool(plan.refines_flat))
        view = _wanted(plan, pipeline, handles)
        if plan.view is None and pipeline.count > 1:
            note("The geometry has one distance for each input, so the first view is taken.")
        holograms = _prepared(pipeline, view).holograms
    with activity("Focusing"):
        refinement = find_focus(holograms, pipeline.retrieval(), pipeline.findings, quiet=True)
    if plan.preview:
        write_picture(
            plan.preview, focus_picture(refinement, pipeline.plan.detector_optics.fresnel)
        )
    if refinement.failure:
        raise InputError(refinement.failure.text)
    pipeline.refocus(refinement)
