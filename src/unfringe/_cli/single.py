"""`unfringe retrieve` and `unfringe focus`, which work on one view."""

import time
from pathlib import Path

import numpy as np

from .._errors import InputError, log, warn
from .._io import record
from .._io.writing import IMAGE_SUFFIXES, check_target, write_image, writing
from .._retrieval import doubt
from .._scan import parsing
from .._scan.pipeline import Pipeline, facts_of
from .._scan.settings import Settings
from . import pictures, terminal


def _holograms(pipeline: Pipeline, view: int | None) -> np.ndarray:
    prepared = pipeline.prepare(parsing.selection(view or 0, pipeline.views, "view")[0])
    if prepared.bad_pixels:
        warn(f"{prepared.bad_pixels} dead, hot or non-finite pixel(s) were given weight 0.")
    if prepared.shifts.any():
        log.info(f"Shifts in pixels (rows, columns): {prepared.shifts.tolist()}")
    return prepared.holograms


def run_retrieve(
    inputs: list[str],
    output: Path,
    settings: Settings,
    view: int | None,
    refine_focus: bool,
    preview: Path | None,
) -> None:
    if output.suffix.lower() not in IMAGE_SUFFIXES:
        raise InputError(f"{output} is not a .tif or .npy file. Name one of those.")
    pictures.check_name(preview, output)
    pipeline = Pipeline(inputs, settings, as_scan=view is not None)
    outputs = {"phase": output, "absorption": output.with_stem(f"{output.stem}_absorption")}
    for path in [*(outputs[channel] for channel in pipeline.channels), *filter(None, [preview])]:
        check_target(path, pipeline.files)
    holograms = _holograms(pipeline, view)
    if refine_focus:
        with terminal.activity("Focusing"):
            pipeline.refine_focus(holograms)
    start = time.perf_counter()
    with terminal.activity("Retrieving") as show:
        retrieve = pipeline.retriever(
            lambda step: show(f"step {step.iteration}, binned {step.binning:.0f}×")
        )
        result = retrieve(holograms)
    misfit = f", misfit {result.misfit:.4f} RMS" if np.isfinite(result.misfit) else ""
    log.info(
        f"Phase from {result.phase.min():.3f} to {result.phase.max():.3f} rad: {result.iterations} "
        f"iterations in {time.perf_counter() - start:.1f} s{misfit}."
    )
    if not result.converged:
        warn(
            "The retrieval did not converge within the iteration limit. Raise --max-iter, "
            "or loosen --tol."
        )
    if result.doubtful:
        warn(f"The image is doubtful: the misfit left is far above the noise. {doubt.ADVICE}")
    pixel = pipeline.geometry().get("effective_pixel")
    for channel in pipeline.channels:
        content = pipeline.description() | {
            "kind": channel,
            "inputs": inputs,
            "view": view,
            **facts_of(result),
        }
        content["units"] = "rad" if channel == "phase" else "1"
        with writing(outputs[channel]):
            write_image(outputs[channel], getattr(result, channel), record.encode(content), pixel)
        log.info(f"Wrote {outputs[channel]}.")
    if preview is not None:
        pictures.draw_view(preview, holograms[0], result, pixel, "absorption" in pipeline.channels)


def run_focus(
    inputs: list[str], settings: Settings, view: int | None, preview: Path | None
) -> None:
    pictures.check_name(preview)
    pipeline = Pipeline(inputs, settings, as_scan=None if view is None else True)
    if preview is not None:
        check_target(preview, pipeline.files)
    guess, holograms = pipeline.optics.fresnel, _holograms(pipeline, view)
    with terminal.activity("Focusing"):
        result = pipeline.focus(holograms)
    if preview is not None:
        first = np.flatnonzero(np.isfinite(guess))[0]
        best = pipeline.optics.fresnel.flat[first] if result.found else None
        pictures.draw_focus(preview, result._series, guess.flat[first], best)
    if not result.found:
        raise InputError(result._failure)
    for line in pipeline.optics.lines():
        log.info(f"Refined: {line}")
