"""What the panel's parts are built from."""

import contextlib
import functools
from collections.abc import Callable
from typing import Any

from magicgui import widgets
from qtpy.QtCore import Qt, Signal
from qtpy.QtWidgets import QLabel, QProgressBar, QVBoxLayout, QWidget

from .background import Lane

REST = 0.15  # seconds that the controls must rest before slow work is begun


class Section(QWidget):
    """A column of widgets, whose lanes deliver to the window's thread until it is closed."""

    _posted = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self._posted.connect(lambda call: call(), Qt.ConnectionType.QueuedConnection)

    def stack(self, *parts: QWidget) -> None:
        layout = QVBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(4)
        for part in parts:
            layout.addWidget(part)

    def post(self, function: Callable[..., None], *arguments: Any) -> None:
        """Have the window's thread call it."""
        with contextlib.suppress(RuntimeError):  # the panel has been closed
            self._posted.emit(functools.partial(function, *arguments))

    def lane(self, handle: Callable[[Any, list[str]], None], late: bool = False) -> Lane:
        """With `late`, a result is handled even if a newer request has been made since."""

        def arrive(ticket: int, result: Any, messages: list[str]) -> None:
            if ticket == lane.ticket or (late and result is not None):
                handle(result, messages)

        lane = Lane(functools.partial(self.post, arrive))
        self.destroyed.connect(lambda *_: lane.drop())
        return lane


class Text(QLabel):
    """Plain, so that no file's name can act as markup. While it is empty, it takes no room."""

    def __init__(self, warns: bool = False) -> None:
        super().__init__()
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.setWordWrap(True)
        self.setStyleSheet("color: darkorange" if warns else "")
        self.hide()

    def show_text(self, *paragraphs: str) -> None:
        self.setText("\n\n".join(dict.fromkeys(paragraphs)))
        self.setVisible(bool(self.text()))


class Form(widgets.Container):
    """magicgui's widgets in rows, with labels of one width, which napari's style would undo."""

    def __init__(self, *parts: Any) -> None:
        super().__init__(widgets=parts)
        self.margins = 0, 0, 0, 0
        self.native.layout().setSpacing(4)
        width = self.native.fontMetrics().horizontalAdvance("0" * 17)
        self.native.setStyleSheet(f"QLabel {{ min-width: {width}px }}")


def progress_bar(steps: int) -> QProgressBar:
    """Hidden at first. Without steps, it only shows that work goes on."""
    bar = QProgressBar()
    bar.setRange(0, steps)
    bar.setTextVisible(False)
    bar.setFixedHeight(8)
    bar.hide()
    return bar
