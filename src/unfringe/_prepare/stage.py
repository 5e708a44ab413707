"""One view's way from raw frames to holograms of one magnification and position."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._alignment.displacement import Convention
from .._alignment.registration import Registration
from .._errors import note
from .._findings import Findings, Reason
from .._images.pixels import binned
from .._images.resampling import Resampling, is_seen
from .._images.spectra import TILE
from .._images.stack import WHOLE, Exposures, RawFrame, Window, spread_over, window_shape
from .._physics.angles import Angles
from .correction import Correction
from .fixed_pattern import LEAST_VIEWS, MOST_VIEWS
from .flats import FlatField

LEAST_TURN = 150  # degrees, over which a sample averages out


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
    refine_flat: bool | None
    distortion: np.ndarray | None  # (2, *detector): where each point is recorded, from its place
    is_displaced: bool = False  # by its record
    convention: Convention | None = None  # of the sample's recorded displacement, if that is used
    for_probe: bool = False  # a probe is known only where the undisplaced holograms lie

    @property
    def rescales(self) -> bool:
        return bool((self.zooms != 1).any())

    @property
    def crops_late(self) -> bool:
        """Whether pixels from outside the crop may move into it."""
        moves_in = self.is_displaced and len(self.zooms) > 1
        return self.rescales or moves_in or self.distortion is not None

    @property
    def read_window(self) -> Window:
        return WHOLE if self.crops_late else self.window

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

    def narrowed(self, rows: range) -> "Preparation":
        """To these rows of its holograms."""
        top = range(self.detector[0])[self.window[0]].start
        part = slice(top + rows.start * self.binning, top + rows.stop * self.binning)
        return replace(self, window=(part, self.window[1]))

    def on_the_detector(self, recorded: np.ndarray) -> np.ndarray:
        """How far the sample lies from its usual place, in each distance's own pixels.

        Both are `(..., J, 2)`.
        """
        if self.convention is None:
            return 0 * recorded
        return self.convention.deviations(recorded) / self.zooms[:, None]


class Prepared(NamedTuple):
    holograms: np.ndarray  # (J, rows, cols), NaN where a pixel is left out
    bad_pixels: int
    shifts: np.ndarray  # (J, 2), in detector pixels
    binned_shifts: np.ndarray  # the same in the holograms' pixels
    reasons: tuple[Reason, ...]  # why the view is suspect
    beam: np.ndarray  # (J,): the beam's level against the flat, if that was divided out, and else 1
    position: np.ndarray  # of the sample by its record, in the holograms' pixels


def corrections_for(
    distances: Sequence[Exposures], plan: Preparation, findings: Findings
) -> list[Correction]:
    """Average each distance's darks and flats."""
    corrections, masks = [], plan.left_out
    for j, distance in enumerate(distances):
        mask, current = None if masks is None else masks[j % len(masks)], plan.decay is not False
        field = FlatField(distance, plan.read_window, mask, plan.eigen_flats, current)
        corrections.append(Correction(field))
        findings.take(field.findings)
        if corrections[-1].raw_counts:
            findings.add("no-flat")
    return corrections


def with_fixed_patterns(
    corrections: list[Correction],
    distances: Sequence[Exposures],
    plan: Preparation,
    angles: Angles | None,
    shifts: np.ndarray,
    findings: Findings,
) -> list[Correction]:
    """By default, the angles must show that the sample turns. Otherwise it would be divided out."""
    count = len(distances[0].frames)
    turns = angles is not None and angles.span - angles.step >= LEAST_TURN
    if not (turns if plan.refine_flat is None else plan.refine_flat):
        return corrections
    if count >= LEAST_VIEWS and min(window_shape(plan.read_window, plan.detector)) >= TILE:
        order = np.arange(count) if angles is None else angles.order
        used = order[spread_over(count, MOST_VIEWS)].tolist()
        each = zip(corrections, distances, shifts.swapaxes(0, 1), strict=True)
        corrections = [c.refined(distance.frames, used, own) for c, distance, own in each]
    if sizes := [f"{c.pattern.std():.2%}" for c in corrections if c.pattern is not None]:
        note(
            f"The views show a fixed pattern of {', '.join(sizes)} RMS, which is divided out. "
            "`refine_flat=False` leaves it."
        )
    elif plan.refine_flat:
        findings.add("no-pattern", views=LEAST_VIEWS, side=TILE)
    return corrections


