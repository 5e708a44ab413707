"""What was given, resolved once into numbers. Refining the focus makes a new plan."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from .._images.pixels import binned
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import Source
from .._options.option import Settings, declared
from .._prepare.stage import Preparation
from .._retrieval import checks
from .._retrieval.options import Options, check_options, factors_of
from .geometries import Optics
from .selections import window

LEAST_ZOOM = 0.75


@dataclass(frozen=True)
class Plan:
    settings: Settings  # with its images read, cropped and binned
    detector_optics: Optics  # for unbinned pixels
    preparation: Preparation
    count: int  # of views
    angles: np.ndarray | None
    image_files: tuple[Path, ...]

    @property
    def optics(self) -> Optics:
        """Of the prepared holograms."""
        return self.detector_optics.binned(self.preparation.binning)

    def retrieval(self) -> Options:
        optics = self.optics.required()
        return check_options(self.preparation.shape, optics.fresnel, optics.energies, self.settings)

    def refocused(self, scales: np.ndarray) -> "Plan":
        optics = self.detector_optics.refocused(scales)
        preparation = dataclasses.replace(self.preparation, fresnel=optics.fresnel)
        return dataclasses.replace(self, detector_optics=optics, preparation=preparation)


def resolve(
    sources: list[Source], settings: Settings, optics: Optics, angles: np.ndarray | None
) -> Plan:
    """`sources` has one entry for each distance."""
    if "support" in declared(settings.group) and settings["support"] is None:
        settings = settings.replace(support=sources[0].support)
    settings, files = with_images_read(settings, len(sources))
    preparation = _preparation(sources, settings, optics)
    reduced = {name: _reduced(settings[name], name, preparation) for name in settings.images}
    count = len(sources[0].frames)
    return Plan(settings.replace(**reduced), optics, preparation, count, angles, files)


def with_images_read(settings: Settings, distances: int) -> tuple[Settings, tuple[Path, ...]]:
    """Replace the paths among the options that hold an image. Also return the files."""
    images, files = {}, []
    for name in settings.images:
        if isinstance(spec := settings[name], str | os.PathLike):
            with Handles() as handles:
                frames = open_source(spec, handles).frames
                if len(frames) > max(2, distances):
                    raise InputError(
                        f"{spec} has {len(frames)} frames. Give one image as `{name}`."
                    )
                stack = np.array([frames.read(k) for k in range(len(frames))])
            images[name] = stack[0] if len(stack) == 1 else stack
            files += frames.files
    return settings.replace(**images), tuple(files)


def _preparation(sources: list[Source], settings: Settings, optics: Optics) -> Preparation:
    count, detector = len(sources), sources[0].frames.shape
    # A file that has its Fresnel numbers is at one magnification already.
    zooms = optics.zooms if settings["rescale"] and sources[0].fresnel is None else np.ones(count)
    if zooms.min() < LEAST_ZOOM:
        raise InputError(
            "The first hologram's magnification is far below another's, which would cover too "
            "little of it. List the highest magnification first."
        )
    usual = (zooms != 1).any() or any(source.flats for source in sources)
    align = count > 1 and bool(usual if settings["align"] is None else settings["align"])
    beta_delta = checks.beta_delta(settings.given, settings["beta_delta"], optics.energies)
    preparation = Preparation(
        detector=detector,
        window=window(settings["crop"], detector),
        binning=settings["bin"],
        zooms=zooms,
        align=align,
        fresnel=(optics.required() if align else optics).fresnel,
        factors=factors_of(beta_delta, checks.phase_scales(optics.energies, count)),
        eigen_flats=settings["eigen_flats"],
        decay=settings["decay"],
    )
    if 0 in preparation.shape:
        rows, cols = preparation.cropped
        raise InputError(
            f"`bin` {settings['bin']} leaves nothing of {rows}×{cols} pixels. Bin less."
        )
    return preparation


def _reduced(values: Any, name: str, preparation: Preparation) -> np.ndarray:
    """Crop and bin images of the detector's size. Others are left for the retrieval to check."""
    array = checks.real_array(values, name)
    if array.shape[-2:] == preparation.detector != preparation.shape:
        images = array.reshape(-1, *preparation.detector).astype(np.float32)
        array = np.array([binned(x[preparation.window], preparation.binning) for x in images])
    return array[0] if array.ndim == 3 and len(array) == 1 else array
