"""What was given for a view's way to its phase, resolved once into numbers."""

import dataclasses
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._engines.arrays import real_array
from .._errors import InputError, note, size_text
from .._findings import Findings
from .._images.pixels import binned
from .._images.resampling import Resampling
from .._io import probes
from .._io.distortion import field_of_map, read_distortion
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import AXIS_LABEL, Source
from .._options.option import Settings, declared
from .._physics.geometry import values_of
from .._physics.materials import composition, scattering_share
from .._prepare.stage import Preparation
from .._records.values import Acquisition, RetrievalRecord, StoredProbe
from .._retrieval.options import Options
from .._run.identity import array_digest
from . import checks
from .moves import Moves
from .optics import Optics, Overrides, resolve_optics
from .retrieval import check_options, check_weights, record_of
from .selections import window

_OF_NLTIKH = {"alpha", "tv", "solver", "probe", "initial", "weights", "support", "tol", "max_iter"}
LEAST_ZOOM = 0.75  # a hologram that is shrunk further covers under 0.56 of the first one


@dataclass(frozen=True)
class ViewPlan:
    detector_optics: Optics  # for unbinned pixels
    preparation: Preparation
    images: dict[str, np.ndarray]  # the options that hold one, cropped and binned
    moves: Moves
    _settings: Settings

    @classmethod
    def of(cls, sources: list[Source], settings: Settings, **changes: Any) -> "ViewPlan":
        """`sources` has one entry for each distance. `changes` hold for the preparation alone."""
        optics = resolve_optics(sources, Overrides.of(settings))
        if "method" in declared(settings.group):  # a retrieval is to follow
            optics.required()
            if settings["support"] is None:
                settings = settings.replace(support=sources[0].support)
        images = read_images(settings, len(sources))
        if isinstance(settings["weights"], str | os.PathLike):  # stored as the frames are
            images["weights"] = np.flip(
                images["weights"], tuple(np.flatnonzero(sources[0].flips) - 2)
            )
        pixel = (optics.pixel * optics.aspect, optics.pixel) if optics.pixel else None
        moves = Moves.of(settings["shifts"], sources, pixel, bool(settings.get("follow")))
        preparation = _preparation(sources, settings.replace(**changes), optics, moves)
        reduced = {name: _reduced(image, name, preparation) for name, image in images.items()}
        if "weights" in reduced:
            left_out, reduced["weights"] = _left_out(
                images["weights"], reduced["weights"], preparation
            )
            preparation = dataclasses.replace(preparation, left_out=left_out)
        return cls(optics, preparation, reduced, moves, settings)

    @property
    def optics(self) -> Optics:
        """Of the prepared holograms."""
        return self.detector_optics.binned(self.preparation.binning)

    @property
    def knows_material(self) -> bool:
        return bool(self._settings.given.keys() & {"beta_delta", "material"})

    @property
    def knows_blur(self) -> bool:
        return "blur" in self._settings.given

    @property
    def is_method_open(self) -> bool:
        return bool(self._settings["method"] == "auto")

    @property
    def needs_nltikh(self) -> bool:
        return not _OF_NLTIKH.isdisjoint(self._settings.recorded())

    def retrieval(self, method: str | None = None) -> Options:
        settings, optics = self._settings, self.optics
        blur, method = settings["blur"] / self.preparation.binning, method or settings["method"]
        prepared = settings.replace(**self.images, blur=blur, method=method)
        return check_options(self.preparation.shape, optics.fresnel, optics.energies, prepared)

    def labels(self, source: Source) -> dict[str, str]:
        """Its axis counts from the middle column, and follows any cropping and binning."""
        if (axis := source.labels.get(AXIS_LABEL)) is None:
            return source.labels
        plan = self.preparation
        moved = float(axis) / plan.binning + plan.centre[1] - (plan.shape[1] - 1) / 2
        return source.labels | {AXIS_LABEL: repr(moved)}

    def without_blur(self) -> "ViewPlan":
        return dataclasses.replace(self, _settings=self._settings.replace(blur=0.0))

    def record(self, options: Options) -> RetrievalRecord:
        return record_of(options, self.optics, self._settings)

    def acquisition(self, sources: list[Source], files: list[str]) -> Acquisition:
        geometry, plan = self.detector_optics.geometry, self.preparation
        return Acquisition(
            files,
            {name: x.tolist() for name, x in values_of(geometry).items()} if geometry else {},
            [[len(series) for _, series in source.flats] for source in sources],
            [len(source.darks) for source in sources],
            plan.centre,
            plan.align,
            bool(self._settings.get("refine_focus")),
        )

    def probe(self) -> StoredProbe | None:
        """That of the output which `probe` names. Empty if it is to be found, None for neither."""
        if not isinstance(given := self._settings["probe"], str | os.PathLike):
            return None
        if given == "auto":
            return {}
        with Handles() as handles:
            record = open_source(given, handles).record
        if not (isinstance(record, RetrievalRecord) and record.probe):
            raise InputError(f"{given} holds no probe. Name an output of `probe='auto'`.")
        shape, count = self.preparation.shape, len(self.preparation.zooms)
        if record.probe.get("shape") not in ([1, *shape], [count, *shape]):
            raise InputError(
                f"The probe in {given} is for other holograms than these {count} of "
                f"{size_text(shape)}. Use the same `crop` and `bin`, or `probe='auto'`."
            )
        return record.probe

    def identity(
        self, options: Options, sources: list[Source], probe: StoredProbe | None
    ) -> dict[str, Any]:
        """The part of a scan's that does not grow with it."""
        record, preparation = self.record(options), self.preparation
        identity = {
            **self._settings.compared(),
            # What can be said in several ways is compared by what it came to.
            "fresnel_numbers": record.fresnel_numbers,
            "geometry": record.geometry,
            "beta_delta": record.beta_delta,
            "alpha": record.alpha if options.alpha_given else None,
            "energies": options.factors[:, 0].imag,
            "magnifications": preparation.zooms,
            "dark scales": [source.dark_scale for source in sources],
        }
        arrays = self.images | {"shifts": self.moves.listed, "distortion": preparation.distortion}
        if preparation.left_out is not None:  # binning and resampling hide these in the weights
            arrays["weights of 0"] = np.flatnonzero(preparation.left_out)
        if probe:
            arrays["probe"] = probes.decode(probe)
        elif options.probe is not None:
            arrays["probe"] = np.array([options.probe.real, options.probe.imag])
        return identity | {name: array_digest(x) for name, x in arrays.items() if x is not None}

    def announce(self, findings: Findings) -> None:
        lines, preparation, settings = (
            self.detector_optics.lines(),
            self.preparation,
            self._settings,
        )
        ratios = checks.beta_delta(settings.given, settings["beta_delta"], self.optics.energies)
        findings.take(checks.doubts_of(ratios))
        if preparation.binning > 1 and not self.optics.unknown:
            lines.append(f"After binning: {self.optics.fresnel_text()}")
        if (material := settings["material"]) and (energies := self.optics.energies) is not None:
            shown = ", ".join(dict.fromkeys(f"{ratio:.4g}" for ratio in ratios))
            lines.append(f"β/δ of {material}: {shown}. It is taken as {composition(material)}.")
            if (share := scattering_share(material, energies[0])) > 1.5:
                lines.append(
                    f"That is photoabsorption alone. With scattering, the beam loses {share:.2g} "
                    f"times as much, for which give `beta_delta={share * ratios[0]:.3g}` instead."
                )
        if preparation.rescales:
            shown = ", ".join(f"{zoom:.4f}" for zoom in preparation.zooms)
            lines.append(f"Magnified by {shown} about the centre.")
        if (field := preparation.distortion) is not None:
            lines.append(f"A distortion of up to {np.hypot(*field).max():.1f} pixels is undone.")
        for line in lines:
            note(line)


