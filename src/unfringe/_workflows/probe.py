"""How raw files come by their probe: it is found in a few views, or taken from an output."""

import dataclasses

import numpy as np

from .._errors import InputError, note
from .._findings import Findings
from .._images.stack import spread_over
from .._io import probes
from .._records.values import StoredProbe
from .._retrieval.options import Options
from .._retrieval.probe.beam import ProbeFlats, structure
from .._retrieval.probe.fitting import Fit
from .pipeline import Pipeline

FITTED, CHECKED = 6, 2  # views
STRUCTURED = 0.05  # a flat's contrast from which dividing by it errs as much as usual noise


def probe_of(
    views: np.ndarray, flats: np.ndarray, options: Options, findings: Findings
) -> np.ndarray:
    """For views in memory. It is 1 if it explains them no better than the flat."""
    beam = ProbeFlats.of(flats, options.fresnel, np.ones(options.count), (0, 0))
    views = views[spread_over(len(views), FITTED + CHECKED)]
    fit = Fit(views, np.zeros((len(views), options.count, 2)), options)
    phase = _judged(beam, fit, len(views), findings)
    return np.ones(flats.shape, np.complex64) if phase is None else beam.waves(phase)


def with_probe(
    pipeline: Pipeline, options: Options, stored: StoredProbe | None, trusted: bool = False
) -> tuple[Options, StoredProbe | None]:
    """Also return it for the record. A probe must beat the flat, unless it is `trusted`."""
    if stored is None:
        if not trusted and options.probe is None and options.method == "nltikh":
            suggest_probe(pipeline, options)
        return options, None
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
        phase = probes.decode(stored) if stored else None
        phase = _judged(beam, fit, len(views), pipeline.findings, phase)
        if phase is None:
            return options, None
        stored = stored or probes.encode(phase)
    return dataclasses.replace(options, probe=beam.waves(probes.decode(stored))), stored


def suggest_probe(pipeline: Pipeline, options: Options) -> None:
    flats = pipeline.flats(most=1)
    if flats is not None and (contrast := structure(flats[0], options.fresnel)) > STRUCTURED:
        note(
            f"The flat has {contrast:.0%} of contrast on the scale of the fringes. If that is "
            "the beam's, dividing by it leaves artefacts: try `probe='auto'`."
        )


def _judged(
    beam: ProbeFlats, fit: Fit, count: int, findings: Findings, phase: np.ndarray | None = None
) -> np.ndarray | None:
    """Find the phase unless it is given, and return it if it does better than division."""
    others = list(range(count))[1::4] if phase is None else spread_over(count, CHECKED)
    if phase is None:
        others = others if count > 2 else []  # of two views, none can be spared
        phase = fit.phase(beam, [k for k in range(count) if k not in others])
    gain = fit.gain(beam.waves(phase), others or list(range(count)))
    findings.take(fit.findings)
    which = "other views" if others else "the holograms"
    if gain < fit.least_gain(bool(others)):
        findings.add("probe-unused", which=which)
        return None
    note(f"The probe leaves {gain:.0%} less of {which} unexplained than dividing by the flat.")
    return phase
