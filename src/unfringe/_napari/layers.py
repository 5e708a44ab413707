"""The layers that the panel adds to the viewer."""

from typing import Any

import numpy as np

from .reader import grey_range

GAP = 0.04  # between images that lie side by side, as a share of their size


class Layers:
    def __init__(self, viewer: Any) -> None:
        self.viewer = viewer
        self._ours: dict[str, Any] = {}

    def get(self, name: str) -> Any:
        """One of ours, unless the user has deleted it."""
        layer = self._ours.get(name)
        return layer if layer is not None and layer in self.viewer.layers else None

    def add(self, kind: str, name: str, data: Any, **settings: Any) -> Any:
        """The support stays on top, and a brush stays in the user's hand."""
        layers, support = self.viewer.layers, self.get("support")
        was_painting = support is not None and layers.selection.active is support
        self._ours[name] = getattr(self.viewer, f"add_{kind}")(data, name=name, **settings)
        if support is not None:
            layers.move(layers.index(support), len(layers))
        if was_painting:
            layers.selection.active = support
        return self._ours[name]

    def show(self, name: str, image: np.ndarray, placed: dict[str, Any]) -> Any:
        if (layer := self.get(name)) is None:
            layer = self.add("image", name, image, **placed)
            self.viewer.fit_to_view()
        else:
            layer.data, layer.scale, layer.translate = image, placed["scale"], placed["translate"]
        layer.contrast_limits = grey_range(image)
        return layer

    def remove(self, *names: str) -> None:
        for name in names:
            if (layer := self.get(name)) is not None:
                self.viewer.layers.remove(layer)
                self.viewer.fit_to_view()


def moved(placed: dict[str, Any], rows: float, cols: float, binning: int = 1) -> dict[str, Any]:
    """The placement of an image whose corner lies so many pixels from that of a `placed` one."""
    offset = np.array([rows, cols]) + (binning - 1) / 2
    scale = placed["scale"]
    return placed | {"scale": binning * scale, "translate": placed["translate"] + offset * scale}
