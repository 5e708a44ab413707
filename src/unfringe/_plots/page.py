"""The report as one HTML page, with its pictures inside it. The template escapes all text."""

import base64
import io
from collections.abc import Sequence
from typing import Any

import jinja2
import numpy as np
from matplotlib.figure import Figure
from PIL import Image

from .cuts import Cuts
from .panels import scale_bar


def page_of(**parts: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__, ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    return environment.get_template("report.html").render(parts)


def figure_address(figure: Figure) -> str:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=90)
    return _address(buffer, "png")


def viewer_of(
    cuts: Sequence[Cuts], limits: tuple[float, float], pixel: float | None
) -> list[dict[str, Any]]:
    def address(image: np.ndarray) -> str:
        grey = np.nan_to_num((image - limits[0]) / (limits[1] - limits[0])).clip(0, 1)
        Image.fromarray(np.rint(255 * grey).astype("u1")).save(
            buffer := io.BytesIO(), "jpeg", quality=92
        )
        return _address(buffer, "jpeg")

    return [
        {
            "name": cut.name,
            "images": list(zip(cut.numbers, map(address, cut.images), strict=True)),
            "aspect": cut.shape[1] / cut.shape[0],
            "bar": scale_bar(cut.shape[1], pixel),
        }
        for cut in cuts
    ]


def _address(buffer: io.BytesIO, kind: str) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(buffer.getvalue()).decode()}"
