"""What is given for slices. `reconstruct`, `tomo` and `run` all resolve it here."""

import copy
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import InputError, note
from .._findings import Findings
from .._images.stack import WHOLE, window_shape
from .._io.handles import Handles
from .._io.inputs import announce, as_images
from .._io.reducing import reduced
from .._io.source import Frames, Source, from_sinogram
from .._options.declarations import ReconstructOptions, TomoOptions
from .._options.option import Settings
from .._physics.angles import Angles
from .._physics.cone import Cone
from .._physics.geometry import Geometry
from .._physics.materials import composition, electrons_per_delta, optical_constants
from .._physics.regularization import PAPER_LOW
from .._records.encoding import plain
from .._records.values import Record, ScanRecord, StackRecord, VolumeRecord
from .._retrieval.choice import LEAST_HIGH
from .._run.identity import array_digest, differences, stamp
from .._tomo.imaging import Imaging
from .._tomo.inclusion import Material
from .._tomo.stage import Given
from .._typing import PathLike
from .angles import GivenAngles
from .identity import difference
from .inputs import files_read, input_set
from .optics import Optics, known_scale
from .outputs import Command, Output
from .selections import selection, window

LEAST_WIDTH = 24  # of views that are to be denoised
LEAST_SMEAR = 0.5  # voxels, up to which a cone's rays are taken as parallel
SENSES = {"clockwise": 1, "anticlockwise": -1}


@dataclass(frozen=True)
class SlicePlan:
    """For views of a known number, size and origin."""

    given: Given
    rows: list[int]
    geometry: dict[str, float]  # the energy and the voxel's size, as far as they are known
    holds: Any  # what the views are said to hold, if anything
    imaging: Imaging | None
    inclusion: Material | None
    reference: float | None  # δ
    denoise: float | str | None
    resolution: bool
    undoes_displacement: bool  # that the scan has recorded
    electrons: float | None  # per nm³ for each unit of δ, if the slices are to hold those
    wants_phases: str  # the option that does, if any
    settings: dict[str, Any]  # as a record has them
    smear: float  # of the slices' rim in voxels, if a known cone's rays were taken as parallel
    views: list[int] | None = None  # if only some are to be used

    @classmethod
    def of(
        cls,
        settings: Settings,
        shape: tuple[int, int],
        geometry: dict[str, float],
        scan: Record | None,
        centre: tuple[float, float],
        imaging: Imaging | None = None,
    ) -> "SlicePlan":
        """It refuses what it can before any view is read. The `centre` is the detector's."""
        (height, width), axis = shape, settings["axis"]
        geometry, source = known_scale(geometry, settings)
        if "pixel_size" in settings.given:  # which is the input's own
            geometry["effective_pixel"] *= settings.get("bin") or 1
        if axis is not None and not 0 <= axis <= width - 1:
            raise InputError(
                f"`axis` {axis:g} lies outside the views. Give a column from 0 to {width - 1}."
            )
        if settings["denoise"] and width < LEAST_WIDTH:
            raise InputError(
                f"The views are {width} pixels wide, and denoising needs at least {LEAST_WIDTH} "
                "columns. Give `denoise=False`."
            )
        imaging = _imaging(scan) if isinstance(scan, ScanRecord) else imaging
        is_displaced = isinstance(scan, ScanRecord) and scan.displaced is not None
        if isinstance(scan, ScanRecord) and "source_to_sample" not in settings.given:
            source = scan.source_to_sample or source
        voxel, sense = geometry.get("effective_pixel"), SENSES.get(settings["cone"], 0)
        cone = Cone(source / voxel, *centre, sense) if source and voxel else None
        if sense and cone is None:
            raise InputError("`cone` needs the source's distance. Give `source_to_sample`.")
        smear = cone.smear(shape) if cone else 0.0
        if cone and settings["cone"] != "off" and (sense or smear > LEAST_SMEAR):
            cone.require_room(width)
        else:
            cone = None
        return cls(
            Given(*map(settings.get, Given._fields[:-2]))._replace(cone=cone),
            selection(settings["slices"], height, "slices"),
            geometry,
            settings["projections"],
            imaging,
            _inclusion(settings, imaging, geometry),
            _reference(settings, geometry),
            settings["denoise"],
            settings["resolution"],
            is_displaced and settings["align"] is not False,
            _electrons(settings, geometry),
            next(
                (x for x in ("inclusion", "reference", "quantity") if settings[x] is not None), ""
            ),
            {"rings": settings["rings"]} | settings.recorded(),
            smear,
        )

    def like(self, first: VolumeRecord) -> "SlicePlan":
        """With what was found for the first step of a time series."""
        given = self.given._replace(axis=first.axis, tilt=first.tilt, cone=first.plan.beam)
        return replace(self, given=given, denoise=first.denoise)


