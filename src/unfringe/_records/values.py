"""The records as typed values. docs/formats.md explains each field to users."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np

from .._findings import Finding
from .._physics.cone import Cone
from .._version import __version__
from .scaling import Scaling

StoredProbe = dict[str, Any]  # see `_io/probes.py`


@dataclass(frozen=True, kw_only=True)
class Row:
    """What is known of one frame of a stack."""

    index: int  # the view's or the slice's number in the input
    kept: bool = False  # from the finished output; only a journal has this
    failed: bool = False
    doubtful: bool = False
    reason: str = ""

    @property
    def reasons(self) -> list[str]:
        return self.reason.split(", ") if self.reason else []


@dataclass(frozen=True, kw_only=True)
class SliceRow(Row):
    clipped: float = 0.0
    total: float = 0.0  # of its values, under a range that was given
    lost: float = 0.0  # the part of that in voxels which are clipped, or are stored as air is


@dataclass(frozen=True, kw_only=True)
class ViewRow(Row):
    shifts: np.ndarray  # (J, 2)
    beam: np.ndarray  # (J,)
    position: np.ndarray = field(default_factory=lambda: np.zeros(2))
    converged: bool = False
    iterations: int = 0
    misfit: float = math.nan
    noise: float = math.nan  # RMS, as the misfit
    bad_pixels: int = 0
    fallback: bool = False
    stamp: int = 0  # this and the next two are explained in `_run/identity.py`
    checksum: int = 0
    references: int = 0


@dataclass(frozen=True, kw_only=True, eq=False)
class Record:
    """A field whose default is None is stored only if it has another value."""

    kind: str
    version: str = __version__
    units: str = "1"
    inputs: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    geometry: dict[str, float] = field(default_factory=dict)
    pixel_aspect: float = 1.0
    findings: list[Finding] = field(default_factory=list)
    scaling: Scaling | None = None
    stored: dict[str, Any] | None = None  # the JSON that it was read from, before any migration

    @property
    def pixel(self) -> float | None:
        return self.geometry.get("effective_pixel")

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(f"<u{self.scaling.bits // 8}" if self.scaling else "<f4")


@dataclass(frozen=True, kw_only=True, eq=False)
class RetrievalRecord(Record):
    fresnel_numbers: np.ndarray
    method: str
    solver: str
    beta_delta: Any  # a number, one for each energy, or None if absorption is free
    alpha: Sequence[Sequence[float]]  # the levels of each unknown
    tv: float
    source_to_sample: float | None
    probe: StoredProbe | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class ViewRecord(RetrievalRecord):
    converged: bool
    iterations: int
    misfit: float
    doubtful: bool
    reason: str
    view: int | None


@dataclass(frozen=True, kw_only=True, eq=False)
class StackRecord(Record):
    ROW: ClassVar[type[Row]] = Row

    channels: Sequence[str] = ()
    indices: list[int] = field(default_factory=list)
    identity: dict[str, Any] = field(default_factory=dict)  # see `_plan/identity.py`
    frames: Sequence[Row] = ()  # once the output is finished
    replacing: list[str] | None = None  # a folder's own files, while frames move into it

    def units_of(self, channel: str) -> str:
        return "1" if channel == "absorption" else self.units

    @property
    def spacing(self) -> tuple[float, float, float] | None:
        """Between frames, rows and columns, in m. Only evenly spaced slices have the first."""
        if (pixel := self.pixel) is None:
            return None
        height = pixel * self.pixel_aspect
        if self.kind != "slices":
            return 0.0, height, pixel
        steps = set(np.diff(self.indices).tolist()) or {1}
        return height * steps.pop() if len(steps) == 1 else 0.0, pixel, pixel


@dataclass(frozen=True)
class Followed:
    """The start of a followed scan, from which its choices were made."""

    views: int
    references: list[dict[str, Any]]  # the names of each distance's darks and flats


@dataclass(frozen=True)
class Fallback:
    alpha: tuple[float, ...]
    tv: float


@dataclass(frozen=True)
class Acquisition:
    """How a scan was recorded and prepared. Lists have an entry for each distance."""

    files: list[str]  # the full names of the inputs, and of any flats and darks that were given
    lengths: dict[str, list[float]]  # the arguments of its `Geometry`, if it had one
    flats: list[list[int]]  # the frames of each series
    darks: list[int]
    centre: tuple[float, float]  # the detector's, as a row and a column of the views
    is_registered: bool
    is_refocused: bool


@dataclass(frozen=True, kw_only=True, eq=False)
class ScanRecord(RetrievalRecord, StackRecord):
    ROW: ClassVar[type[Row]] = ViewRow

    angles: np.ndarray | None
    frames: Sequence[ViewRow] = ()
    labels: dict[str, str] = field(default_factory=dict)
    translations: dict[str, np.ndarray] = field(default_factory=dict)
    fixed_pattern: list[float] = field(default_factory=list)
    blur_left: float | None = None  # in its pixels, for the slices to undo
    fallback: Fallback | None = None
    displaced: tuple[bool, ...] | None = None
    followed: Followed | None = None
    shows_focus: bool | None = None  # whether the holograms allowed a check of it
    acquisition: Acquisition | None = None


@dataclass(frozen=True)
class Surveyed:
    """What the pass over the views found, so that a resumed volume needs no second one."""

    holds: Literal["phase", "absorption", "intensity"]
    offsets: np.ndarray
    scale: float
    reasons: tuple[str, ...]
    gaps: list[int]
    has_air: bool
    busy_row: int | None
    displaced: bool
    residuals: list[float] | None = None  # of each view, in units of the noise
    checked: tuple[str, ...] = ()  # the checks of `_report/verdict.py` that were possible
    cone: dict[str, Any] | None = None  # whose rays the slices follow

    @property
    def beam(self) -> Cone | None:
        return Cone(**self.cone) if self.cone else None


@dataclass(frozen=True)
class JointFit:
    """Misfits are mean squares, in units of the noise's variance."""

    weight: float
    smoothing: float  # over a voxel's noise
    blur: float  # in the views' pixels
    is_better: bool  # than its start, which the slices are otherwise
    by_pass: np.ndarray  # (passes, 2): of the fitted pixels, and of the held-out ones
    by_view: np.ndarray  # (2, len(views)): before, and after
    left_out: list[int]


