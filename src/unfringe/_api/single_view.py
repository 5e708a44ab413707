"""One view, from files to files: what the commands `retrieve` and `focus` do."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, note, warn
from .._io.handles import Handles
from .._io.writing import check_picture, check_target, write_picture
from .._options.declarations import FocusFileOptions, RetrieveFileOptions
from .._options.option import Settings
from .._plan.selections import selection
from .._prepare.correction import BAD_PIXELS
from .._prepare.stage import Prepared
from .._retrieval.choice import Choice
from .._retrieval.stage import Retrieval
from .find_probe import probe_for, with_probe
from .pipeline import Pipeline, note_beam, open_pipeline, warn_of_suspects
from .results import Focus, channels_of, check_image_target, description_of, image_paths, result_of
from .retrieve import note_choice, warn_about

# Is entered for each slow step with its title, and yields a function that takes news of it.
Activity = Callable[[str], contextlib.AbstractContextManager[Callable[[str], None]]]


def _view(pipeline: Pipeline) -> int:
    return selection(pipeline.plan.settings["view"] or 0, pipeline.plan.count, "view")[0]


def _prepared(pipeline: Pipeline) -> Prepared:
    prepared = pipeline.prepare(_view(pipeline))
    if prepared.bad_pixels:
        warn(f"{prepared.bad_pixels} {BAD_PIXELS} were given weight 0.")
    note_beam(prepared.beam[None])
    if prepared.shifts.any():
        note(f"Shifts in pixels (rows, columns): {prepared.shifts.tolist()}")
    warn_of_suspects(prepared.reasons, "This view is")
    return prepared


def retrieve_file(inputs: list[str], output: Path, activity: Activity, **options: Any) -> None:
    settings = Settings(RetrieveFileOptions, options)
    preview, view = settings["preview"] and Path(settings["preview"]), settings["view"]
    image_paths(output, ())
    if preview:
        check_picture(preview, output)
    with Handles() as handles:
        pipeline = open_pipeline(inputs, settings, handles, as_scan=view is not None)
        checked = pipeline.plan.retrieval()
        for channel, path in image_paths(output, channels_of(checked)).items():
            check_image_target(path, channel, pipeline.files)
        if preview:
            check_target(preview, pipeline.files)
        if settings["refine_focus"]:
            with activity("Focusing"):
                pipeline = pipeline.in_focus(_view(pipeline))
            checked = pipeline.plan.retrieval()
        prepared = _prepared(pipeline)
        found = probe_for(pipeline, checked)
        checked = with_probe(checked, pipeline, found)
    start = time.perf_counter()
    with activity("Retrieving") as show:
        retrieval = Retrieval(
            dataclasses.replace(
                checked,
                callback=lambda step: show(f"step {step.iteration}, binned {step.binning:.0f}×"),
            )
        )
        shifts = prepared.shifts / pipeline.plan.preparation.binning
        retrieved = retrieval(prepared.holograms, True, shifts)
    misfit = f", misfit {retrieved.misfit:.4f} RMS" if np.isfinite(retrieved.misfit) else ""
    note(
        f"Phase from {retrieved.phase.min():.3f} to {retrieved.phase.max():.3f} rad: "
        f"{retrieved.iterations} iterations in {time.perf_counter() - start:.1f} s{misfit}."
    )
    if checked.follows_data:
        note_choice(Choice(retrieved.alpha, retrieved.tv))
    warn_about(retrieved, retrieval.limit)
    description = description_of(checked, pipeline.plan.optics) | {"inputs": inputs, "view": view}
    result = result_of(
        retrieved, prepared.holograms, checked, description | found, prepared.reasons
    )
    result.save(output)
    if preview:
        write_picture(preview, result.plot())


def focus_file(inputs: list[str], activity: Activity, **options: Any) -> None:
    settings = Settings(FocusFileOptions, options)
    preview, view = settings["preview"] and Path(settings["preview"]), settings["view"]
    if preview:
        check_picture(preview)
    with Handles() as handles:
        pipeline = open_pipeline(inputs, settings, handles, None if view is None else True)
        if view is None and pipeline.plan.count > 1:
            note("The geometry has one distance for each input, so the first view is taken.")
        if preview:
            check_target(preview, pipeline.files)
        holograms = _prepared(pipeline).holograms
    with activity("Focusing"):
        refinement = pipeline.focus(holograms)
    if preview:
        numbers = pipeline.plan.detector_optics.fresnel * refinement.scales[:, None]
        write_picture(preview, Focus(numbers, not refinement.failure, None, refinement).plot())
    if refinement.failure:
        raise InputError(refinement.failure)
    pipeline.refocused(refinement)
