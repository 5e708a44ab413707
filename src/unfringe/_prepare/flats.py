"""Dark and flat correction of one distance's frames."""

import copy
import functools
from collections.abc import Sequence

import numpy as np

from .._errors import InputError, note, size_text
from .._findings import Finding
from .._images.defects import mark_saturated, without_defects
from .._images.pixels import CACHED, typical
from .._images.stack import WHOLE, Dose, Exposures, RawFrame, Stack, Window, spread_over
from .._system.threads import where_possible
from .eigenflats import EigenFlats
from .references import Reference, robust_mean, screened_darks, screened_flats

Series = Sequence[tuple[float, Stack]]  # of flats, each with its place among the views
KEPT_MEANS = 3  # of series: the two around a view, and one for a worker that lags behind
LEAST_LIGHT = 0.05  # of the dark's level; a dark's offset drifts by less


class FlatField:
    """Divides frames by their flats. What is not a positive intensity becomes NaN.

    Only `window` is read. `left_out` marks the detector's pixels that are to count nowhere. With
    `current`, frames are divided by their recorded ring current, as they are by their exposure.
    """

    def __init__(
        self,
        source: Exposures,
        window: Window = WHOLE,
        left_out: np.ndarray | None = None,
        eigen_flats: int = 0,
        current: bool = True,
    ) -> None:
        self._window, self._modes, self._detector = window, eigen_flats, source.frames.shape
        self._left_out = None if left_out is None else left_out[window]
        self._dark: np.ndarray | None = None
        self.findings: list[Finding] = []  # of the darks and the flats
        self._check_size(source.darks, "darks")
        self._unit = self._unit_of_dose(source, current)
        light = self._level_of_views(source.frames)
        if source.darks:
            self._dark = self._mean_dark(source, light)
        self.level = light - (0 if self._dark is None else typical(self._dark))  # of the views
        self._use(source.flats)

    def with_flats(self, flats: Series) -> "FlatField":
        """The same dark, under flats that were recorded later."""
        other = copy.copy(self)
        other.findings = []
        other._use(flats)
        return other

    def _use(self, flats: Series) -> None:
        for _, part in flats:
            self._check_size(part, "flats")
        given = [self._references(part, dosed=True) for _, part in flats]
        series = screened_flats(given, self.level, self.findings)
        self._places = [place for (place, _), kept in zip(flats, series, strict=True) if kept]
        self._flats = [kept for kept in series if kept]
        self._means: dict[int, np.ndarray] = {}  # of the series that were needed last
        self._check_levels()
        self._eigen = self._eigen_flats(self._modes) if self._modes else None

    @property
    def has_flats(self) -> bool:
        return bool(self._flats)

    @property
    def left_out(self) -> int:
        return 0 if self._left_out is None else int(np.count_nonzero(self._left_out))

    def raw(self, frames: Stack, view: int) -> RawFrame:
        return RawFrame.read(frames, view, self._window)

    def read(self, frames: Stack, view: int) -> np.ndarray:
        return self.correct(self.raw(frames, view), view)

    def correct(self, frame: RawFrame, view: int) -> np.ndarray:
        """In bands of rows, which stay in the cache through all steps."""
        image, flat = self._masked(frame), self.flat_at(view) if self._flats else None
        dose, height = self._dose(frame.dose), max(1, CACHED // image.shape[1])
        with np.errstate(invalid="ignore"):
            for rows in (slice(top, top + height) for top in range(0, len(image), height)):
                band = image[rows]
                if self._dark is not None:
                    band -= self._dark[rows]
                if dose != 1:
                    band /= dose
                if flat is not None:
                    band /= flat[rows]
                if not (np.fmin.reduce(band, None) > 0 and np.fmax.reduce(band, None) < np.inf):
                    band[(band <= 0) | (band == np.inf)] = np.nan
        if self._eigen is not None:
            self._eigen[1].remove_from(image)
        return image

    def _exposure(self, frames: Stack, index: int, dosed: bool) -> np.ndarray:
        """A frame after the dark, once that is known, and at the views' usual dose."""
        image = self._masked(frame := self.raw(frames, index))
        if self._dark is not None:
            with np.errstate(invalid="ignore"):
                image -= self._dark
        if dosed and (dose := self._dose(frame.dose)) != 1:
            image /= dose
        return image

    def _dose(self, dose: Dose) -> float:
        return float(np.nanprod(np.divide(dose, self._unit)))

    def _masked(self, frame: RawFrame) -> np.ndarray:
        if self._left_out is not None:
            frame.pixels[self._left_out] = np.nan
        mark_saturated(frame.pixels, frame.dtype)
        return frame.pixels

    def _unit_of_dose(self, source: Exposures, current: bool) -> np.ndarray:
        """The views' usual exposure and current, or NaN for one that is not to be used."""
        stacks = [source.frames, *(series for _, series in source.flats)]
        doses = np.array([stack.dose(k) for stack in stacks for k in range(len(stack))])
        unit = np.full(2, np.nan)
        for k, what in enumerate(("exposure times", "ring current")[: 1 + current]):
            of_views = doses[: len(source.frames), k]
            # Without flats, the frames may have been corrected already.
            if source.flats and np.isfinite(of_views).mean() > 0.5:
                unit[k] = np.nanmedian(of_views)
                if np.nanmax(abs(doses[:, k] / unit[k] - 1)) > 1e-3:
                    note(f"The frames are divided by their recorded {what}.")
        return unit

    def _references(self, frames: Stack, dosed: bool) -> list[Reference]:
        return [
            Reference(frames.name(k), functools.partial(self._exposure, frames, k, dosed))
            for k in range(len(frames))
        ]

    def _level_of_views(self, frames: Stack) -> float:
        def level(index: int) -> float:
            return typical(self._exposure(frames, index, dosed=False))

        for most in (3, 20):  # more only if none of the first can be read
            levels = list(where_possible(level, spread_over(len(frames), most)).values())
            if np.isfinite(levels).any():
                return float(np.nanmedian(levels))
        return level(0)

    def _mean_dark(self, source: Exposures, light: float) -> np.ndarray:
        given = self._references(source.darks, dosed=False)
        darks = screened_darks(given, light / source.dark_scale, self.findings)
        return robust_mean(darks) * np.float32(source.dark_scale)

    def _series(self, k: int) -> np.ndarray:
        if (mean := self._means.get(k)) is None:
            mean = self._usable(self._flats[k])
            self._means = dict([*self._means.items()][1 - KEPT_MEANS :]) | {k: mean}
        return mean

    def _usable(self, flats: list[Reference]) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return without_defects(robust_mean(flats), self._dark)

    def flat_at(self, view: int) -> np.ndarray:
        """Linear between the series before and after. Eigen-flats have their own mean."""
        if self._eigen is not None:
            return self._eigen[0]
        before, share = divmod(float(np.interp(view, self._places, range(len(self._places)))), 1)
        flat = self._series(int(before))
        return (1 - share) * flat + share * self._series(int(before) + 1) if share else flat

    def _eigen_flats(self, modes: int) -> tuple[np.ndarray, EigenFlats]:
        flats = [flat for series in self._flats for flat in series]
        if len(flats) <= modes:
            raise InputError(
                f"{modes} eigen-flat(s) need at least {modes + 1} flats, and there are "
                f"{len(flats)}. Ask for fewer, or give more flats."
            )
        mean = self._usable(flats)
        return mean, EigenFlats(lambda k: flats[k].read(), len(flats), mean, modes)

    def _check_levels(self) -> None:
        if self._dark is not None:
            dark = typical(self._dark)
            light = typical(self._flats[0][0].read()) if self._flats else self.level
            if not light > LEAST_LIGHT * abs(dark):
                raise InputError(
                    f"The darks (median {dark:.5g}) are as bright as the "
                    f"{'flats' if self._flats else 'holograms'} ({light + dark:.5g}): flats seem "
                    "to be labelled as darks. Check `flat` and `dark`, or the file's image_key."
                )
        if self._flats:
            flat = self._series(0)
            if 2 * (np.count_nonzero(np.isnan(flat)) - self.left_out) > flat.size - self.left_out:
                raise InputError(
                    "Over half of the flat's pixels are no brighter than the dark, saturated or "
                    "not finite. Check `flat` and `dark`, or `crop` to the part that is lit."
                )

    def _check_size(self, frames: Stack, name: str) -> None:
        if frames and frames.shape != self._detector:
            raise InputError(
                f"The {name} are {size_text(frames.shape)}, but the holograms are "
                f"{size_text(self._detector)}. Give {name} of the same size and binning."
            )
