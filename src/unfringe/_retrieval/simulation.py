"""The forward model, for users."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engines.arrays import like
from .._engines.devices import advice_on_memory, require_memory
from .._engines.threads import thread_count
from .._errors import InputError, size_text
from .._physics.optics import fringe_reach, propagator
from . import checks
from .filling import continued
from .grids import finest_grid


def simulate(
    phase: Any,
    fresnel_numbers: Any,
    beta_delta: float | Sequence[float] | None = 0.0,
    absorption: Any = None,
    margin: int | str = "auto",
    *,
    energies: Any = None,
) -> Any:
    """Return the noise-free holograms `(J, rows, cols)` of the exit wave exp(iφ − μ).

    μ is `absorption` if that is given, and else −beta_delta·φ. In the margin the object continues
    as it is at its border; `margin=0` makes it periodic. With several `energies`, or a `Geometry`
    of them, `phase` is the one at the first. The result is float32 if `phase` is, else float64.
    """
    from scipy import fft

    image, fresnel = checks.image(phase, "phase"), checks.fresnel(fresnel_numbers)
    ratios = checks.beta_delta(0 if beta_delta is None else beta_delta, len(fresnel))
    scales, (rows, cols) = checks.phase_scales(energies, fresnel_numbers, len(fresnel)), image.shape
    mu = None if absorption is None else checks.image(absorption, "absorption", [image.shape])
    if mu is not None and (ratios.any() or (scales != 1).any()):
        raise InputError("absorption is for one energy, and in place of beta_delta. Give only one.")
    least = checks.margin(margin)
    if least is None:
        least = max(16, math.ceil(min(fringe_reach(fresnel).max(), 2 * max(rows, cols))))
    grid = finest_grid((rows, cols), fresnel, least)
    require_memory(
        80 * math.prod(grid), f"A simulation on {size_text(grid)} pixels", "Narrow the margin."
    )
    holograms = np.empty((len(fresnel), rows, cols), "f4" if image.dtype == np.float32 else "f8")
    kind, factors = np.result_type(holograms, np.complex64), scales * (1j + ratios)
    with advice_on_memory(), fft.set_workers(thread_count()):
        for j, factor in enumerate(factors):
            if j == 0 or factor != factors[j - 1]:
                wave = np.exp(factor * image - (0 if mu is None else mu)).astype(kind)
                spectrum = fft.fft2(continued(wave, grid))
            down, across = (propagator(fft.fftfreq(grid[k]), fresnel[:, k])[j] for k in (0, 1))
            wave = fft.ifft2(spectrum * down.astype(kind)[:, None] * across.astype(kind))
            holograms[j] = abs(wave[:rows, :cols]) ** 2
    return like(holograms, phase)
