"""The dock widget: it retrieves the current view whenever a control moves."""

import functools
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFileDialog, QFrame, QPushButton, QScrollArea

from .. import InputError
from .. import open as open_data
from .controls import Controls, Inputs
from .focus_section import FocusSection
from .layers import Layers
from .reader import INPUT, REFERENCE, in_microns
from .residual_section import ResidualSection
from .saving import save
from .slice_section import SliceSection
from .tuning import Options, Outcome, Request, Tuning
from .widgets import REST, Section, Text


class Panel(Section):
    """`options` are flags as the command got them. `shown` is emitted with each new `Outcome`."""

    shown = Signal(object)

    def __init__(self, napari_viewer: Any, options: Options | None = None) -> None:
        super().__init__()
        self._viewer, self._given = napari_viewer, dict(options or {})
        axis = self._given.pop("axis", None)
        self.tuning: Tuning | None = None
        self.outcome: Outcome | None = None
        self._request: Request | None = None
        self._layers = Layers(napari_viewer)
        self._standing: list[str] = []  # the warnings about the inputs
        self.inputs, self.controls = Inputs(self._given), Controls()
        self.focusing = FocusSection(self.controls)
        self.residual, self.slicing = (
            ResidualSection(self._layers),
            SliceSection(self._layers, axis),
        )
        self.paint, self.save = QPushButton("Paint a support"), QPushButton("Save the settings…")
        self.status, self.messages = Text(), Text(warns=True)
        self._lay_out()
        self._loading = self.lane(self._loaded)
        self._quick, self._full = self.lane(self._show, late=True), self.lane(self._show)
        self.inputs.load.changed.connect(self.load)
        self.controls.changed.connect(self.update_image)
        self.paint.clicked.connect(self._start_painting)
        self.save.clicked.connect(self._ask_where)
        napari_viewer.dims.events.current_step.connect(self._view_changed)
        self.load()

    def load(self) -> None:
        """Take the layers of holograms, from the bottom up, as the distances."""
        paths = [x.metadata[INPUT] for x in self._viewer.layers if INPUT in x.metadata]
        self._start(None)
        if not paths:
            self.status.show_text("Open holograms with Unfringe's reader, and load them.")
            return
        self.status.show_text("Preparing…")
        options = self.inputs.options(self._given)
        if options.get("method") == "auto":  # which is what a single view gets
            options |= {"method": "nltikh"}
        self._loading.submit(lambda watch: _opened(paths, options))

    def update_image(self) -> None:
        if (tuning := self.tuning) is None:
            return
        painted = self._layers.get("support")
        support = None if painted is None else np.asarray(painted.data) > 0
        support = support if support is not None and support.any() else None
        self._request = request = self.controls.request(self._view(), support)
        # A quick image that has begun is finished, or none would show during a drag.
        self._quick.submit(functools.partial(tuning.quick, request), finish=True)
        self._full.submit(functools.partial(tuning.full, request), REST)
        self.controls.show_values(tuning, request)
        self.focusing.follow(request)
        self.slicing.follow(request)
        self._enable()

    def save_to(self, path: Path) -> None:
        assert self.tuning is not None and self.outcome is not None and self.outcome.options
        try:
            save(path, self.tuning.inputs, self.outcome.options | self.slicing.options())
            self.status.show_text(f"Wrote {path}.")
        except OSError as error:
            self.messages.show_text(f"Cannot write {path}: {error.strerror}. Choose another place.")

    @property
    def is_settled(self) -> bool:
        """Whether the image is the full one of what the controls say."""
        outcome = self.outcome
        return bool(outcome and outcome.request is self._request and outcome.options)

    def _lay_out(self) -> None:
        """On a low screen the controls scroll, and the status stays in sight."""
        column, area = Section(), QScrollArea()
        sections = self.focusing, self.paint, self.residual, self.slicing
        column.stack(self.inputs.native, self.controls.native, *sections)
        column.layout().addStretch()
        area.setWidget(column)
        area.setWidgetResizable(True)
        area.setFrameShape(QFrame.Shape.NoFrame)
        area.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        area.setMinimumWidth(self.fontMetrics().horizontalAdvance("0" * 52))
        self.stack(area, self.save, self.status, self.messages)
        self.layout().setContentsMargins(8, 4, 8, 4)

    def _start(self, tuning: Tuning | None) -> None:
        self.tuning, self._request = tuning, None
        for lane in (self._quick, self._full):
            lane.drop()
        for section in (self.focusing, self.residual, self.slicing):
            section.start(tuning)
        self._enable()

    def _loaded(self, opened: tuple[Tuning, float, Any] | None, messages: list[str]) -> None:
        self._standing = messages
        self._say("" if opened else "The holograms cannot be prepared.", [])
        if opened is None:
            return
        tuning, ratio, support = opened
        self._start(tuning)
        self._scale_the_inputs(tuning)
        for name in ("phase", "support"):
            layer = self._layers.get(name)
            if layer is not None and list(layer.data.shape) != tuning.shape:
                self._layers.remove(name)
        if support is not None:
            self._support_layer().data = support
        self.controls.start_from(tuning.options, ratio)
        self.update_image()

    def _scale_the_inputs(self, tuning: Tuning) -> None:
        """The options may give a geometry that the files lack, or another."""
        pixels = dict(zip(tuning.inputs, tuning.pixels, strict=False))
        for layer in self._viewer.layers:
            path = layer.metadata.get(INPUT) or layer.metadata.get(REFERENCE)
            if path in pixels and (placed := in_microns(pixels[path]))["units"][0] != "pixel":
                layer.scale, layer.units = (1, *placed["scale"]), ("pixel", *placed["units"])
        self._viewer.fit_to_view()

    def _show(self, outcome: Outcome | None, messages: list[str]) -> None:
        if self.tuning is None or self.is_settled:
            return
        if outcome is None:
            if messages:
                self._say("There is no image for these settings.", messages)
            return
        if list(outcome.phase.shape) != self.tuning.shape:
            return
        self.outcome = outcome
        self._layers.show("phase", outcome.phase, self.tuning.placement())
        self.residual.follow(outcome)
        if outcome.options:
            self.focusing.add(outcome)
        size = "in full" if outcome.options else f"binned {outcome.binning}×"
        self._say(
            f"View {outcome.request.view}, {size}. Misfit {outcome.misfit:.4f} RMS.", messages
        )
        self._enable()
        self.shown.emit(outcome)

    def _start_painting(self) -> None:
        layer = self._support_layer()
        self._viewer.layers.selection.active, layer.mode = layer, "paint"

    def _support_layer(self) -> Any:
        assert self.tuning is not None
        if (layer := self._layers.get("support")) is None:
            blank, placed = np.zeros(self.tuning.shape, np.uint8), self.tuning.placement()
            layer = self._layers.add("labels", "support", blank, opacity=0.2, **placed)
            layer.brush_size = max(self.tuning.shape) // 10
            # Undoing a stroke has no event of its own.
            layer.events.paint.connect(self._support_changed)
            layer.events.set_data.connect(self._support_changed)
            self._viewer.layers.events.removed.connect(self._support_changed)
        return layer

    def _support_changed(self) -> None:
        layer, known = self._layers.get("support"), self._request and self._request.support
        now = False if layer is None else np.asarray(layer.data) > 0
        if self._request is not None and np.any(now != (False if known is None else known)):
            self.update_image()

    def _ask_where(self) -> None:
        name, _ = QFileDialog.getSaveFileName(self, "Save the settings", "unfringe.toml", "*.toml")
        if name:
            self.save_to(Path(name))

    def _view(self) -> int:
        """By the world's coordinate, which for holograms is the frame's number."""
        assert self.tuning is not None
        point = self._viewer.dims.point
        return min(max(round(point[-3]), 0), self.tuning.count - 1) if len(point) > 2 else 0

    def _view_changed(self) -> None:
        if self._request is not None and self._request.view != self._view():
            self.update_image()

    def _enable(self) -> None:
        self.controls.enabled = ready = self.tuning is not None
        self.paint.setEnabled(ready)
        self.save.setEnabled(self.is_settled)

    def _say(self, status: str, messages: list[str]) -> None:
        self.status.show_text(status)
        self.messages.show_text(*messages, *self._standing)


def _opened(paths: list[str], options: Options) -> tuple[Tuning, float, np.ndarray | None]:
    """With the β/δ and the support that the options give."""
    tuning, support = Tuning(paths, options), None
    if options.get("support", "auto") != "auto":
        with open_data(options["support"]) as data:
            support = (data.frames[0] != 0).astype(np.uint8)
        if list(support.shape) != tuning.shape:
            raise InputError("The support is not of the prepared holograms' size. Paint another.")
    return tuning, tuning.beta_delta(Request()) or 0.0, support
