"""What the figures share: their layout, and an image with its scale."""

import io
import math
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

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
    shape: tuple[float, ...] | None = None,
) -> None:
    """With a `unit`, the image gets a colour bar and a scale bar. `pixel` is in m.

    `shape` is the full image's, if `image` is only a sample of it.
    """
    (rows, cols), factor = shape or image.shape, max(1, min(image.shape) // 700)
    small = binned(image, factor)
    low, high = limits or grey_range(small)
    axes.imshow(small, cmap="gray", vmin=low, vmax=high, extent=(0, cols, rows, 0))
    axes.set(title=title, xticks=[], yticks=[])
    if unit is not None:
        add_scale(axes, axes, unit, pixel, cols)


def add_scale(axes: Any, beside: Any, unit: str, pixel: float | None, cols: float) -> None:
    """A scale bar in these `axes`, and a colour bar `beside` one or several."""
    axes.figure.colorbar(axes.images[0], ax=beside, label=unit, shrink=0.75)
    share, label = scale_bar(cols, pixel)
    bar = AnchoredSizeBar(
        axes.transData,
        share * cols,
        label,
        "lower left",
        pad=0.3,
        sep=3,
        size_vertical=cols / 100,
        label_top=True,
    )
    bar.patch.set(alpha=0.8, edgecolor="none")
    axes.add_artist(bar)


def scale_bar(cols: float, pixel: float | None) -> tuple[float, str]:
    """A round length, as a share of the image's width and in words."""
    most = 0.3 * cols * (pixel or 1)
    power = 10 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most * 1.001)
    return length / (pixel or 1) / cols, length_text(length) if pixel else f"{length:g} px"


def legend(axes: Any) -> None:
    """Below the plot, where it hides no curve."""
    axes.legend(
        loc="upper center", bbox_to_anchor=(0.5, -0.14), ncols=3, frameon=False, columnspacing=1
    )
