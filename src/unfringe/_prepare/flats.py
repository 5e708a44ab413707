"""Dark and flat correction of one distance's frames."""

import functools
from collections.abc import Iterator

import numpy as np

from .._errors import InputError, note, size_text, warn
from .._images.pixels import (
    RAW_LEVEL,
    WHOLE,
    Window,
    background_level,
    isolated_peaks,
    typical,
    without_defects,
)
from .._images.stack import Chain, Exposures, Stack, mean_of
from .beam import EMPTY, fit_beam
from .eigenflats import EigenFlats

SAMPLES = (
    7  # views that decide for the whole scan, so that no view depends on which others are done
)


class FlatField:
    """`decay` says whether to remove the beam's slow change; None decides from the data."""

    def __init__(
        self,
        source: Exposures,
        window: Window = WHOLE,
        eigen_flats: int = 0,
        decay: bool | None = None,
        absorbing: bool = True,
    ) -> None:
        self._source, self._window, self._absorbing = source, window, absorbing
        self._places = np.array([place for place, _ in source.flats])
        self._series = functools.lru_cache(maxsize=2)(self._mean_flat)
        flats = Chain(tuple(series for _, series in source.flats))
        for name, frames in (("flats", flats), ("darks", source.darks)):
            if frames and frames.shape != source.frames.shape:
                raise InputError(
                    f"The {name} are {size_text(frames.shape)}, but the holograms are "
                    f"{size_text(source.frames.shape)}. Give {name} of the same size and binning."
                )
        self._dark = mean_of(source.darks)[window] * source.dark_scale if source.darks else None
        _, first = next(self._samples(), None) or (0, self._after_dark(source.frames, 0))
        self._check_dark(flats, first)
        self._raw_counts = not flats and background_level(first) > RAW_LEVEL
        if self._raw_counts:
            warn(
                "The holograms are raw counts with no flat, so each was divided by its background "
                "level. A flat (`flat`) gives a better image."
            )
        if flats and np.isnan(self._series(0)).mean() > 0.5:
            raise InputError(
                "Over half of the flat's pixels are no brighter than the dark, or not finite. "
                "Check `flat` and `dark`, or `crop` to the part that is lit."
            )
        self._eigen = self._eigen_flats(flats, eigen_flats) if eigen_flats else None
        self._decay = bool(flats) and self._beam_changes() if decay is None else decay

    def corrected(self, index: int) -> np.ndarray:
        image = self._flat_corrected(index, self._after_dark(self._source.frames, index))
        if self._eigen is not None:
            self._eigen[1].remove_from(image)
        if self._decay:
            fit_beam(image, self._absorbing).remove_from(image)
        if image.size > 1:
            image[isolated_peaks(image, 1.5, 2.5)] = np.nan
        return image

    def _after_dark(self, frames: Stack, index: int) -> np.ndarray:
        image = frames.read(index)[self._window]
        if self._dark is not None:
            with np.errstate(invalid="ignore"):
                image -= self._dark
        return image

    def _flat_corrected(self, index: int, image: np.ndarray) -> np.ndarray:
        if self._places.size:
            image /= self._flat_at(index)
        elif self._raw_counts and (level := background_level(image)) > 0:
            image /= level
        if not (image.min() > 0 and image.max() < np.inf):
            image[(image <= 0) | (image == np.inf)] = np.nan
        return image

    def _flat_at(self, index: int) -> np.ndarray:
        """Linear between the series before and after. Eigen-flats have their own mean."""
        if self._eigen is not None:
            return self._eigen[0]
        before, share = divmod(float(np.interp(index, self._places, range(len(self._places)))), 1)
        flat = self._series(int(before))
        return (1 - share) * flat + share * self._series(int(before) + 1) if share else flat

    def _mean_flat(self, series: int) -> np.ndarray:
        return self._usable(self._source.flats[series][1])

    def _usable(self, flats: Stack) -> np.ndarray:
        mean = mean_of(flats)[self._window]
        with np.errstate(invalid="ignore"):
            return without_defects(mean if self._dark is None else mean - self._dark, self._dark)

    def _eigen_flats(self, flats: Stack, modes: int) -> tuple[np.ndarray, EigenFlats]:
        if len(flats) <= modes:
            raise InputError(
                f"{modes} eigen-flat(s) need at least {modes + 1} flats, and there are "
                f"{len(flats)}. Ask for fewer, or give more flats."
            )
        mean = self._usable(flats)
        return mean, EigenFlats(functools.partial(self._after_dark, flats), len(flats), mean, modes)

    def _samples(self) -> Iterator[tuple[int, np.ndarray]]:
        """Readable frames from all over the scan, after the dark."""
        for index in np.unique(np.linspace(0, len(self._source.frames) - 1, SAMPLES).round()):
            try:
                yield int(index), self._after_dark(self._source.frames, int(index))
            except InputError:
                continue  # reported when its turn comes

    def _check_dark(self, flats: Stack, frame: np.ndarray) -> None:
        if self._dark is None:
            return
        dark, light = typical(self._dark), typical(self._after_dark(flats, 0) if flats else frame)
        if not light > 0.05 * abs(dark):
            raise InputError(
                f"The darks (median {dark:.5g}) are as bright as the "
                f"{'flats' if flats else 'holograms'} ({light + dark:.5g}): flats seem to be "
                "labelled as darks. Check `flat` and `dark`, or the file's image_key."
            )

    def _beam_changes(self) -> bool:
        beams = [
            fit_beam(self._flat_corrected(*sample), self._absorbing) for sample in self._samples()
        ]
        beams = [beam for beam in beams if beam.empty_share > 0] or beams
        if max(beam.change for beam in beams) < EMPTY:
            return False
        levels = sorted(beam.level for beam in beams)
        if self._absorbing and (
            levels[-1] < 1 - 2 * EMPTY or min(beam.empty_share for beam in beams) < 0.15
        ):
            note(
                "No view shows enough empty beam, so the sample is taken to be wider than the "
                "field, and the beam to be steady. If it has decayed instead, use `decay=True`."
            )
            return False
        shown = " to ".join(dict.fromkeys(f"{level:.0%}" for level in (levels[0], levels[-1])))
        note(f"Correcting the beam's level ({shown} of the flat) and its tilt.")
        return True
