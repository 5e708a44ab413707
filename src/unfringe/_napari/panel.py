"""The dock widget: it retrieves the current view whenever a control moves."""

import contextlib
import functools
from pathlib import Path
from typing import Any

import numpy as np
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QFileDialog, QLabel, QPushButton, QVBoxLayout, QWidget

from .. import InputError
from .. import open as open_data
from .background import Lane
from .controls import Controls, Inputs
from .reader import INPUT, REFERENCE, grey_range, in_microns
from .saving import save
from .tuning import Options, Outcome, Request, Tuning

REST = 0.15  # seconds that the controls must rest before the full image is begun


class Panel(QWidget):
    """`options` are flags as the command got them. `shown` is emitted with each new `Outcome`."""

    shown = Signal(object)
    _delivered = Signal(object)

    def __init__(self, napari_viewer: Any, options: Options | None = None) -> None:
        super().__init__()
        self._viewer, self._given = napari_viewer, options or {}
        self.tuning: Tuning | None = None
        self.outcome: Outcome | None = None
        self._request: Request | None = None
        self._layers: dict[str, Any] = {}
        self._standing: list[str] = []  # the warnings about the inputs
        self.inputs, self.controls = Inputs(self._given), Controls()
        self.paint, self.find, self.save = map(
            QPushButton, ("Paint a support", "Find the focus", "Save the settings…")
        )
        self.status, self.messages = _text(), _text()
        self.messages.setStyleSheet("color: darkorange")
        layout = QVBoxLayout(self)
        buttons = self.paint, self.find, self.save
        for part in (
            self.inputs.native,
            self.controls.native,
            *buttons,
            self.status,
            self.messages,
        ):
            layout.addWidget(part)
        layout.addStretch()
        self._loading, self._focusing = self._lane(self._loaded), self._lane(self._focused)
        self._quick, self._full = self._lane(self._show), self._lane(self._show)
        self._delivered.connect(lambda call: call(), Qt.ConnectionType.QueuedConnection)
        self.inputs.load.changed.connect(self.load)
        self.controls.changed.connect(self.update_image)
        self.paint.clicked.connect(self._start_painting)
        self.find.clicked.connect(self._find_focus)
        self.save.clicked.connect(self._ask_where)
        napari_viewer.dims.events.current_step.connect(self._view_changed)
        for lane in (self._loading, self._focusing, self._quick, self._full):
            self.destroyed.connect(lambda *_, lane=lane: lane.drop())
        self.load()

    def load(self) -> None:
        """Take the layers of holograms, from the bottom up, as the distances."""
        paths = [x.metadata[INPUT] for x in self._viewer.layers if INPUT in x.metadata]
        self.tuning = self._request = None
        for lane in (self._quick, self._full, self._focusing):
            lane.drop()
        self._enable()
        if not paths:
            self.status.setText("Open holograms with Unfringe's reader, and load them.")
            return
        self.status.setText("Preparing…")
        options = self.inputs.options(self._given)
        self._loading.submit(lambda watch: _opened(paths, options))

    def update_image(self) -> None:
        if (tuning := self.tuning) is None:
            return
        painted = self._layer("support")
        support = None if painted is None else np.asarray(painted.data) > 0
        support = support if support is not None and support.any() else None
        self._request = request = self.controls.request(self._view(), support)
        # A quick image that has begun is finished, or none would show during a drag.
        self._quick.submit(functools.partial(tuning.quick, request), finish=True)
        self._full.submit(functools.partial(tuning.full, request), REST)
        self._enable()

    def save_to(self, path: Path) -> None:
        assert self.tuning is not None and self.outcome is not None and self.outcome.options
        try:
            save(path, self.tuning.inputs, self.outcome.options)
            self.status.setText(f"Wrote {path}.")
        except OSError as error:
            self.messages.setText(f"Cannot write {path}: {error.strerror}. Choose another place.")

    @property
    def is_settled(self) -> bool:
        """Whether the image is the full one of what the controls say."""
        outcome = self.outcome
        return bool(outcome and outcome.request is self._request and outcome.options)

    def _lane(self, handle: Any) -> Lane:
        def arrive(ticket: int, result: Any, messages: list[str]) -> None:
            if ticket == lane.ticket or (lane is self._quick and result is not None):
                handle(result, messages)

        def deliver(*news: Any) -> None:
            with contextlib.suppress(RuntimeError):  # the panel has been closed
                self._delivered.emit(functools.partial(arrive, *news))

        lane = Lane(deliver)
        return lane

    def _loaded(self, opened: tuple[Tuning, float, Any] | None, messages: list[str]) -> None:
        self._standing = messages
        self._say("" if opened else "The holograms cannot be prepared.", [])
        if opened is None:
            return
        self.tuning, ratio, support = opened
        self._scale_the_inputs(self.tuning)
        for name in ("phase", "support"):
            if (layer := self._layer(name)) is not None and list(
                layer.data.shape
            ) != self.tuning.shape:
                self._viewer.layers.remove(layer)
        if support is not None:
            self._support_layer().data = support
        self.controls.start_from(self.tuning.options, ratio)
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
        if (layer := self._layer("phase")) is None:
            placed = self.tuning.placement()
            layer = self._layers["phase"] = self._viewer.add_image(
                outcome.phase, name="phase", **placed
            )
            if (painted := self._layer("support")) is not None:
                self._viewer.layers.move(
                    self._viewer.layers.index(painted), len(self._viewer.layers)
                )
        else:
            layer.data = outcome.phase
        layer.contrast_limits = grey_range(outcome.phase)
        size = "in full" if outcome.options else f"binned {outcome.binning}×"
        self._say(
            f"View {outcome.request.view}, {size}. Misfit {outcome.misfit:.4f} RMS.", messages
        )
        self._enable()
        self.shown.emit(outcome)

    def _find_focus(self) -> None:
        tuning, request = self.tuning, self._request
        assert tuning is not None and request is not None
        self.status.setText("Focusing…")
        self._focusing.submit(lambda watch: tuning.focused(request))

    def _focused(self, factors: tuple[float, ...] | None, messages: list[str]) -> None:
        if factors is None:
            self._say("The focus stays as it was.", messages)
            return
        shared = round(100 * (factors[0] - 1), 1)
        with self.controls.changed.blocked():
            self.controls.focus.value = min(max(shared, -25), 25)
        self.controls.found = tuple(
            f / (1 + round(self.controls.focus.value, 2) / 100) for f in factors
        )
        self.update_image()

    def _start_painting(self) -> None:
        layer = self._support_layer()
        self._viewer.layers.selection.active, layer.mode = layer, "paint"

    def _support_layer(self) -> Any:
        assert self.tuning is not None
        if (layer := self._layer("support")) is None:
            blank, placed = np.zeros(self.tuning.shape, np.uint8), self.tuning.placement()
            layer = self._viewer.add_labels(blank, name="support", opacity=0.2, **placed)
            layer.brush_size, self._layers["support"] = max(self.tuning.shape) // 10, layer
            # Undoing a stroke has no event of its own.
            layer.events.paint.connect(self._support_changed)
            layer.events.set_data.connect(self._support_changed)
            self._viewer.layers.events.removed.connect(self._support_changed)
        return layer

    def _support_changed(self) -> None:
        layer, known = self._layer("support"), self._request and self._request.support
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

    def _layer(self, name: str) -> Any:
        """One of ours, unless the user has deleted it."""
        layer = self._layers.get(name)
        return layer if layer is not None and layer in self._viewer.layers else None

    def _enable(self) -> None:
        self.controls.enabled = ready = self.tuning is not None
        for button in (self.paint, self.find):
            button.setEnabled(ready)
        self.save.setEnabled(self.is_settled)

    def _say(self, status: str, messages: list[str]) -> None:
        self.status.setText(status)
        self.messages.setText("\n\n".join(dict.fromkeys([*messages, *self._standing])))


def _opened(paths: list[str], options: Options) -> tuple[Tuning, float, np.ndarray | None]:
    """With the β/δ and the support that the options give."""
    tuning, support = Tuning(paths, options), None
    if options.get("support", "auto") != "auto":
        with open_data(options["support"]) as data:
            support = (data.frames[0] != 0).astype(np.uint8)
        if list(support.shape) != tuning.shape:
            raise InputError("The support is not of the prepared holograms' size. Paint another.")
    return tuning, tuning.beta_delta(), support


def _text() -> QLabel:
    """Plain, so that no file's name can act as markup."""
    label = QLabel()
    label.setTextFormat(Qt.TextFormat.PlainText)
    label.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    label.setWordWrap(True)
    return label
