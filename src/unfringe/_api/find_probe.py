"""The probe: `unfringe.find_probe` on arrays, and how the commands come by theirs."""

import dataclasses
import os
from typing import Any, Unpack

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, note, size_text, warn
from .._images.stack import spread_over
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._options.declarations import RetrieverOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.optics import Optics
from .._retrieval import checks
from .._retrieval.options import Options
from .._retrieval.probe.beam import Beam, structure
from .._retrieval.probe.fitting import Fit
from .._system.threads import where_possible
from .._typing import Images, Numbers
from .pipeline import Pipeline
from .retrieve import resolved

FITTED, CHECKED = 6, 2  # views
STRUCTURED = 0.05  # a flat's contrast from which dividing by it errs as much as usual noise
Stored = dict[str, Any]  # what a record says of its probe; empty if it has none


@spelt_out
def find_probe(
    views: Images,
    flat: Images,
    fresnel_numbers: Numbers | Geometry,
    **options: Unpack[RetrieverOptions],
) -> np.ndarray:
    """Find the wave of a structured beam, to give to `retrieve` as its `probe`.

    It is complex, `(J, rows, cols)`, and holds at the detector. If it explains the views no better
    than dividing by the flat does, there is a warning, and it is 1 everywhere. It runs on the CPU.

    Args:
        views: Flat-corrected holograms, `(views, J, rows, cols)`, or one view. They should differ,
            as views from all over a scan do. Up to six are fitted, and two more check the result.
        flat: What they were divided by: one image for all distances, or one for each.
        fresnel_numbers: As for `retrieve`.
        {options}

    Examples:
        >>> stripes = np.tile(np.exp(0.3j * np.sin(np.arange(128) / 2)), (128, 1))
        >>> y, x = np.indices((128, 128)) - 64
        >>> phase = -np.exp(-(x**2 + y**2) / 30)
        >>> flat = unfringe.simulate(np.angle(stripes), 0.01)
        >>> hologram = unfringe.simulate(np.angle(stripes) + phase, 0.01) / flat
        >>> probe = unfringe.find_probe(hologram, flat, 0.01, phase_max=0)
        >>> print(f"{unfringe.retrieve(hologram, 0.01, phase_max=0, probe=probe).phase.min():.1f}")
        -1.0
    """
    count = len(Optics.of(fresnel_numbers, options.get("energies")).fresnel)
    stack = checks.real_array(views, "views")
    if stack.ndim == 2 or (stack.ndim == 3 and count == 1):
        stack = stack.reshape(-1, 1, *stack.shape[-2:])
    if stack.ndim not in (3, 4) or not stack.size:
        raise InputError(f"`views` has shape {stack.shape}. Give (views, J, rows, cols).")
    stack = stack.reshape(-1, *stack.shape[-3:])
    checked, _ = resolved(stack.shape[1:], fresnel_numbers, dict(options))
    flats, (rows, cols) = checks.real_array(to_numpy(flat), "flat"), checked.shape
    if flats.shape not in (checked.shape, (1, rows, cols), stack.shape[1:]):
        raise InputError(
            f"`flat` is {size_text(flats.shape)}. Give one image of {rows}×{cols}, or one for "
            "each distance."
        )
    flats = np.broadcast_to(flats, stack.shape[1:])
    beam = Beam.of(flats, checked.fresnel, np.ones(count), (0, 0))
    stack = stack[spread_over(len(stack), FITTED + CHECKED)]
    phase = _judged(beam, Fit(stack, np.zeros((len(stack), count, 2)), checked), len(stack))
    return np.ones(flats.shape, np.complex64) if phase is None else beam.waves(phase)


def _judged(beam: Beam, fit: Fit, count: int, phase: np.ndarray | None = None) -> np.ndarray | None:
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


def _beam(pipeline: Pipeline, options: Options) -> Beam:
    preparation = pipeline.plan.preparation
    if (flats := pipeline.prepare.flats()) is None:
        raise InputError("The probe's modulus is the flat's, and there is none. Give `flat`.")
    return Beam.of(flats, options.fresnel, preparation.zooms, preparation.centre)


def earlier_probe(options: Options) -> Stored:
    """That of the output which `probe` names, if it names one."""
    if not isinstance(path := options.settings["probe"], str | os.PathLike) or path == "auto":
        return {}
    with Handles() as handles:
        stored = (open_source(path, handles).record or {}).get("probe")
    if not stored or not isinstance(stored, dict):
        raise InputError(f"{path} holds no probe. Name an output of `probe='auto'`.")
    if stored.get("shape") not in ([1, *options.shape], [options.count, *options.shape]):
        raise InputError(
            f"The probe in {path} is for other holograms than these {options.count} of "
            f"{size_text(options.shape)}. Use the same `crop` and `bin`, or `probe='auto'`."
        )
    return stored


def probe_for(pipeline: Pipeline, options: Options) -> dict[str, Stored]:
    """What the record gains. Without `probe`, it is only suggested where it would matter."""
    if options.settings["probe"] is None and options.method == "nltikh":
        flats = pipeline.prepare.flats(most=1)
        if flats is not None and (contrast := structure(flats[0], options.fresnel)) > STRUCTURED:
            note(
                f"The flat has {contrast:.0%} of contrast on the scale of the fringes. If that is "
                "the beam's, dividing by it leaves artefacts: try `probe='auto'`."
            )
    if not isinstance(options.settings["probe"], str | os.PathLike):
        return {}
    beam, stored = _beam(pipeline, options), earlier_probe(options)
    chosen = spread_over(pipeline.plan.count, CHECKED if stored else FITTED + CHECKED)
    views = list(where_possible(pipeline.prepare, chosen).values())
    views = [view for view in views if not view.reasons] or views or [pipeline.prepare(0)]
    if not stored:
        note(f"Finding the probe from {len(views)} view(s).")
    shifts = np.array([view.shifts for view in views]) / pipeline.plan.preparation.binning
    fit = Fit([view.holograms for view in views], shifts, options)
    phase = _judged(beam, fit, len(views), probes.decode(stored) if stored else None)
    return {} if phase is None else {"probe": stored or probes.encode(phase)}


def with_probe(options: Options, pipeline: Pipeline, record: dict[str, Any]) -> Options:
    if not record.get("probe"):
        return options
    waves = _beam(pipeline, options).waves(probes.decode(record["probe"]))
    return dataclasses.replace(options, probe=waves)