def array_plan(
    phases: Any, angles: Any, unit: Any, geometry: Any, options: Any, findings: Findings
) -> tuple[Source, Angles, SlicePlan]:
    """For `reconstruct`."""
    settings, known, imaging = Settings(ReconstructOptions, options), {}, None
    if geometry is not None and not isinstance(geometry, Geometry):
        raise InputError(f"`geometry` is {geometry!r}. Give a Geometry, or None.")
    stack, ratio = as_images(phases, "phases"), settings["beta_delta"]
    stack = stack[:, None] if stack.ndim == 2 else stack
    if stack.ndim != 3:
        raise InputError(f"`phases` has shape {stack.shape}. Give (views, rows, cols).")
    if geometry is not None:
        optics = Optics.of(geometry)
        known = {"energy": float(geometry.energies[0]), "effective_pixel": geometry.effective_pixel}
        if optics.source_distance:
            known["source_to_sample"] = optics.source_distance
        if ratio is not None:  # with about the α that is chosen by default
            alpha = 0 if ratio else PAPER_LOW, LEAST_HIGH * len(optics.fresnel)
            imaging = Imaging(optics.fresnel, ratio, alpha, blur_left=settings["blur"])
    if imaging is None and (ratio is not None or settings["blur"]):
        raise InputError(
            "The retrieval's transfer needs both `geometry` and `beta_delta`. Give them."
        )
    source = Source("array", Frames.in_memory("the phases", stack), geometry=known)
    plan = SlicePlan.of(settings, source.frames.shape, known, None, source.centre, imaging)
    return source, _angles(GivenAngles.of(angles, unit), source, "The stack", findings), plan


class Joint(NamedTuple):
    passes: int
    weight: float | None
    aligns: bool


class VolumePlan:
    """For slices that are written to a file."""

    def __init__(
        self, input: Any, output: PathLike, options: Any, client: object, group: type = TomoOptions
    ) -> None:
        self._settings = settings = Settings(group, options)
        self.joint = _joint(settings)
        self.output = Output.of(output, settings, client)
        self.inputs = input_set([input], settings, client)
        self.per_volume: int | None = settings["views_per_volume"]
        self._step: int | None = None

    def step(self, number: int) -> "VolumePlan":
        """Of a time series. A single volume is its own first step."""
        other = copy.copy(self)
        if self.per_volume:
            other._step, other.output = number, self.output.numbered(number)
        return other

    def views(self, count: int) -> list[int]:
        return selection(self._settings["views"], count, "views")

    def steps(self, count: int) -> list[list[int]]:
        """The views of each, among so many."""
        views = self.views(count)
        if (each := self.per_volume or len(views)) > len(views):
            raise InputError(
                f"`views_per_volume` is {each}, but there are {len(views)} views. Give fewer."
            )
        return [views[k : k + each] for k in range(0, len(views) - each + 1, each)]

    def of_source(self, source: Source) -> tuple[Source, SlicePlan]:
        """The views as they are to be used, and what is to be made of them."""
        settings, (rows, cols) = self._settings, source.frames.shape
        part, binning = window(settings["crop"], (rows, cols)), settings["bin"]
        if min(window_shape(part, (rows, cols))) < binning:
            raise InputError(f"`bin` {binning} leaves nothing of the views' pixels. Bin less.")
        if part != WHOLE or binning > 1:
            source = reduced(source, part, binning)
        plan = self.of_views(source.frames.shape, source.geometry, source.record, source.centre)
        views = self.steps(len(source.frames))[self._step or 0]
        return source, replace(plan, views=views if len(views) < len(source.frames) else None)

    def open(self, handles: Handles, findings: Findings) -> tuple[Source, Angles]:
        given = GivenAngles.of(self._settings["angles"], self._settings["angle_unit"])
        (name,), (source,) = self.inputs.names, given.matched(self.inputs.open(handles))
        announce([source], findings)
        if source.record and source.record.kind in ("slices", "slice"):
            raise InputError(f"{name} holds slices already. Give the output of `unfringe.scan`.")
        if len(source.frames) == 1:
            if source.record is not None:
                raise InputError(f"{name} holds one view. Slices need a scan of many angles.")
            note(f"{name} is one image, and is taken as a sinogram with a row for each angle.")
            source = from_sinogram(source)
        return source, _angles(given, source, name, findings)

    def of_views(
        self,
        shape: tuple[int, int],
        geometry: dict[str, float],
        scan: Record | None,
        centre: tuple[float, float],
    ) -> SlicePlan:
        return SlicePlan.of(self._settings, shape, geometry, scan, centre)

    def files(self, handles: Handles) -> set[Path]:
        return files_read(self._settings, handles)

    def bytes(self, plan: SlicePlan, size: int) -> int:
        """Of slices with this side."""
        return (self.output.bits or 32) // 8 * len(plan.rows) * size**2

    def record(self, source: Source, angles: Angles, plan: SlicePlan) -> StackRecord:
        """As far as it is known before the views are read."""
        identity = self._compared() | {
            "geometry": plan.geometry,
            "axis": plan.given.axis,
            "slices": array_digest(plan.rows),
            "angles": array_digest(angles.degrees),
            "inputs": stamp(source.frames.items),
            "flats and darks": [stamp(source.references.items), source.dark_scale],
        }
        if plan.views is not None:
            identity["views"] = array_digest(plan.views)
        if plan.given.cone and any(name.startswith("source_to") for name in self._settings.given):
            identity["source_to_sample"] = plan.given.cone.source
        if plan.undoes_displacement:
            identity["displacement undone"] = True
        return StackRecord(
            kind="slices", inputs=self.inputs.names, settings=plan.settings, identity=identity
        )

    def command(self) -> Command:
        return Command.of("tomo", self.inputs.names, self.output.name, self._settings)

    def difference(self, theirs: StackRecord, ours: StackRecord) -> str:
        return difference(theirs, ours, self._settings)

    def is_outdated(self, theirs: StackRecord, ours: StackRecord, views: list[int] | None) -> bool:
        """Whether it was made by this command, from only some of the `views`."""
        if not (isinstance(theirs, VolumeRecord) and theirs.made_from and views):
            return False
        return self.is_alike(theirs, ours) and set(theirs.made_from) < set(views)

    def is_alike(self, theirs: StackRecord, ours: StackRecord) -> bool:
        """Whether it was made by this command, whatever the input held then."""
        names = "angles", "views"
        return (
            not difference(theirs, ours, self._settings, ("inputs", *names))
            and all(plain(ours.settings.get(x)) == theirs.settings.get(x) for x in names)
            and list(map(Path, theirs.inputs)) == list(map(Path, ours.inputs))
        )

    def other_settings(self, theirs: StackRecord) -> list[str]:
        """Those for which `difference` will refuse an earlier volume, whatever the views are."""
        ours = self._compared()
        return differences(ours, {name: theirs.identity.get(name) for name in ours})

    def _compared(self) -> dict[str, Any]:
        """`align=False` counts only where it leaves a displacement, which `record` notes."""
        compared = self._settings.compared()
        return {name: x for name, x in compared.items() if name != "align" or x}


