"""The reference model, on an object that continues past the detector."""

import math
from typing import Any, NamedTuple

import numpy as np

from .._engines.arrays import to_numpy
from .._engines.devices import advice_on_memory
from .._errors import InputError, size_text
from .._images.filling import continued
from .._operators.blur import Blur
from .._physics import model
from .._system.machine import require_memory
from .._system.threads import thread_count
from .grids import finest_grid
from .options import Options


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


class Model(NamedTuple):
    """What a result needs, beside its images, to predict its holograms."""

    options: Options
    margins: tuple[Any, Any]
    levels: Any

    def residual(self, holograms: Any, images: list[Any]) -> np.ndarray:
        options, (below, beside) = self.options, map(to_numpy, self.margins)
        (rows, cols), measured = options.shape, to_numpy(holograms)
        if measured.shape != (options.count, rows, cols):
            raise InputError("These holograms are not of the result's size. Give its own.")
        inside = np.array([to_numpy(image) for image in images[: options.unknowns]])
        x = np.concatenate([np.concatenate([inside, beside], axis=2), below], axis=1)
        probe, flat = None, np.ones(1)
        if options.probe is not None:
            beam = continued(options.probe, x.shape[1:])
            probe = np.array(list(map(model.propagate_adjoint, beam, options.fresnel)))
            flat = abs(options.probe) ** 2
        predicted = model.holograms(x, options.fresnel, options.factors, probe)
        predicted = Blur(options.blur)(predicted) if options.blur else predicted
        return (measured / self.levels - predicted[:, :rows, :cols] / flat).astype(x.dtype)