def read_images(settings: Settings, distances: int) -> dict[str, Any]:
    """The options that hold an image."""
    images = {name: settings[name] for name in settings.images}
    for name, spec in images.items():
        if isinstance(spec, str | os.PathLike):
            with Handles() as handles:
                frames = open_source(spec, handles).frames
                if len(frames) > max(2, distances):
                    raise InputError(
                        f"{spec} has {len(frames)} frames. Give one image as `{name}`."
                    )
                stack = np.array([frames.read(k) for k in range(len(frames))])
            images[name] = stack[0] if len(stack) == 1 else stack
    return images


def _preparation(
    sources: list[Source], settings: Settings, optics: Optics, moves: Moves
) -> Preparation:
    count, detector = len(sources), sources[0].frames.shape
    # A file that has its Fresnel numbers is at one magnification already.
    zooms = optics.zooms if settings["rescale"] and sources[0].fresnel is None else np.ones(count)
    if zooms.min() < LEAST_ZOOM:
        raise InputError(
            "The first hologram's magnification is far below another's, which would cover too "
            "little of it. List the highest magnification first."
        )
    is_displaced = moves.are_used(sources)
    usual = (zooms != 1).any() or any(source.flats for source in sources)
    usual = usual or is_displaced or moves.part_distances(sources)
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
        refine_flat=settings["refine_flat"],
        distortion=_distortion(settings["distortion"], sources[0]),
        is_displaced=is_displaced,
        for_probe=settings.get("probe") is not None,
    )
    if 0 in preparation.shape:
        rows, cols = preparation.cropped
        raise InputError(
            f"`bin` {settings['bin']} leaves nothing of {rows}×{cols} pixels. Bin less."
        )
    return preparation


