"""The panel's part for a slice, which it shows beside the phase."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from magicgui import widgets

from .geometry import size_text
from .layers import GAP, Layers, moved
from .slicing import Slice, SliceRequest, Slicing
from .tuning import Options, Request, Tuning
from .widgets import REST, Form, Section, Text, progress_bar

STEPS = 100  # of the progress bar


class SliceSection(Section):
    def __init__(self, layers: Layers, axis: float | None) -> None:
        super().__init__()
        self._layers, self._given_axis = layers, axis
        self._tuning: Tuning | None = None
        self._slicing: Slicing | None = None
        self._retrieval: Request | None = None
        self._request: SliceRequest | None = None
        self.slice: Slice | None = None
        self.wanted = widgets.CheckBox(text="Show a slice", tooltip="From binned views")
        self.row = widgets.Slider(label="Row", tooltip="Of the phase, where a line marks it")
        self.axis = widgets.FloatSlider(
            label="Axis (column)", step=0.1, tooltip="Of rotation. A wrong one draws arcs"
        )
        self.automatic = widgets.CheckBox(text="Find the axis", value=True)
        self._controls = Form(self.row, self.axis, self.automatic)
        self.progress, self.status, self.messages = progress_bar(STEPS), Text(), Text(warns=True)
        parts = self.wanted.native, self._controls.native, self.progress
        self.stack(*parts, self.status, self.messages)
        self._lane = self.lane(self._show)
        for control in (self.wanted, self.row, self.automatic):
            control.changed.connect(self._update)
        self.axis.changed.connect(self._axis_moved)

    @property
    def is_settled(self) -> bool:
        """Whether the slice is the final one of what the controls say."""
        return bool(self.slice and self.slice.request is self._request and self.slice.is_final)

    def options(self) -> Options:
        """For `tomo`, which finds the axis more exactly itself unless it was set here."""
        return {} if self.automatic.value else {"axis": round(self.axis.value, 1)}

    def start(self, tuning: Tuning | None) -> None:
        self._tuning, self._retrieval = tuning, None
        self._slicing = None if tuning is None else Slicing(tuning)
        self.setVisible(tuning is not None and tuning.count > 1)
        if tuning is not None and [self.row.max + 1, self.axis.max + 1] != tuning.shape:
            rows, cols = tuning.shape
            self.row.max, self.axis.max = rows - 1, cols - 1
            self.row.value, self.axis.value = rows // 2, (cols - 1) / 2
            self.automatic.value = True
            if self._given_axis is not None:
                self.axis.value, self.automatic.value = (
                    min(max(self._given_axis, 0), cols - 1),
                    False,
                )
        self._update()

    def follow(self, request: Request) -> None:
        """Another view alone changes nothing."""
        request = dataclasses.replace(request, view=0)
        if self._retrieval is None or not request.is_like(self._retrieval):
            self._retrieval = request
            self._update()

    def _axis_moved(self) -> None:
        with self.automatic.changed.blocked():
            self.automatic.value = False
        self._update()

    def _update(self) -> None:
        self._controls.visible = wanted = self.wanted.value and not self.isHidden()
        if self._retrieval is None or not wanted:
            self._request = None
            self._lane.drop()
            self._show(None, [])
            return
        self._request = SliceRequest(self._retrieval, self.row.value, self.options().get("axis"))
        self._submit(quick=True)

    def _submit(self, quick: bool) -> None:
        slicing, request = self._slicing, self._request
        assert slicing is not None and request is not None

        def report(watch: Callable[[Any], None], share: float) -> None:
            watch(share)
            self.post(self.progress.setValue, round(STEPS * share))

        self.progress.show()
        self._lane.submit(
            lambda watch: slicing.slice(request, quick, functools.partial(report, watch)),
            REST if quick else 0,
        )

    def _show(self, found: Slice | None, messages: list[str]) -> None:
        self.slice = found
        self.progress.hide()
        if found is None:
            self.status.show_text()
            self.messages.show_text(*messages)
            self._layers.remove("slice", "row and axis")
            return
        assert self._tuning is not None and self._slicing is not None
        if found.request.axis is None:
            with self.axis.changed.blocked():
                self.axis.value = round(found.axis, 1)
        (rows, cols), binning = self._tuning.shape, self._slicing.binning
        placed = self._tuning.placement()
        self._mark([(found.request.row, 0), (0, cols - 1)], [(0, found.axis), (rows - 1, 0)])
        self._layers.show("slice", found.image, moved(placed, 0, (1 + GAP) * cols, binning))
        what = found.quantity.replace("delta", "δ")
        voxel = f", voxel {size_text(found.voxel)}" if found.voxel else ""
        binned = f", binned {binning}×" if binning > 1 else ""
        self.status.show_text(f"Slice of {what} from {found.views} views{binned}{voxel}.")
        self.messages.show_text(*found.messages, *messages)
        if not found.is_final:
            self._submit(quick=False)

    def _mark(self, *lines: list[tuple[float, float]]) -> None:
        """Draw them on the phase. Each is a start and an extent."""
        assert self._tuning is not None
        if (layer := self._layers.get("row and axis")) is not None:
            layer.data = np.array(lines)
            return
        style = {"vector_style": "line", "edge_color": "dodgerblue"}
        settings = self._tuning.placement() | style | {"edge_width": max(self._tuning.shape) / 250}
        self._layers.add("vectors", "row and axis", np.array(lines), **settings)
