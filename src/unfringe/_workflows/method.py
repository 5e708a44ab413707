"""A scan's method and its regularization: chosen from a few views, or those of earlier work."""

import contextlib
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, note
from .._findings import Reason
from .._images.spectra import TILE
from .._images.stack import spread_over
from .._io.handles import Handles
from .._records.values import Fallback, ScanRecord
from .._report.views import note_choice
from .._retrieval.cheaper import cheapest
from .._retrieval.choice import Choice, choice_of, chosen
from .._retrieval.focus.checking import FocusCheck
from .._retrieval.grids import is_short
from .._retrieval.options import Options
from .._run.views import ViewJob
from .pipeline import Pipeline
from .probe import suggest_probe, with_probe

TOMOGRAM_VIEWS = 16  # with angles, that are taken to be meant for slices
TRIED, LEAST_VIEWS = 3, 8  # the trial retrieves its views twice, so for a few more it cannot pay


class Chosen(NamedTuple):
    options: Options
    fallback: Options | None  # NLTikh, for a view that a cheaper method does not fit
    focus: FocusCheck


def job_for(
    pipeline: Pipeline,
    handles: Handles,
    is_refocused: bool,
    is_whole: bool,
    for_volume: bool,
    earlier: ScanRecord | None = None,
) -> tuple[ViewJob, dict[str, Any]]:
    """Choose the method, its weights and the probe. Also return the record's fields on those."""
    asked = pipeline.retrieval()
    if blur_left := earlier.blur_left if earlier else asked.blur if for_volume else None:
        note("The views keep the detector's blur. Denoised slices undo it, in 3-D.")
        pipeline.plan = pipeline.plan.without_blur()
        asked = pipeline.retrieval()
    options, fallback, focus = _method_for(pipeline, asked, earlier, is_whole, for_volume)
    reasons = []
    if focus.finding and not is_refocused:
        pipeline.findings.take([focus.finding])
        reasons.append(Reason.OUT_OF_FOCUS)
    if asked.follows_data:
        note_choice(choice_of(options))
    if fallback and not earlier:
        suggest_probe(pipeline, options)
    probe = earlier.probe if earlier else pipeline.plan.probe()
    options, probe = with_probe(pipeline, options, probe, trusted=bool(earlier))
    preparer, convention = pipeline.preparer, pipeline.preparer.plan.convention
    patterns = (correction.pattern for correction in preparer.corrections)
    return ViewJob(preparer, options, handles, reasons, fallback), {
        "probe": probe,
        "shows_focus": focus.is_possible or is_refocused,
        "fallback": fallback and Fallback(*choice_of(fallback)),
        "blur_left": blur_left or None,
        "fixed_pattern": [float(f"{x.std():.3g}") for x in patterns if x is not None],
        "displaced": convention and convention.settled,
    }


def _method_for(
    pipeline: Pipeline,
    options: Options,
    earlier: ScanRecord | None,
    is_whole: bool,
    for_volume: bool,
) -> Chosen:
    """`options` are the settings' own. With `method="auto"`, those are NLTikh's.

    Unless the scan `is_whole`, its views show the sample from one side, and allow no trial.
    """
    has_views = earlier or (is_whole and pipeline.count >= LEAST_VIEWS)
    linear = list(_linear_methods(pipeline, options)) if has_views else []
    choices, focus = pipeline.survey([] if earlier else [options, *linear], options, for_volume)
    if earlier:
        used = next((one for one in linear if one.method == earlier.method), options)
        if used.follows_data:
            used = chosen(used, Choice(tuple(earlier.alpha[0]), earlier.tv))
        fallback = chosen(options, Choice(**vars(earlier.fallback))) if earlier.fallback else None
        return Chosen(used, fallback, focus)
    own, *linear = (
        chosen(one, choice) if one.follows_data else one
        for one, choice in zip([options, *linear], choices, strict=True)
    )
    views = _tried(pipeline) if linear else []
    if cheaper := views and cheapest(views, own, linear):
        note(
            f"The linear `method='{cheaper.method}'` gives as good a denoised volume as NLTikh, "
            "and is used. A view that it does not fit gets NLTikh."
        )
        return Chosen(cheaper, own, focus)
    if pipeline.plan.is_method_open:
        note(f"NLTikh is used{', since no linear method gives as good a volume' if views else ''}.")
    return Chosen(own, None, focus)


def _linear_methods(pipeline: Pipeline, options: Options) -> Iterator[Options]:
    """That may stand in for NLTikh, the cheapest first."""
    is_plain = options.unknowns == 1 and not pipeline.plan.needs_nltikh
    if pipeline.plan.is_method_open and is_plain and min(options.shape) >= TILE:
        filters = ["paganin", "ict"] if is_short(options.fresnel) else ["ict"]
        for method in [*filters, "ctf"] if options.factors.real.any() else ["ctf"]:
            with contextlib.suppress(InputError):  # as for several energies
                yield pipeline.plan.retrieval(method)


def _tried(pipeline: Pipeline) -> list[np.ndarray]:
    """Holograms at thirds of the scan, whose directions are 60° apart in a half or a full turn."""
    views = spread_over(pipeline.count, TRIED + 1)[:-1]
    return [view.holograms for view in pipeline.of_views(views, lambda v: v) if not view.reasons]