def _joint(settings: Settings) -> Joint | None:
    if not settings.get("joint"):
        for name in {"passes", "joint_weight"} & settings.compared().keys():
            raise InputError(f"`{name}` is for the joint fit. Add `joint=True`, or leave it out.")
        return None
    if settings["inclusion"]:
        raise InputError("`joint` fits one material. Leave out either it or `inclusion`.")
    return Joint(settings["passes"], settings["joint_weight"], bool(settings["align"]))


def _angles(given: GivenAngles, source: Source, name: str, findings: Findings) -> Angles:
    if (degrees := given.of_views([source])) is None:
        raise InputError(f"{name} has no angles. Give them, as in `angles='0:180deg'`.")
    given.announce(degrees, findings)
    return Angles(degrees)


def _imaging(scan: ScanRecord) -> Imaging | None:
    if scan.beta_delta is None:
        return None
    blur = float(np.ravel(scan.settings.get("blur", 0))[0]) / scan.settings.get("bin", 1)
    is_free = all(scan.settings.get(name) is None for name in ("phase_min", "phase_max", "support"))
    return Imaging(
        scan.fresnel_numbers,
        float(np.mean(scan.beta_delta)),
        (scan.alpha[0][0], scan.alpha[0][1]),
        scan.method == "paganin",
        0.0 if scan.blur_left else blur,
        scan.method in ("ict", "paganin") or (scan.method == "ctf" and is_free),
        scan.blur_left or 0.0,
    )


def _inclusion(
    settings: Settings, imaging: Imaging | None, scale: dict[str, float]
) -> Material | None:
    if (given := _material(settings, "inclusion", "W")) is None:
        return None
    if imaging is None:
        raise InputError(
            "`inclusion` needs to know how the phase was retrieved. Give the output of "
            "`unfringe.scan` for one material, or give reconstruct its geometry and beta_delta."
        )
    return Material(*_constants(settings, "inclusion", scale) or given)


def _reference(settings: Settings, scale: dict[str, float]) -> float | None:
    if (given := _material(settings, "reference", "paraffin")) is None:
        return None
    return (_constants(settings, "reference", scale) or (given,))[0]


def _electrons(settings: Settings, scale: dict[str, float]) -> float | None:
    if settings["quantity"] and len(scale) < 2:
        raise InputError("`quantity` needs slices of δ. Give `energy` and `pixel_size`.")
    is_wanted = settings["quantity"] == "electron-density"
    return electrons_per_delta(scale["energy"]) if is_wanted else None


def _material(settings: Settings, name: str, example: str) -> Any:
    if settings[f"{name}_density"] is not None and not isinstance(settings[name], str):
        raise InputError(
            f"`{name}_density` is for a named `{name}`, such as '{example}'. Leave it out."
        )
    return settings[name]


def _constants(
    settings: Settings, name: str, scale: dict[str, float]
) -> tuple[float, float] | None:
    """δ and β/δ, if the option names a material."""
    if len(scale) < 2:
        raise InputError(f"`{name}` needs slices of δ. Give `energy` and `pixel_size`.")
    if not isinstance(given := settings[name], str):
        return None
    option = f"{name}_density"
    constants = optical_constants(given, settings[option], scale["energy"], option)
    note(f"The {name} {given} is taken as {composition(given)}.")
    return constants
