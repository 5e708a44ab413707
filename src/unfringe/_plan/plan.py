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
from .._retrieval.options import Options, check_options, check_weights
from .optics import Optics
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
    from_camera = isinstance(settings["weights"], str | os.PathLike)
    settings, files = with_images_read(settings, len(sources))
    if from_camera and any(flips := sources[0].flips):  # its pixels are stored as the frames' are
        settings = settings.replace(
            weights=np.flip(settings["weights"], tuple(np.flatnonzero(flips) - 2))
        )
    preparation = _preparation(sources, settings, optics)
    reduced: dict[str, Any] = {
        name: _reduced(settings[name], name, preparation) for name in settings.images
    }
    if "weights" in reduced:
        left_out, reduced["weights"] = _left_out(
            settings["weights"], reduced["weights"], preparation
        )
        preparation = dataclasses.replace(preparation, left_out=left_out)
    if settings.get("blur"):
        reduced["blur"] = settings["blur"] / preparation.binning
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
        beta_delta=None if beta_delta is None else float(checks.ratios(beta_delta, count).max()),
        left_out=None,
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


def _left_out(
    given: Any, reduced: np.ndarray, preparation: Preparation
) -> tuple[np.ndarray | None, np.ndarray]:
    """The detector's pixels of weight 0, and the weights that remain for the retrieval.

    Those pixels are NaN from the first step on, so that they move with each resampling.
    """
    count, (rows, cols), factor = len(preparation.zooms), preparation.shape, preparation.binning
    weights, given = (
        check_weights(reduced, (rows, cols), count),
        checks.real_array(given, "weights"),
    )
    assert weights is not None
    moves = preparation.align or preparation.rescales
    if given.shape[-2:] == preparation.detector:
        left_out = given.reshape(-1, *preparation.detector) == 0
    elif moves:  # they are the result's pixels, and no longer the detector's
        return None, reduced
    else:
        left_out = np.zeros((len(weights), *preparation.detector), bool)
        blocks = (weights == 0).repeat(factor, axis=1).repeat(factor, axis=2)
        left_out[(..., *preparation.window)][:, : rows * factor, : cols * factor] = blocks
    if moves:
        reduced = np.array(np.broadcast_to(weights, (count, rows, cols)))
        reduced[1:][reduced[1:] == 0] = np.median(weights[weights > 0])
    return left_out if left_out.any() else None, reduced
