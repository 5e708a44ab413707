"""What the figures share: their layout, and an image with its scale."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from .._images.pixels import binned
from .._physics.units import length_text

PANEL = 4.2  # inches


class Picture(Figure):
    """A figure that a notebook shows whether or not pyplot is in use."""

    def _repr_png_(self) -> bytes:
        return png_of(self)


def panels(rows: int, cols: int) -> tuple[Picture, Any]:
    figure = Picture((cols * PANEL * 1.12, rows * PANEL), layout="constrained")
    return figure, figure.subplots(rows, cols, squeeze=False)


def png_of(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="png", dpi=72)
    return buffer.getvalue()


def grey_range(image: np.ndarray) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    low, high = np.quantile(finite, [0.0005, 0.9995]) if finite.size else (0, 1)
    return float(low), float(max(high, low + 1e-12))


def show(
    axes: Any,
    image: np.ndarray,
    title: str,
    unit: str | None = None,
    pixel: float | None = None,
    limits: tuple[float, float] | None = None,
    shape: tuple[int, ...] | None = None,
) -> None:
    """With a `unit`, the image gets a colour bar and a scale bar. `pixel` is in m.

    `shape` is the full image's, if `image` is only a sample of it.
    """
    (rows, cols), factor = shape or image.shape, max(1, min(image.shape) // 700)
    small = binned(image, factor)
    low, high = limits or grey_range(small)
    aspect = "equal" if 0.2 < rows / cols < 5 else "auto"
    shown = axes.imshow(
        small, cmap="gray", vmin=low, vmax=high, extent=(0, cols, rows, 0), aspect=aspect
    )
    axes.set(title=title, xticks=[], yticks=[])
    if unit is None:
        return
    axes.figure.colorbar(shown, ax=axes, label=unit, shrink=0.75)
    most = 0.3 * cols * (pixel or 1)
    power = 10 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most * 1.001)
    left, right = 0.05, 0.05 + length / (pixel or 1) / cols
    axes.plot(
        [left, right], [0.05, 0.05], color="darkorange", linewidth=3, transform=axes.transAxes
    )
    label = length_text(length) if pixel else f"{length:g} px"
    axes.text(
        (left + right) / 2,
        0.07,
        label,
        color="darkorange",
        weight="bold",
        ha="center",
        transform=axes.transAxes,
    )
