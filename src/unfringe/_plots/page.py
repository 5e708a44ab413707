"""A report as one HTML page, with its pictures inside it. The templates escape all text."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from .._images.pixels import thumbnail
from .cuts import Cuts
from .panels import grey_range, scale_bar

THUMBNAIL = 200  # pixels on a side, at least


def page_of(template: str, **parts: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template(template).render(parts)


def figure_address(figure: Figure) -> str:
    """`savefig` would draw it twice, to lay it out."""
    figure.set_dpi(90)
    FigureCanvasAgg(figure).print_png(buffer := io.BytesIO(), pil_kwargs={"compress_level": 3})
    return _address(buffer, "png")


def viewer_of(
    cuts: Sequence[Cuts], limits: tuple[float, float], pixel: float | None
) -> list[dict[str, Any]]:
    return [
        {
            "name": cut.name,
            "images": [(n, _grey(x, limits)) for n, x in zip(cut.numbers, cut.images, strict=True)],
            "aspect": cut.shape[1] / cut.shape[0],
            "bar": scale_bar(cut.shape[1], pixel),
        }
        for cut in cuts
    ]


def thumbnail_address(image: np.ndarray) -> str:
    small = thumbnail(image, THUMBNAIL)
    return _grey(small, grey_range(small))


def _grey(image: np.ndarray, limits: tuple[float, float]) -> str:
    grey = np.nan_to_num((image - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
    Image.fromarray(np.rint(255 * grey).astype("u1")).save(
        buffer := io.BytesIO(), "jpeg", quality=92
    )
    return _address(buffer, "jpeg")


def _address(buffer: io.BytesIO, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