@dataclass(frozen=True)
class Part:
    """One of the volumes that were stitched. Its place is that of its first slice's centre."""

    input: str
    files: list[str]  # the raw ones
    place: tuple[float, float, float]  # in voxels: its slice, and from the centre down and right
    level: float  # that was added to it
    correlation: float | None  # with the part above it


@dataclass(frozen=True, kw_only=True, eq=False)
class VolumeRecord(StackRecord):
    ROW: ClassVar[type[Row]] = SliceRow

    quantity: str
    axis: float
    tilt: float
    views: list[int]
    shifts: np.ndarray  # (len(views), 2)
    plan: Surveyed
    denoise: float = 0.0
    frames: Sequence[SliceRow] = ()
    clipped: float | None = None
    joint: JointFit | None = None
    relative: bool | None = None  # whether δ's level is unknown
    reference: float | None = None  # the δ that most of the volume was brought to
    broad_error: float | None = None  # by this share at least, δ's broad part is too high
    made_from: list[int] | None = None  # a checksum for each good view of a scan of ours
    scan: ScanRecord | None = None  # that it was made from, without any probe's pixels
    place: float | None = None  # in m: how far down the sample row 0 lies, by the translations
    parts: list[Part] | None = None
    steps: int | None = None  # in time, whose slices follow each other in its frames

    @property
    def symbol(self) -> str:
        return symbol_of(self.quantity, bool(self.relative))

    @property
    def top(self) -> float:
        """In m: how far down its first slice lies, from row 0 if its `place` is unknown."""
        return (self.place or 0) + self.indices[0] * (self.pixel or 0) * self.pixel_aspect

    @property
    def raw_files(self) -> list[str]:
        if self.scan is None:
            return [name for part in self.parts or () for name in part.files]
        return self.scan.acquisition.files if self.scan.acquisition else self.scan.inputs

    def reasons_for(self, rows: Sequence[int]) -> tuple[str, ...]:
        """Why any of these slices is suspect."""
        has_gaps = not set(rows).isdisjoint(self.plan.gaps)
        return (*self.plan.reasons, "missing rows") if has_gaps else self.plan.reasons

    def shifts_of_all(self, count: int) -> np.ndarray:
        """For all `count` views of the input, with 0 for those that were left out."""
        shifts = np.zeros((count, 2))
        shifts[self.views] = self.shifts
        return shifts


def symbol_of(quantity: str, is_relative: bool = False) -> str:
    symbols = {"delta": "δ", "beta": "β", "electron density": "electron density (nm⁻³)"}
    symbol = symbols.get(quantity, quantity)
    return f"relative {symbol}" if is_relative else symbol