class Preparer:
    """It holds no view, and no view depends on which others are prepared."""

    def __init__(self, corrections: Sequence[Correction], plan: Preparation) -> None:
        self.corrections, self.plan = corrections, plan
        self._late = plan.window if plan.crops_late else WHOLE
        size = window_shape(plan.read_window, plan.detector)
        self._registration = Registration(size, plan.fresnel) if plan.align else None

    def flats(self, view: int, most: int | None = None) -> np.ndarray | None:
        """Of that view, magnified, cropped and binned as the views are, but not shifted."""
        if not all(correction.field.has_flats for correction in self.corrections):
            return None
        images = (
            Resampling(correction.field.flat_at(view).copy(), zoom, self.plan.distortion)(
                np.zeros(2)
            )
            for correction, zoom in zip(self.corrections[:most], self.plan.zooms, strict=False)
        )
        return np.array([binned(image[self._late], self.plan.binning) for image in images])

    def resamplings(self, images: Sequence[np.ndarray]) -> list[Resampling]:
        pairs = zip(images, self.plan.zooms, strict=True)
        return [Resampling(image, zoom, self.plan.distortion) for image, zoom in pairs]

    def __call__(self, frames: Sequence[RawFrame], view: int, recorded: np.ndarray) -> Prepared:
        """`frames` has the plan's `read_window` of each distance, and `recorded` its moves."""
        plan = self.plan
        parts = zip(self.corrections, frames, plan.on_the_detector(recorded)[:, 1], strict=True)
        corrected = [correct(frame, view, shift) for correct, frame, shift in parts]
        images = [part.image for part in corrected]
        reasons = [reason for part in corrected for reason in part.reasons]
        positions = plan.convention.positions(recorded) if plan.convention else 0 * recorded
        shifts = (positions - positions[0]).round(2)
        if plan.align or plan.crops_late or shifts.any():
            moves = self.resamplings(images)
            if self._registration is not None:
                shifts, failed = self._registered(self._registration, moves, shifts)
                reasons += [Reason.NOT_REGISTERED] if failed else []
            holograms = np.empty((len(moves), *images[0].shape), np.float32)
            for move, shift, out in zip(moves, shifts, holograms, strict=True):
                move(shift, out)
                if plan.convention and plan.for_probe:
                    part = out[self._late]
                    down, across = map(is_seen, part.shape, shift)
                    part[~down] = part[:, ~across] = np.nan
        else:
            holograms = images[0][None] if len(images) == 1 else np.stack(images)
        if holograms.shape[1:] != plan.shape:
            holograms = np.array([binned(image[self._late], plan.binning) for image in holograms])
        return Prepared(
            holograms,
            sum(part.bad_pixels for part in corrected),
            shifts,
            shifts / plan.binning,
            tuple(dict.fromkeys(reasons)),
            np.array([part.beam for part in corrected]),
            (positions[0] / plan.binning).round(3),
        )

    def _registered(
        self, registration: Registration, moves: list[Resampling], starts: np.ndarray
    ) -> tuple[np.ndarray, bool]:
        """The shifts, and whether they were not found."""
        size, pairs = (
            window_shape(self.plan.read_window, self.plan.detector),
            zip(moves, starts, strict=True),
        )
        reduced = [move.reduced(registration.shape, start) for move, start in pairs]
        seen = [
            list(map(is_seen, size, start, (zoom, zoom)))
            for start, zoom in zip(starts, self.plan.zooms, strict=True)
        ]
        shifts, failed = registration.shifts(reduced, seen if starts.any() else ())
        return (starts + shifts).round(2), failed
