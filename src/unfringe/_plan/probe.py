"""How raw files come by their probe: it is found in a few views, or taken from an output."""

import dataclasses
import os
from typing import Any

import numpy as np

from .._errors import InputError, note, size_text, warn
from .._images.stack import spread_over
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._retrieval.options import Options
from .._retrieval.probe.beam import ProbeFlats, structure
from .._retrieval.probe.fitting import Fit
from .pipeline import Pipeline

FITTED, CHECKED = 6, 2  # views
STRUCTURED = 0.05  # a flat's contrast from which dividing by it errs as much as usual noise
Stored = dict[str, Any]  # a probe as a record holds it


def requested_probe(given: Any, options: Options) -> Stored | None:
    """That of the output which `given` names. Empty if it is to be found, and None for neither."""
    if not isinstance(given, str | os.PathLike):
        return None
    if given == "auto":
        return {}
    with Handles() as handles:
        stored = (open_source(given, handles).record or {}).get("probe")
    if not stored or not isinstance(stored, dict):
        raise InputError(f"{given} holds no probe. Name an output of `probe='auto'`.")
    if stored.get("shape") not in ([1, *options.shape], [options.count, *options.shape]):
        raise InputError(
            f"The probe in {given} is for other holograms than these {options.count} of "
            f"{size_text(options.shape)}. Use the same `crop` and `bin`, or `probe='auto'`."
        )
    return stored


def with_probe(
    pipeline: Pipeline, options: Options, stored: Stored | None, trusted: bool = False
) -> tuple[Options, dict[str, Stored]]:
    """Also return what the record gains. A probe must beat the flat, unless it is `trusted`."""
    if stored is None:
        if not trusted and options.probe is None and options.method == "nltikh":
            suggest_probe(pipeline, options)
        return options, {}
    preparation = pipeline.plan.preparation
    if (flats := pipeline.flats()) is None:
        raise InputError("The probe's modulus is the flat's, and there is none. Give `flat`.")
    beam = ProbeFlats.of(flats, options.fresnel, preparation.zooms, preparation.centre)
    if not trusted:
        views = pipeline.sample(CHECKED if stored else FITTED + CHECKED, lambda view: view)
        views = [view for view in views if not view.reasons] or views or [pipeline.prepare(0)]
        if not stored:
            note(f"Finding the probe from {len(views)} view(s).")
        shifts = np.array([view.binned_shifts for view in views])
        fit = Fit([view.holograms for view in views], shifts, options)
        phase = judged(beam, fit, len(views), probes.decode(stored) if stored else None)
        if phase is None:
            return options, {}
        stored = stored or probes.encode(phase)
    return dataclasses.replace(options, probe=beam.waves(probes.decode(stored))), {"probe": stored}


def suggest_probe(pipeline: Pipeline, options: Options) -> None:
    flats = pipeline.flats(most=1)
    if flats is not None and (contrast := structure(flats[0], options.fresnel)) > STRUCTURED:
        note(
            f"The flat has {contrast:.0%} of contrast on the scale of the fringes. If that is "
            "the beam's, dividing by it leaves artefacts: try `probe='auto'`."
        )


def judged(
    beam: ProbeFlats, fit: Fit, count: int, phase: np.ndarray | None = None
) -> np.ndarray | None:
    """Find the phase unless it is given, and return it if it does better than division."""
    others = list(range(count))[1::4] if phase is None else spread_over(count, CHECKED)
    if phase is None:
        others = others if count > 2 else []  # of two views, none can be spared
        phase = fit.phase(beam, [k for k in range(count) if k not in others])
    gain = fit.gain(beam.waves(phase), others or list(range(count)))
    which = "other views" if others else "the holograms"
    if gain < fit.least_gain(bool(others)):
        warn(
            f"The probe explains {which} no better than dividing by the flat does, so they are "
            "divided. The beam is smooth or unsteady, or the flat's pattern is the detector's own."
        )
        return None
    note(f"The probe leaves {gain:.0%} less of {which} unexplained than dividing by the flat.")
    return phase