def _distortion(given: Any, source: Source) -> np.ndarray | None:
    if not isinstance(given, str | os.PathLike):
        field = None if given is None else real_array(given, "distortion")
        return None if field is None else field_of_map(field, source.frames.shape, "`distortion`")
    field = read_distortion(Path(given), source.frames.shape)
    # A file describes the frames as they are stored.
    for axis in np.flatnonzero(source.flips).tolist():
        field = np.flip(field, axis + 1).copy()
        field[axis] *= -1
    return field


def _reduced(values: Any, name: str, preparation: Preparation) -> np.ndarray:
    """Crop and bin images of the detector's size. Others are left for the retrieval to check."""
    array = real_array(values, name)
    field, detector = preparation.distortion, preparation.detector
    if name == "weights" and field is not None and array.shape[-2:] == detector:
        array = _undistorted(array.reshape(-1, *detector), field)
    if array.shape[-2:] == preparation.detector != preparation.shape:
        images = array.reshape(-1, *preparation.detector).astype(np.float32)
        array = np.array([binned(x[preparation.window], preparation.binning) for x in images])
    return array[0] if array.ndim == 3 and len(array) == 1 else array


def _undistorted(weights: np.ndarray, field: np.ndarray) -> np.ndarray:
    """Those of 0 are filled in, since their pixels are NaN and move with the holograms."""
    check_weights(weights, field.shape[1:], len(weights))
    positive, images = weights[weights > 0], np.where(weights > 0, weights, np.nan).astype("f4")
    moved = np.array([Resampling(image, 1.0, field).reduced(image.shape) for image in images])
    return moved.clip(positive.min(), positive.max())


def _left_out(
    given: Any, reduced: np.ndarray, preparation: Preparation
) -> tuple[np.ndarray | None, np.ndarray]:
    """The detector's pixels of weight 0, and the weights that remain for the retrieval.

    Those pixels are NaN from the first step on, so that they move with each resampling.
    """
    count, (rows, cols), factor = len(preparation.zooms), preparation.shape, preparation.binning
    weights, given = (
        check_weights(reduced, (rows, cols), count),
        real_array(given, "weights"),
    )
    assert weights is not None
    moves = preparation.align or preparation.crops_late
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
