"""The reference model, on an object that continues past the detector."""

import math

import numpy as np

from .._engines.devices import advice_on_memory
from .._errors import size_text
from .._images.filling import continued
from .._operators.waves import Blur
from .._physics import model
from .._system.machine import require_memory
from .._system.threads import thread_count
from .grids import finest_grid


def simulated(
    x: np.ndarray, fresnel: np.ndarray, factors: np.ndarray, margin: int | str, blur: float
) -> np.ndarray:
    """The holograms of the unknowns `x`, in their precision."""
    from scipy import fft

    rows, cols = x.shape[1:]
    if margin == "auto":
        reach = min(model.fringe_reach(fresnel).max(), 2 * max(rows, cols))
        margin = max(16, math.ceil(4 * blur), math.ceil(reach))  # the blur ends at 4σ
    grid = finest_grid((rows, cols), fresnel, margin)
    require_memory(
        (80 + 16 * len(fresnel)) * math.prod(grid),
        f"A simulation on {size_text(grid)} pixels",
        "Narrow the `margin`.",
    )
    with advice_on_memory(), fft.set_workers(thread_count()):
        images = model.holograms(continued(x, grid), fresnel, factors)
        return (Blur(blur)(images) if blur else images)[:, :rows, :cols].copy()
