"""One slice under the panel's settings, from binned views."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import InputError, Sweep, sweep
from .background import muted
from .tuning import Options, Request, Tuning

SIDE = 256  # the side in pixels that the views are binned towards
VIEWS = 200  # the most that are used; twice as many would be needed only at the slice's rim
FIRST_VIEWS = 40  # the most that the first slice after a change is made from
SHOWN = "The rotation axis was not found", "View(s)"  # of its warnings


@dataclass(frozen=True, eq=False)
class SliceRequest:
    """The row and the axis are in the pixels of the prepared holograms, as `tomo` takes them."""

    retrieval: Request
    row: int
    axis: float | None  # None if it is to be found


@dataclass(frozen=True, eq=False)
class Slice:
    request: SliceRequest
    image: np.ndarray
    quantity: str
    voxel: float | None  # in m
    axis: float
    views: int  # that it was made from
    is_final: bool
    messages: list[str]


class Slicing:
    """Each sweep goes on from the last, so another row or axis retrieves nothing."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self.binning = tuning, tuning.binning_towards(SIDE)
        self._step = math.ceil(tuning.count / VIEWS)
        self._last: Sweep | None = None
        self._retrieval: Request | None = None
        self._options: Options = {}
        self._has_all = False

    def slice(self, request: SliceRequest, quick: bool, report: Callable[[float], None]) -> Slice:
        """`report` is given the share of the views that are done, and may raise to stop."""
        tuning, k, step = self._tuning, self.binning, self._step
        if tuning.angles is None:
            raise InputError("The files give no angles. Enter them, and load the holograms again.")
        if request.retrieval is not self._retrieval:
            self._options, self._has_all = tuning.binned_options(request.retrieval, k), False
            self._retrieval = request.retrieval
        if quick and not self._has_all:
            step *= math.ceil(tuning.count / step / FIRST_VIEWS)
        rows, cols = (size // k - 1 for size in tuning.shape)
        axis = None if request.axis is None else min(max((request.axis + 0.5) / k - 0.5, 0), cols)
        options: Any = self._options | {"views": f"::{step}", "axis": axis}
        with (
            muted() as warnings
        ):  # the view that is shown has its own, and these count binned pixels
            self._last = done = sweep(
                tuning.inputs,
                slice=min(request.row // k, rows),
                earlier=self._last,
                progress=lambda count, total: report(count / total * self._step / step),
                **options,
            )
        is_final, messages = step == self._step, [x for x in warnings if x.startswith(SHOWN)]
        self._has_all |= is_final
        if done.reasons[0] and is_final:
            messages.append(f"The slice is suspect: {', '.join(done.reasons[0])}.")
        quantity = f"relative {done.quantity}" if done.relative else done.quantity
        what = done.slices[0], quantity, done.voxel_size, k * (done.axes[0] + 0.5) - 0.5
        return Slice(request, *what, done.views, is_final, messages)
