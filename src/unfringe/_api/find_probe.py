"""`unfringe.find_probe`: a structured beam's wave, from views in memory."""

from typing import Unpack

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, size_text
from .._images.stack import spread_over
from .._options.declarations import RetrieverOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.optics import Optics
from .._plan.probe import CHECKED, FITTED, judged
from .._retrieval import checks
from .._retrieval.probe.beam import ProbeFlats
from .._retrieval.probe.fitting import Fit
from .._typing import Images, Numbers
from .retrieve import resolved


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
    checked, *_ = resolved(stack.shape[1:], fresnel_numbers, dict(options))
    flats, (rows, cols) = checks.real_array(to_numpy(flat), "flat"), checked.shape
    if flats.shape not in (checked.shape, (1, rows, cols), stack.shape[1:]):
        raise InputError(
            f"`flat` is {size_text(flats.shape)}. Give one image of {rows}×{cols}, or one for "
            "each distance."
        )
    flats = np.broadcast_to(flats, stack.shape[1:])
    beam = ProbeFlats.of(flats, checked.fresnel, np.ones(count), (0, 0))
    stack = stack[spread_over(len(stack), FITTED + CHECKED)]
    phase = judged(beam, Fit(stack, np.zeros((len(stack), count, 2)), checked), len(stack))
    return np.ones(flats.shape, np.complex64) if phase is None else beam.waves(phase)
