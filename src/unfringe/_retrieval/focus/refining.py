"""Fresnel numbers from the data. Each hologram is focused alone: each motor has its own error."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..._engines.devices import advice_on_memory, device_for
from ..._errors import InputError
from ..._findings import Finding, Findings, finding
from ..buffers import Buffers
from ..level import finest_level
from ..options import Options
from ..view import as_stack, prepare_view
from .search import Estimate, FocusSearch, Series


@dataclass(frozen=True)
class Refinement:
    scales: np.ndarray  # for each hologram's Fresnel numbers; all 1 after a failure
    failure: Finding | None
    first: int  # the first hologram from a distance
    series: Series  # of that one


def find_focus(holograms: Any, options: Options, findings: Findings, quiet: bool) -> Refinement:
    stack = as_stack(holograms)
    if not (distant := np.flatnonzero(np.isfinite(options.fresnel).any(axis=1)).tolist()):
        raise InputError("Contact images have no focus to find. Give a finite Fresnel number.")
    scales, estimate = np.ones(options.count), Estimate()
    for j in distant:
        with advice_on_memory():
            finest = finest_level(_alone(options, j), device_for(options.device, stack))
            with finest.engine.context():
                buffers = Buffers(finest.engine)
                view = prepare_view(stack[j, ...], finest, buffers.contrast, quiet)
                findings.take(view.findings)
                search = FocusSearch(view, finest, buffers)
                if j == distant[0]:
                    estimate, series = search.anywhere(), search.series
                else:
                    estimate = search.near(estimate.scale)
        if estimate.failure:
            which = f" of hologram {j}" if len(distant) > 1 else ""
            failure = finding("no-focus", which=which, why=estimate.failure)
            return Refinement(np.ones(options.count), failure, distant[0], series)
        scales[j] = estimate.scale
    return Refinement(scales, None, distant[0], series)


def _alone(options: Options, j: int) -> Options:
    """The options for hologram j. A free absorption is dropped: one image cannot tell it."""
    weights, factor = options.weights, options.factors[j, 0]
    return dataclasses.replace(
        options,
        fresnel=options.fresnel[j : j + 1],
        factors=np.array([[factor / factor.imag]]),
        alpha=((*options.alpha[0][:2], options.alpha[0][1]),),
        lower=(options.lower[0] * factor.imag,),
        upper=(options.upper[0] * factor.imag,),
        tv=0.0,
        emptiness=0.0,
        weights=None if weights is None else weights[j % len(weights)][None],
        initial=None,
    )
