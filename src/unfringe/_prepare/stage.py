"""One view's way from raw frames to holograms of one magnification and position."""

import copy
import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._images.pixels import WHOLE, Window, binned
from .._images.registration import Registration
from .._images.resampling import resampled
from .._images.stack import Exposures
from .._physics.model import contrast_transfer
from .flats import FlatField


@dataclass(frozen=True)
class Preparation:
    """What is to be done, in numbers."""

    detector: tuple[int, int]
    window: Window
    binning: int
    zooms: np.ndarray  # what each distance is magnified by
    align: bool
    fresnel: np.ndarray  # (J, 2), for unbinned pixels
    factors: np.ndarray  # γ, (J, Q)
    eigen_flats: int
    decay: bool | None

    @property
    def rescales(self) -> bool:
        return bool((self.zooms != 1).any())

    @property
    def cropped(self) -> tuple[int, int]:
        rows, cols = (
            len(range(n)[part]) for n, part in zip(self.detector, self.window, strict=True)
        )
        return rows, cols

    @property
    def shape(self) -> tuple[int, int]:
        return self.cropped[0] // self.binning, self.cropped[1] // self.binning


class Prepared(NamedTuple):
    holograms: np.ndarray  # (J, rows, cols), NaN where a pixel is left out
    bad_pixels: int
    shifts: np.ndarray  # (J, 2), in detector pixels


class Preparer:
    """`distances` has the frames of each distance. No view depends on which others are prepared."""

    def __init__(self, distances: Sequence[Exposures], plan: Preparation) -> None:
        self._distances, self._plan = distances, plan
        # Magnification is about the detector's centre, so then cropping must wait.
        early, self._late = (WHOLE, plan.window) if plan.rescales else (plan.window, WHOLE)
        absorbing = bool(plan.factors.real.any())
        self._fields = [
            FlatField(distance, early, plan.eigen_flats, plan.decay, absorbing)
            for distance in distances
        ]
        self._registration = _registration(plan)

    def refocused(self, fresnel: np.ndarray) -> "Preparer":
        """The same flats, for other Fresnel numbers."""
        other = copy.copy(self)
        other._plan = dataclasses.replace(self._plan, fresnel=fresnel)
        other._registration = _registration(other._plan)
        return other

    def __call__(self, view: int) -> Prepared:
        plan, images = self._plan, [field.corrected(view) for field in self._fields]
        bad = [int(np.count_nonzero(np.isnan(image))) for image in images]
        for distance, count in zip(self._distances, bad, strict=True):
            if 2 * count > images[0].size:
                raise InputError(
                    f"Over half of the pixels of {distance.frames.name(view)} ({count} of "
                    f"{images[0].size}) are zero, negative or not finite after the dark and the "
                    "flat. Give intensities, and check `flat` and `dark`."
                )
        shifts = np.zeros((len(images), 2))
        if self._registration is not None:
            scaled = [
                resampled(image, zoom, np.zeros(2))
                for image, zoom in zip(images, plan.zooms, strict=True)
            ]
            shifts = self._registration.shifts(scaled)
        images = [
            binned(resampled(*parts)[self._late], plan.binning)
            for parts in zip(images, plan.zooms, shifts, strict=True)
        ]
        return Prepared(images[0][None] if len(images) == 1 else np.stack(images), sum(bad), shifts)


def _registration(plan: Preparation) -> Registration | None:
    if not plan.align:
        return None
    shape = plan.detector if plan.rescales else plan.cropped
    f = np.fft.fftfreq(shape[0]), np.fft.rfftfreq(shape[1])
    return Registration(shape, contrast_transfer(f, plan.fresnel, plan.factors[:, :1], "f4")[0])
