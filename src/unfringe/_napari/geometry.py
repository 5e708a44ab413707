"""The set-up that a change of the focus implies, and its values as the panel shows them."""

from collections.abc import Sequence

import numpy as np

from .. import Geometry


def moved_sample(geometry: Geometry | None, factor: float) -> dict[str, str]:
    """In a cone beam, another focus means another place of the sample, and so another pixel size.

    The first Fresnel number is in proportion to 1/(M − 1). The magnifications keep their ratios.
    """
    if geometry is None or (zooms := geometry.magnifications).min() <= 1:
        return {}
    far = geometry.distances * zooms / (zooms - 1)
    near = far / zooms * zooms[0] / (1 + (zooms[0] - 1) / factor)
    return {"source_to_sample": _in_metres(near), "source_to_detector": _in_metres(far)}


def refocused(geometry: Geometry, factor: float, binning: int = 1) -> Geometry:
    """With the first Fresnel number multiplied by `factor`, and then the pixels binned."""
    lengths = moved_sample(geometry, factor)
    return Geometry(
        energy=[f"{energy!r} keV" for energy in geometry.energies.tolist()],
        pixel_size=_in_metres([binning * geometry.effective_pixel * geometry.magnifications[0]]),
        **lengths or {"distance": _in_metres(geometry.distances / factor)},
    )


def focus_text(fresnel: np.ndarray, geometry: Geometry | None) -> str:
    """`fresnel` has a number or a pair for each distance. The lengths are the first distance's."""
    numbers = [":".join(f"{number:.3e}" for number in np.ravel(each)) for each in fresnel]
    text = "F = " + ",\n".join(", ".join(numbers[k : k + 2]) for k in range(0, len(numbers), 2))
    if geometry is None:
        return text
    zoom, distance = geometry.magnifications[0], 1e3 * geometry.distances[0]
    where = "Source to sample" if zoom > 1 else "Sample to detector"
    length = distance / (zoom - 1) if zoom > 1 else distance
    return f"{text}\n{where} {length:.5g} mm\nPixel {size_text(geometry.effective_pixel)}"


def ratio_text(beta_delta: float | None) -> str:
    if beta_delta is None:
        return "The absorption is free"
    if beta_delta == 0:
        return "δ/β = ∞: nothing absorbs"
    return f"δ/β = {float(f'{1 / beta_delta:.3g}'):g}, β/δ = {beta_delta:.3g}"


def size_text(metres: float) -> str:
    return f"{1e9 * metres:.4g} nm" if metres < 0.9999e-6 else f"{1e6 * metres:.4g} µm"


def _in_metres(lengths: Sequence[float] | np.ndarray) -> str:
    return ",".join(f"{length:.12g} m" for length in lengths)
