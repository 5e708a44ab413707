"""One view, from files to files: what the commands `retrieve` and `focus` do."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, note
from .._io.handles import Handles
from .._io.inputs import InputSet
from .._io.writing import check_picture, check_target, write_picture
from .._options.declarations import FocusFileOptions, RetrieveFileOptions
from .._options.option import Settings
from .._plan.angles import Angles
from .._plan.pipeline import Pipeline, open_views
from .._plan.probe import requested_probe, with_probe
from .._plan.records import description_of
from .._plan.selections import selection
from .._prepare.stage import Prepared
from .._retrieval.choice import Choice
from .._retrieval.focus.refining import find_focus
from .._retrieval.stage import Retrieval
from .reports import note_beam, say_bad_pixels, warn_of_suspects
from .results import check_image_target, focus_of, image_paths, result_of
from .retrieve import note_choice, warn_about

# Is entered for each slow step with its title, and yields a function that takes news of it.
Activity = Callable[[str], contextlib.AbstractContextManager[Callable[[str], None]]]


def _open(
    inputs: list[str], settings: Settings, handles: Handles, as_scan: bool | None
) -> tuple[Pipeline, int]:
    """Also return the view that is wanted."""
    sources = open_views(InputSet.of(inputs, settings), settings, Angles(), handles, as_scan)
    Angles().announce(angles := Angles().of_views(sources))
    pipeline = Pipeline(sources, settings, angles)
    if settings["preview"]:
        check_target(Path(settings["preview"]), pipeline.files)
    return pipeline, selection(settings["view"] or 0, pipeline.count, "view")[0]


def _prepared(pipeline: Pipeline, view: int) -> Prepared:
    prepared = pipeline.prepare(view)
    say_bad_pixels(
        prepared.bad_pixels, prepared.holograms.size * pipeline.plan.preparation.binning**2
    )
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
        pipeline, index = _open(inputs, settings, handles, as_scan=view is not None)
        checked = pipeline.plan.retrieval(settings)
        for channel, path in image_paths(output, checked.channels).items():
            check_image_target(path, channel, pipeline.files)
        if settings["refine_focus"]:
            with activity("Focusing"):
                pipeline.refine_focus(settings, index)
            checked = pipeline.plan.retrieval(settings)
        prepared = _prepared(pipeline, index)
        checked, found = with_probe(pipeline, checked, requested_probe(settings["probe"], checked))
    start = time.perf_counter()
    with activity("Retrieving") as show:

        def watch(step: Any) -> None:
            show(f"step {step.iteration}, binned {step.binning:.0f}×")

        retrieval = Retrieval(dataclasses.replace(checked, callback=watch))
        retrieved = retrieval(prepared.holograms, True, prepared.binned_shifts)
    misfit = f", misfit {retrieved.misfit:.4f} RMS" if np.isfinite(retrieved.misfit) else ""
    note(
        f"Phase from {retrieved.phase.min():.3f} to {retrieved.phase.max():.3f} rad: "
        f"{retrieved.iterations} iterations in {time.perf_counter() - start:.1f} s{misfit}."
    )
    if checked.follows_data:
        note_choice(Choice(retrieved.alpha, retrieved.tv))
    warn_about(retrieved, retrieval.limit)
    description = description_of(checked, pipeline.plan.optics, settings)
    description |= {"inputs": inputs, "view": view}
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
        plain = settings.replace(refine_flat=bool(settings["refine_flat"]))  # a focus needs none
        pipeline, index = _open(inputs, plain, handles, None if view is None else True)
        if view is None and pipeline.count > 1:
            note("The geometry has one distance for each input, so the first view is taken.")
        holograms = _prepared(pipeline, index).holograms
    with activity("Focusing"):
        refinement = find_focus(holograms, pipeline.plan.retrieval(settings), quiet=True)
    if preview:
        write_picture(preview, focus_of(refinement, pipeline.plan.detector_optics).plot())
    if refinement.failure:
        raise InputError(refinement.failure)
    pipeline.refocus(refinement)
