"""The panel's part for the residual, which it shows below the phase."""

import numpy as np
from magicgui import widgets

from .layers import GAP, Layers, moved
from .tuning import Outcome, Tuning
from .widgets import Section, Text


class ResidualSection(Section):
    def __init__(self, layers: Layers) -> None:
        super().__init__()
        self._layers = layers
        self._tuning: Tuning | None = None
        self._outcome: Outcome | None = None
        self.wanted = widgets.CheckBox(
            text="Show the residual", tooltip="The hologram less that of the retrieved phase"
        )
        self.distance = widgets.SpinBox(label="of distance", min=0)
        self._row = widgets.Container(widgets=(self.wanted, self.distance), layout="horizontal")
        self._row.margins, self.messages = (0, 0, 0, 0), Text(warns=True)
        self.stack(self._row.native, self.messages)
        self._lane = self.lane(self._show)
        self._row.changed.connect(self._update)

    def start(self, tuning: Tuning | None) -> None:
        self._tuning, self._outcome = tuning, None
        count = 1 if tuning is None else len(tuning.fresnel)
        self.distance.max, self.distance.visible = count - 1, count > 1
        self._row.enabled = tuning is not None
        self._update()

    def follow(self, outcome: Outcome) -> None:
        self._outcome = outcome
        self._update()

    def _update(self) -> None:
        if (outcome := self._outcome) is None or not self.wanted.value:
            self._lane.drop()
            self._show(None, [])
        else:
            distance = self.distance.value
            self._lane.submit(lambda watch: (outcome.residual()[distance], outcome.binning))

    def _show(self, found: tuple[np.ndarray, int] | None, messages: list[str]) -> None:
        self.messages.show_text(*messages)
        if found is None or self._tuning is None:
            self._layers.remove("residual")
            return
        (image, binning), (rows, cols) = found, self._tuning.shape
        placed = moved(self._tuning.placement(), rows + GAP * cols, 0, binning)
        layer = self._layers.show("residual", image, placed)
        most = max(map(abs, layer.contrast_limits))
        layer.contrast_limits = -most, most
