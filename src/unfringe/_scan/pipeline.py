"""One view's way from raw frames to its phase. `retrieve`, `focus` and `scan` all take it."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, log
from .._io.source import Source
from .._physics.geometry import KEV_METRES
from .._prepare.alignment import Registration, resampled
from .._prepare.flats import FlatField
from .._prepare.pixels import WHOLE, binned
from .._retrieval import checks
from .._retrieval.focusing import Focus, find_focus
from .._retrieval.result import Result, Step
from .._retrieval.retriever import Retriever, options_of
from . import parsing
from .choices import IMAGES, retriever_options
from .optics import resolve_optics
from .settings import Settings
from .sources import angles_of, count_views, one_view, open_inputs


class Prepared(NamedTuple):
    holograms: np.ndarray  # (J, rows, cols), NaN where a pixel is left out
    bad_pixels: int
    shifts: np.ndarray  # (J, 2), in detector pixels


def facts_of(result: Result) -> dict[str, Any]:
    """What an output records of a view's retrieval."""
    names = ("converged", "iterations", "misfit", "doubtful")
    return {name: getattr(result, name) for name in names}


class Pipeline:
    """With `as_scan`, each input is a distance and its frames are the views. Without, all frames
    are the distances of one view. With None, the geometry decides."""

    def __init__(self, inputs: Sequence[str], settings: Settings, as_scan: bool | None) -> None:
        self.settings, preparation = settings, settings.preparation
        sources = open_inputs(inputs, preparation, settings.rotation)
        if as_scan is None:
            as_scan = len(sources[0].frames) > 1 and _describes(sources, settings)
            if as_scan:
                log.info(
                    "The geometry has one distance for each input, so the first view is taken."
                )
        self.sources = sources if as_scan else one_view(sources, bool(preparation.flat))
        self.views = count_views(inputs, sources) if as_scan else 1
        self.angles = angles_of(sources, settings.rotation) if as_scan else None
        self.optics = resolve_optics(self.sources, settings.set_up)
        for line in self.optics.lines():
            log.info(line)
        self._detector = sources[0].frames.shape
        self._window = parsing.window(preparation.crop, self._detector)
        self.binning = checks.whole(preparation.bin, "bin", 1)
        rows, cols = (
            len(range(size)[part]) for size, part in zip(self._detector, self._window, strict=True)
        )
        self.shape = rows // self.binning, cols // self.binning
        if 0 in self.shape:
            raise InputError(
                f"bin {self.binning} leaves nothing of {rows}×{cols} pixels. Bin less."
            )
        if self.binning > 1:
            log.info(f"After binning: {self.optics.fresnel_text(self.binning)}")
        self.focus_scales: np.ndarray | None = None
        retrieval = settings.retrieval
        if retrieval.support is None and (stored := sources[0].support) is not None:
            retrieval = dataclasses.replace(retrieval, support=stored)  # type: ignore[arg-type]
        self.options, self._extra_files = retriever_options(retrieval, self.optics, self._reduced)
        self.checked = options_of(self.shape, self.fresnel, self.options)
        self._set_up_alignment((rows, cols))
        absorbing = bool(self.checked.factors.real.any())
        modes = checks.whole(preparation.eigen_flats, "eigen_flats", 0)
        # Magnification is about the detector's centre, so then cropping must wait.
        early = WHOLE if self._rescales else self._window
        self._fields = [
            FlatField(source, early, modes, preparation.decay, absorbing) for source in self.sources
        ]

    @property
    def fresnel(self) -> np.ndarray:
        return self.optics.fresnel * self.binning**2

    @property
    def channels(self) -> tuple[str, ...]:
        return ("phase", "absorption")[: self.checked.unknowns]

    @property
    def files(self) -> list[Path]:
        return list(
            dict.fromkeys(
                [file for source in self.sources for file in source.files] + self._extra_files
            )
        )

    def geometry(self) -> dict[str, float]:
        """The phase image's, as far as it is known, under the names of `Source.geometry`."""
        optics, known = self.optics, {}
        if optics.energies is not None:
            known["energy"] = float(optics.energies[0])
        if optics.pixel is not None:
            known["effective_pixel"] = optics.pixel * self.binning
            if optics.energies is not None:
                wavelength = KEV_METRES / known["energy"]
                known["effective_distance"] = optics.pixel**2 / (
                    wavelength * float(optics.fresnel[0, 0])
                )
        return known

    def description(self) -> dict[str, Any]:
        """What an output records of how it was made."""
        options = self.checked
        given = self.settings.given()
        return {
            "settings": {
                k: "an array" if k in IMAGES and not isinstance(v, str | Path) else v
                for k, v in given.items()
            },
            "geometry": self.geometry(),
            "fresnel_numbers": self.fresnel,
            "method": options.method,
            "solver": options.solver,
            "beta_delta": self.options["beta_delta"],
            "alpha": options.alpha,
            "units": "rad",
        }

    def prepare(self, view: int) -> Prepared:
        images = [field.corrected(view) for field in self._fields]
        bad = [int(np.count_nonzero(np.isnan(image))) for image in images]
        for source, count in zip(self.sources, bad, strict=True):
            if 2 * count > images[0].size:
                raise InputError(
                    f"Over half of the pixels of {source.frames.items[view].name} ({count} of "
                    f"{images[0].size}) are zero, negative or not finite after the dark and the "
                    "flat. Give intensities, and check --flat and --dark."
                )
        shifts = np.zeros((len(images), 2))
        if self._registration is not None:
            scaled = [
                resampled(image, zoom, np.zeros(2))
                for image, zoom in zip(images, self.zooms, strict=True)
            ]
            shifts = self._registration.shifts(scaled)
        late = self._window if self._rescales else WHOLE
        images = [
            binned(resampled(*parts)[late], self.binning)
            for parts in zip(images, self.zooms, shifts, strict=True)
        ]
        return Prepared(images[0][None] if len(images) == 1 else np.stack(images), sum(bad), shifts)

    def retriever(
        self, callback: Callable[[Step], object] | None = None
    ) -> Callable[[np.ndarray], Result]:
        """It issues no warnings: its caller reads the result's flags."""
        retriever = Retriever(self.shape, self.fresnel, callback=callback, **self.options)
        return functools.partial(retriever._retrieve, quiet=True)

    def focus(self, holograms: np.ndarray) -> Focus:
        """Search, and use the result from now on if there is one."""
        result = find_focus(holograms, self.fresnel, self.options, quiet=True)
        if result.found:
            axis = np.isfinite(self.fresnel).argmax(axis=1), np.arange(len(self.sources))
            with np.errstate(invalid="ignore"):
                self.refocus(
                    np.nan_to_num(
                        result.fresnel_numbers.T[axis] / self.fresnel.T[axis], nan=1.0
                    ).round(5)
                )
        return result

    def refine_focus(self, holograms: np.ndarray) -> None:
        result = self.focus(holograms)
        if not result.found:
            raise InputError(f"{result._failure} Or leave out --refine-focus.")
        for line in self.optics.lines():
            log.info(f"Refined: {line}")

    def refocus(self, scales: np.ndarray) -> None:
        self.focus_scales, self.optics = scales, self.optics.refocused(scales)

    def _reduced(self, image: np.ndarray) -> np.ndarray:
        """Crop and bin an image of the detector's size."""
        if image.shape != self._detector or image.shape == self.shape:
            return image
        return binned(image[self._window].astype(np.float32), self.binning)

    def _set_up_alignment(self, cropped: tuple[int, int]) -> None:
        preparation, count = self.settings.preparation, len(self.sources)
        # A file that has its Fresnel numbers is at one magnification already.
        rescale = preparation.rescale and self.sources[0].fresnel is None
        self.zooms = self.optics.zooms if rescale else np.ones(count)
        self._rescales = bool((self.zooms != 1).any())
        if self.zooms.min() < 0.75:
            raise InputError(
                "The first hologram's magnification is far below another's, which would cover too "
                "little of it. List the highest magnification first."
            )
        if self._rescales:
            shown = ", ".join(f"{zoom:.4f}" for zoom in self.zooms)
            log.info(f"Magnified by {shown} about the centre.")
        usual = self._rescales or any(source.flats for source in self.sources)
        self._registration = None
        if count > 1 and (usual if preparation.align is None else preparation.align):
            seen = self._detector if self._rescales else cropped
            self._registration = Registration(seen, self.optics.fresnel, self.checked.factors)


def _describes(sources: list[Source], settings: Settings) -> bool:
    """Whether the geometry has one distance for each input."""
    try:
        resolve_optics(sources, settings.set_up)
    except InputError:
        return False
    return True
