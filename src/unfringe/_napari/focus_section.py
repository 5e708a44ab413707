"""The panel's part for the focus: the curve of the score, and the search."""

import dataclasses
import itertools
import math

import numpy as np
from qtpy.QtCore import QPointF, QRectF, Qt
from qtpy.QtGui import QColor, QPainter, QPaintEvent, QPen
from qtpy.QtWidgets import QPushButton, QWidget

from .controls import Controls
from .tuning import Outcome, Request, Tuning
from .widgets import Section, Text, progress_bar

FIND = "Find the focus"


class Curve(QWidget):
    """The scores by the focus in per cent, of the images whose other settings are the same."""

    def __init__(self) -> None:
        super().__init__()
        self.scores: dict[float, float] = {}
        self._now, self._others = 0.0, Request()
        self.setFixedHeight(6 * self.fontMetrics().height())
        self.setToolTip("It measures the fringes that are left, and is lowest in focus")

    def add(self, request: Request, score: float) -> None:
        ratios = tuple(round(factor / request.focus[0], 9) for factor in request.focus)
        others = dataclasses.replace(request, focus=ratios)
        if not others.is_like(self._others):
            self.scores, self._others = {}, others
        self._now = round(100 * (request.focus[0] - 1), 2)
        if math.isfinite(score):
            self.scores[self._now] = score
        self.update()

    def clear(self) -> None:
        self.scores = {}
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        if self._now not in self.scores:
            return
        painter, line, align = QPainter(self), self.fontMetrics().height(), Qt.AlignmentFlag
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        focus, scores = np.transpose(sorted(self.scores.items()))
        whole, best = QRectF(self.rect()), focus[scores.argmin()]
        painter.drawText(whole, align.AlignTop, f"Focus score {self.scores[self._now]:.3e}")
        if len(focus) == 1:
            painter.drawText(whole, align.AlignCenter, "Move the focus, and seek the lowest score.")
            return
        painter.drawText(whole, align.AlignTop | align.AlignRight, f"lowest at {best:+g} %")
        painter.drawText(whole, align.AlignBottom, f"{focus[0]:+g} %")
        painter.drawText(whole, align.AlignBottom | align.AlignRight, f"{focus[-1]:+g} %")
        frame = whole.adjusted(0, line + 2, 0, -line - 2)
        painter.fillRect(frame, QColor(128, 128, 128, 40))
        plot = frame.adjusted(8, 8, -8, -8)
        across = plot.left() + plot.width() * (focus - focus[0]) / np.ptp(focus)
        down = plot.bottom() - plot.height() * (scores - scores.min()) / (np.ptp(scores) or 1)
        points = list(map(QPointF, across, down))
        for start, end in itertools.pairwise(points):
            painter.drawLine(start, end)
        ink = painter.pen().color()
        painter.setPen(QPen(Qt.PenStyle.NoPen))
        for value, point in zip(focus, points, strict=True):
            colour, radius = (QColor("dodgerblue"), 5) if value == self._now else (ink, 2.5)
            painter.setBrush(colour)
            painter.drawEllipse(point, radius, radius)


class FocusSection(Section):
    """The search has its own bar and text, which no image that arrives meanwhile replaces."""

    def __init__(self, controls: Controls) -> None:
        super().__init__()
        self._controls = controls
        self._tuning: Tuning | None = None
        self._request: Request | None = None
        self.curve, self.find = Curve(), QPushButton(FIND)
        self.busy, self.messages = progress_bar(0), Text(warns=True)
        self.stack(self.curve, self.find, self.busy, self.messages)
        self._lane = self.lane(self._found)
        self.find.clicked.connect(self._search)

    def start(self, tuning: Tuning | None) -> None:
        self._tuning = tuning
        self._lane.drop()
        self.curve.clear()
        self._set_busy(False)

    def follow(self, request: Request) -> None:
        self._request = request

    def add(self, outcome: Outcome) -> None:
        self.curve.add(outcome.request, outcome.score)

    def _search(self) -> None:
        tuning, request = self._tuning, self._request
        assert tuning is not None and request is not None
        self._set_busy(True)
        self._lane.submit(lambda watch: tuning.focused(request))

    def _found(self, factors: tuple[float, ...] | None, messages: list[str]) -> None:
        self._set_busy(False)
        if factors is None:
            self.messages.show_text("The focus stays as it was.", *messages)
        else:
            self._controls.refocus(factors)

    def _set_busy(self, busy: bool) -> None:
        self.find.setText("Searching for the focus…" if busy else FIND)
        self.find.setEnabled(self._tuning is not None and not busy)
        self.busy.setVisible(busy)
        self.messages.show_text()
