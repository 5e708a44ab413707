"""One distance's frames as holograms: dark, flat, the beam's change and bad pixels."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import InputError
from .._findings import Reason
from .._images.defects import mark_zingers
from .._images.pixels import RAW_LEVEL, background_level, typical
from .._images.stack import RawFrame, Stack, spread_over
from .._system.threads import where_possible
from .background import Background
from .beam import SURVEY, BeamSurvey
from .fixed_pattern import find_pattern
from .flats import FlatField, Series


class Corrected(NamedTuple):
    image: np.ndarray  # NaN where a pixel is left out
    bad_pixels: int  # without the ones that the caller left out
    reasons: list[Reason]  # why it is suspect
    beam: float  # the level that was divided out


class Correction:
    """It leaves the beam's change in, until it is `surveyed`."""

    def __init__(self, field: FlatField) -> None:
        self.field, self._undecided = field, False
        self.beam: BeamSurvey | None = None
        self.pattern: np.ndarray | None = None  # the detector's, which is divided out
        self.raw_counts = not field.has_flats and field.level > RAW_LEVEL

    def surveyed(
        self, views: Stack, decay: bool | None, beta_delta: float | None, shifts: np.ndarray
    ) -> "Correction":
        """`decay` says whether to remove the beam's change. With None, a survey of `views` decides.

        `shifts` has the sample's, to the right, in each of them.
        """
        # A lone hologram without a flat has been corrected by someone who knew its beam.
        judged = self.field.has_flats or (len(views) > 1 and not self.raw_counts)
        other = copy.copy(self)
        if decay or (decay is None and judged):
            found = where_possible(
                lambda k: Background(self._cleaned(self.field.read(views, k)), shifts[k]),
                spread_over(len(views), SURVEY),
            )
            survey = {view: background for view, background in found.items() if background.usable}
            other.beam = BeamSurvey(survey, beta_delta, forced=bool(decay)) if survey else None
        other._undecided = other.beam is not None and bool(other.beam.ambiguity())
        return other

    def with_flats(self, flats: Series) -> "Correction":
        """What the survey found, under flats that were recorded later."""
        other = copy.copy(self)
        other.field = self.field.with_flats(flats)
        return other

    def refined(self, views: Stack, used: Sequence[int], shifts: np.ndarray) -> "Correction":
        """With the fixed pattern that these views show, if any. They are in the order of angle.

        `shifts` has the sample's in all views.
        """

        def read(view: int) -> np.ndarray:
            return self(self.field.raw(views, view), view, shifts[view, 1]).image

        other = copy.copy(self)
        other.pattern = find_pattern(read, used, float(shifts.std(axis=0).min()))
        return other

    def __call__(self, frame: RawFrame, view: int, shift: float = 0.0) -> Corrected:
        image, left_out = self._cleaned(self.field.correct(frame, view)), self.field.left_out
        bad = int(np.count_nonzero(np.isnan(image))) - left_out
        if 2 * bad > image.size - left_out:
            raise InputError(
                f"Over half of the pixels of {frame.name} ({bad} of {image.size}) are "
                "zero, negative, saturated or not finite after the dark and the flat. Give "
                "intensities, and check `flat` and `dark`."
            )
        if self.pattern is not None:
            image /= self.pattern
        level, reasons = 1.0, [Reason.NO_EMPTY_BEAM] if self._undecided else []
        if self.beam is not None:
            change, suspect = self.beam.change_in(view, Background(image, shift))
            if change is not None:
                change.remove_from(image)
                level = float(np.exp(change.mean))
            if suspect:
                reasons.append(Reason.BEAM_CHANGED)
        return Corrected(image, bad, reasons, level)

    def _cleaned(self, image: np.ndarray) -> np.ndarray:
        if self.raw_counts and (level := background_level(image)) > 0:
            image /= level
        if (beam := typical(image, 0.75)) > 0:
            mark_zingers(image, beam)
        return image
