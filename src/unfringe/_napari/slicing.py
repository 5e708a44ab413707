"""One slice under the panel's settings, from binned views."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .. import InputError, Retriever, Views, reconstruct
from .background import muted
from .tuning import Request, Tuning, settled

SIDE = 256  # the side in pixels that the views are binned towards
VIEWS = 200  # the most that are used; twice as many would be needed only at the slice's rim
FIRST_VIEWS = 40  # the most that the first slice after a change is made from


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
    """It keeps the binned holograms and their phases, so another row or axis retrieves nothing."""

    def __init__(self, tuning: Tuning) -> None:
        self._tuning, self.binning = tuning, tuning.binning_towards(SIDE)
        self._chosen = range(0, tuning.count, math.ceil(tuning.count / VIEWS))
        self._views: Views | None = None
        self._holograms: dict[int, np.ndarray] = {}
        self._phases: dict[int, np.ndarray | InputError] = {}
        self._retrieval: Request | None = None
        self._retriever: Retriever | None = None
        self._tilt: float | None = None  # found once, since that takes longer than a slice

    def slice(self, request: SliceRequest, quick: bool, report: Callable[[float], None]) -> Slice:
        """`report` is given the share of the views that are done, and may raise to stop."""
        if (angles := self._tuning.angles) is None:
            raise InputError("The files give no angles. Enter them, and load the holograms again.")
        if request.retrieval is not self._retrieval:
            self._retrieval, self._retriever, self._phases = request.retrieval, None, {}
        views = self._chosen
        if quick and len(self._phases) < len(views):
            views = views[:: math.ceil(len(views) / FIRST_VIEWS)]
        with muted():  # the view that is shown has its own warnings
            for view in views:
                if view not in self._phases:
                    report(len(self._phases) / len(self._chosen))
                    self._phases[view] = self._phase(request.retrieval, view)
            return self._reconstruct(request, views, angles)

    def _phase(self, request: Request, view: int) -> np.ndarray | InputError:
        """All views share the regularization of the first one, much as in `scan`."""
        if self._views is None:
            self._views = self._tuning.binned_views(self.binning)
        try:
            if view not in self._holograms:
                self._holograms[view] = self._views[view]
            holograms = self._holograms[view]
            if self._retriever is None:
                fresnel, keywords = self._tuning.arguments(holograms, request, self.binning)
                keywords = settled(holograms, fresnel, keywords)
                self._retriever = Retriever(holograms.shape, fresnel, **keywords)
            return self._retriever(holograms).phase
        except InputError as error:
            return error

    def _reconstruct(self, request: SliceRequest, views: range, angles: np.ndarray) -> Slice:
        found = {view: self._phases[view] for view in views}
        good = {view: phase for view, phase in found.items() if isinstance(phase, np.ndarray)}
        errors = [str(error) for error in found.values() if isinstance(error, InputError)]
        if not good:
            raise InputError(errors[0])
        messages = [f"The slice lacks {len(errors)} view(s). {error}" for error in errors[:1]]
        phases, k = np.array(list(good.values())), self.binning
        row, last = min(request.row // k, phases.shape[1] - 1), phases.shape[2] - 1
        geometry = self._tuning.geometry_for(request.retrieval, k)
        is_final = len(views) == len(self._chosen)
        tilt = self._tilt if is_final else self._tilt or 0.0
        sliced = functools.partial(
            reconstruct, phases, angles[list(good)], geometry, angle_unit="deg", tilt=tilt
        )
        axis = None if request.axis is None else min(max((request.axis + 0.5) / k - 0.5, 0), last)
        try:
            volume = sliced(slices=row, axis=axis)
        except InputError:
            if axis is not None:
                raise
            volume = sliced(slices=row, axis=last / 2)
            messages.append("The axis was not found. Move it until the arcs close.")
        if is_final:
            self._tilt = volume.tilt
        if volume.reasons and is_final:  # its warnings would count in binned pixels
            messages.append(f"The slice is suspect: {', '.join(volume.reasons)}.")
        quantity = f"relative {volume.quantity}" if volume.relative else volume.quantity
        what = volume.slices[0], quantity, volume.voxel_size
        return Slice(request, *what, k * (volume.axis + 0.5) - 0.5, len(good), is_final, messages)
