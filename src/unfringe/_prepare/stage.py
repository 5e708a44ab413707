"""One view's way from raw frames to holograms of one magnification and position."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._images.pixels import binned
from .._images.resampling import Resampling
from .._images.stack import WHOLE, Exposures, Window, window_shape
from .correction import Correction
from .flats import FlatField
from .registration import Registration


@dataclass(frozen=True)
class Preparation:
    """What is to be done, in numbers."""

    detector: tuple[int, int]
    window: Window
    binning: int
    zooms: np.ndarray  # what each distance is magnified by
    align: bool
    fresnel: np.ndarray  # (J, 2), for unbinned pixels
    beta_delta: float | None  # None if absorption is free
    left_out: np.ndarray | None  # (1 or J, *detector): the pixels of weight 0
    eigen_flats: int
    decay: bool | None

    @property
    def rescales(self) -> bool:
        return bool((self.zooms != 1).any())

    @property
    def cropped(self) -> tuple[int, int]:
        return window_shape(self.window, self.detector)

    @property
    def shape(self) -> tuple[int, int]:
        return self.cropped[0] // self.binning, self.cropped[1] // self.binning

    @property
    def centre(self) -> tuple[float, float]:
        """The detector's, in the prepared pixels."""
        row, col = (
            (size / 2 - range(size)[part].start) / self.binning - 0.5
            for size, part in zip(self.detector, self.window, strict=True)
        )
        return row, col


class Prepared(NamedTuple):
    holograms: np.ndarray  # (J, rows, cols), NaN where a pixel is left out
    bad_pixels: int
    shifts: np.ndarray  # (J, 2), in detector pixels
    reasons: tuple[str, ...]  # why the view is suspect
    beam: np.ndarray  # (J,): the beam's level against the flat, if that was divided out, and else 1


class Preparer:
    """`distances` has the frames of each distance. No view depends on which others are prepared."""

    def __init__(self, distances: Sequence[Exposures], plan: Preparation) -> None:
        self._plan = plan
        # Magnification is about the detector's centre, so then cropping must wait.
        self._early, self._late = (WHOLE, plan.window) if plan.rescales else (plan.window, WHOLE)
        self._fields = [self._field(j, distance) for j, distance in enumerate(distances)]
        self._corrections = [Correction(f, plan.decay, plan.beta_delta) for f in self._fields]
        self._registration = _registration(plan)

    def _field(self, j: int, distance: Exposures) -> FlatField:
        plan, masks = self._plan, self._plan.left_out
        mask = None if masks is None else masks[j % len(masks)]
        return FlatField(distance, self._early, mask, plan.eigen_flats, plan.decay is not False)

    def continued(self, distances: Sequence[Exposures], new_flats: bool) -> "Preparer":
        """For a scan that has grown. What was learnt of the beam and the sample stands."""
        other = copy.copy(self)
        other._fields = [
            self._field(j, distance) if new_flats else field.with_frames(distance.frames)
            for j, (field, distance) in enumerate(zip(self._fields, distances, strict=True))
        ]
        pairs = zip(self._corrections, other._fields, strict=True)
        other._corrections = [correction.with_field(field) for correction, field in pairs]
        return other

    def report(self, material_given: bool) -> None:
        for correction in self._corrections:
            if correction.beam is not None:
                correction.beam.report(material_given)

    def flats(self, most: int | None = None) -> np.ndarray | None:
        """Of the scan's middle, magnified, cropped and binned as the views are, but not shifted."""
        if not all(field.has_flats for field in self._fields):
            return None
        images = (
            Resampling(field.flat_at(len(field) // 2, WHOLE).copy(), zoom)(np.zeros(2))
            for field, zoom in zip(self._fields[:most], self._plan.zooms, strict=False)
        )
        return np.array([binned(image[self._late], self._plan.binning) for image in images])

    def refocused(self, fresnel: np.ndarray) -> "Preparer":
        """The same flats, for other Fresnel numbers."""
        other = copy.copy(self)
        other._plan = dataclasses.replace(self._plan, fresnel=fresnel)
        other._registration = _registration(other._plan)
        return other

    def __call__(self, view: int) -> Prepared:
        plan, corrected = self._plan, [correct(view) for correct in self._corrections]
        images, shifts = [part.image for part in corrected], np.zeros((len(corrected), 2))
        if plan.align or plan.rescales:
            moves = list(map(Resampling, images, plan.zooms))
            if (registration := self._registration) is not None:
                shifts = registration.shifts([move.reduced(registration.shape) for move in moves])
            holograms = np.empty((len(moves), *images[0].shape), np.float32)
            for move, shift, out in zip(moves, shifts, holograms, strict=True):
                move(shift, out)
        else:
            holograms = images[0][None] if len(images) == 1 else np.stack(images)
        if holograms.shape[1:] != plan.shape:
            holograms = np.array([binned(image[self._late], plan.binning) for image in holograms])
        return Prepared(
            holograms,
            sum(part.bad_pixels for part in corrected),
            shifts,
            tuple(dict.fromkeys(reason for part in corrected for reason in part.reasons)),
            np.array([part.beam for part in corrected]),
        )


def _registration(plan: Preparation) -> Registration | None:
    if not plan.align:
        return None
    return Registration(plan.detector if plan.rescales else plan.cropped, plan.fresnel)
