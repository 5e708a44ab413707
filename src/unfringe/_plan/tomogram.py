"""What the input of a reconstruction holds, and what the slices will therefore hold."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import listed, note, warn
from .._images.stack import Window, spread_over
from .._io.source import Frames, Source
from .._io.spool import Spool
from .._options.option import Settings
from .._physics.geometry import KEV_METRES
from .._physics.units import length_text
from .._prepare.correction import BEAM_CHANGED
from .._prepare.flats import FlatField
from .._system.threads import where_possible
from .._tomo.displaced import Movement
from .._tomo.imaging import Imaging
from .._tomo.integrals import LineIntegrals, look_like_intensities
from .._tomo.material import better_factor
from .._tomo.resolution import BLOCK, Shells
from .._tomo.resolution import shells as shells_of
from .._tomo.slicer import Slicing, halves_of, slabs_of
from .._tomo.stage import Reconstruction, Request, Values, plan_reconstruction
from .optics import known_scale
from .records import undoes_displacement
from .volume import imaging_of, inclusion_of, treatment_of

MAX_SMEAR = 1.5  # voxels; about the blur of a detector
MARKED = "The slices are marked as suspect"
_MORE_PASSES = "align", "resolution", "denoise", "inclusion"
_SYMBOLS = {"delta": "δ", "beta": "β"}


def symbol_of(quantity: str) -> str:
    return _SYMBOLS.get(quantity, quantity)


@dataclass(frozen=True)
class Tomogram:
    holds: str  # "phase", "absorption" or "intensity"
    quantity: str  # of the slices
    units: str
    geometry: dict[str, float]
    plan: Reconstruction
    denoise: float = 0.0  # the weight

    @property
    def voxel(self) -> float | None:
        return self.geometry.get("effective_pixel")

    def recorded(self) -> dict[str, Any]:
        """What an output says of it. From that, `restored` needs no pass over the views."""
        plan = self.plan
        return {
            "quantity": self.quantity,
            "units": self.units,
            "geometry": self.geometry,
            **{name: getattr(plan, name) for name in ("axis", "tilt", "views", "shifts")},
            "denoise": self.denoise,
            "plan": {"holds": self.holds}
            | {
                name: getattr(plan, name)
                for name in (
                    "offsets",
                    "scale",
                    "reasons",
                    "gaps",
                    "has_air",
                    "busy_row",
                    "displaced",
                )
            },
        }

    @classmethod
    def restored(cls, record: dict[str, Any], angles: np.ndarray, settings: Settings) -> "Tomogram":
        more, views = record["plan"], record["views"]
        plan = Reconstruction(
            views=views,
            angles=angles[views],
            offsets=np.array(more["offsets"]),
            axis=record["axis"],
            tilt=record["tilt"],
            shifts=np.array(record["shifts"]),
            rings=settings["rings"],
            window=settings["filter"],
            scale=more["scale"],
            reasons=tuple(more["reasons"]),
            gaps=more["gaps"],
            busy_row=more.get("busy_row"),
            has_air=more.get("has_air", False),
            displaced=more.get("displaced", False),
        )
        if plan.reasons:
            warn(f"{MARKED}: {', '.join(plan.reasons)}.")
        what = more["holds"], record["quantity"], record["units"], record["geometry"]
        return cls(*what, plan, record.get("denoise", 0.0))

    def treated(
        self, integrals: LineIntegrals, imaging: Imaging | None, settings: Settings
    ) -> tuple["Tomogram", Slicing]:
        """With what the steps in three dimensions find, and what makes its slices."""
        imaging = imaging if self.holds == "phase" else None
        material, denoise = inclusion_of(settings, imaging, self.geometry), settings["denoise"]
        found = treatment_of(integrals, self.plan, imaging, material, self.denoise or denoise)
        reasons = tuple(dict.fromkeys(self.plan.reasons + found.reasons))
        plan = dataclasses.replace(self.plan, reasons=reasons)
        return dataclasses.replace(self, plan=plan, denoise=found.weight), found.slicer

    def reasons(self, rows: list[int]) -> tuple[str, ...]:
        """Why any of these slices is suspect. It warns of the one reason that they alone have."""
        if gaps := sorted(set(rows).intersection(self.plan.gaps)):
            warn(
                f"Row(s) {listed(gaps)} are mostly NaN, unlit or outside the views, so their "
                "slices are partly made up, and are marked. Leave them out with `slices`."
            )
        return self.plan.reasons_for(rows)

    def shifts(self, count: int) -> np.ndarray:
        """For all `count` views of the input, with 0 for those that were left out."""
        shifts = np.zeros((count, 2))
        shifts[self.plan.views] = self.plan.shifts
        return shifts

    def measured(self, integrals: LineIntegrals) -> tuple[Shells, float]:
        """The shell correlation, and the resolution in m, or in voxels if their size is unknown."""
        shells = shells_of(
            *halves_of(integrals, self.plan, BLOCK, "resolution", self.plan.busy_row)
        )
        size = f" = {shells.resolution * self.voxel * 1e9:.0f} nm" if self.voxel else ""
        limit = ", limited by the voxels" * (shells.resolution == 1)
        note(f"Resolution (half period, half-bit): {shells.resolution:.2f} voxels{size}{limit}.")
        return shells, shells.resolution * (self.voxel or 1)


@contextlib.contextmanager
def spool_for(
    source: Source, settings: Settings, rows: list[int], folder: Path | None
) -> Iterator[Spool | None]:
    """None if the views are read so seldom that a decoded copy would not pay."""
    with contextlib.closing(Spool(folder, len(source.frames), source.frames.shape)) as spool:
        often = (
            len(slabs_of(rows, 8)) > 2
            or undoes_displacement(source, settings)
            or any(settings[name] for name in _MORE_PASSES)
        )
        yield spool if often else None


def line_integrals(source: Source, holds: str, spool: Spool | None) -> LineIntegrals:
    frames = source.frames
    flat = functools.partial(FlatField(source).read, frames) if holds == "intensity" else None
    in_parts = spool is None or all(item.windowed for item in frames.items)
    return LineIntegrals(frames, flat, in_parts, spool)


def plan_tomogram(
    source: Source, angles: np.ndarray, settings: Settings, spool: Spool | None
) -> tuple[Tomogram, LineIntegrals]:
    geometry, reasons = known_scale(source.geometry, settings), []
    holds = settings["projections"] or _what_it_holds(source)
    name, units, values = _quantity(holds, source, geometry)
    values = values._replace(retrieved=(source.record or {}).get("kind") == "scan")
    voxel = geometry.get("effective_pixel")
    size = f", with voxels of {length_text(voxel)}" if voxel else ""
    note(f"The slices hold {symbol_of(name)}{size}.")
    movement, moved = _movement(source, voxel)
    follows_record = undoes_displacement(source, settings)
    if not follows_record:
        movement = Movement(0 * movement.known, movement.known + movement.unsigned)
    if moved and not (follows_record or settings["align"]):
        reasons.append("sample moved")
        warn(
            f"The recorded translations move the sample by {moved} during the scan. That "
            "smears the slices. Add `align=True`."
        )
    if (smear := _cone_smear(source, voxel)) > MAX_SMEAR:
        reasons.append("cone beam")
        warn(
            f"The slices assume a parallel beam, but this cone smears their rim by {smear:.1f} "
            "voxels. Use a cone-beam program, such as ASTRA or TIGRE, or only the slices' middle."
        )
    left_out, suspects = _marked_views(source)
    integrals = line_integrals(source, holds, spool)
    request = Request(*map(settings.get, Request._fields))
    plan = plan_reconstruction(
        integrals, angles, left_out, request, values, movement, follows_record
    )
    doubtful = sorted(suspects.intersection(plan.views))
    note(f"{len(plan.views)} of {len(angles)} views are used, {len(doubtful)} of them suspect.")
    if doubtful:
        reasons.append("suspect views")
        warn(
            f"{len(doubtful)} of the {len(plan.views)} views that are used ({listed(doubtful)}) "
            "are marked as doubtful or unconverged, so the slices may be wrong. The scan's record "
            "gives the reasons."
        )
    imaging = imaging_of(source.record) if holds == "phase" else None
    if imaging and imaging.ratio and not (reasons or plan.reasons or settings["inclusion"]):
        scan = source.record or {}  # with a fallback, the CTF was found to be adequate
        is_linear = scan["method"] == "ctf" and "fallback" not in scan
        reasons += _check_material(integrals, plan, imaging, is_linear)
    plan = dataclasses.replace(plan, reasons=(*plan.reasons, *reasons))
    return Tomogram(holds, name, units, geometry, plan), integrals


def _check_material(
    integrals: LineIntegrals, plan: Reconstruction, imaging: Imaging, is_linear: bool
) -> list[str]:
    found = (
        None if np.isinf(imaging.fresnel).all() else better_factor(integrals, plan, imaging.halo)
    )
    if found is None:
        return []
    if not found.of_all:
        note("Some edges have halos, as a second material leaves them. `inclusion` removes those.")
        return []
    if (factor := found.factor) < 1 and is_linear:
        note(
            "The slices' edges overshoot. The linear CTF does that to a strong object: try NLTikh."
        )
        return []
    warn(
        f"The slices' edges {'have halos' if factor > 1 else 'overshoot'}, and δ is too "
        f"{'high' if factor > 1 else 'low'}. They would be sharpest with about "
        f"`beta_delta={factor * imaging.ratio:.2g}` in the scan, not {imaging.ratio:.2g}. Check "
        "the material and the distance."
        + " If only some grains have halos, give their material as `inclusion`."
        * (factor > 1)
    )
    return ["wrong material"]


def _what_it_holds(source: Source) -> str:
    if source.frames.holds in ("phase", "absorption") and not source.flats:
        return source.frames.holds
    some, step = (
        [] if source.flats else spread_over(len(source.frames), 5),
        source.frames.shape[0] // 64 + 1,
    )
    images = list(where_possible(lambda view: source.frames.read(view)[::step], some).values())
    if not source.flats and not (images and look_like_intensities(images)):
        return "phase"
    warn(
        ("This is a raw scan" if source.flats else "The views look like intensities without flats")
        + ", so its attenuation is reconstructed. For δ, run `unfringe.scan` first. "
        + "`projections` settles what the views hold."
    )
    return "intensity"


def _quantity(holds: str, source: Source, geometry: dict[str, float]) -> tuple[str, str, Values]:
    if holds == "intensity":
        return "attenuation per voxel", "1/voxel", Values(1.0, 1, not source.flats)
    if geometry.keys() >= {"energy", "effective_pixel"}:
        per_voxel = KEV_METRES / geometry["energy"] / (2 * math.pi * geometry["effective_pixel"])
        sign = -1 if holds == "phase" else 1
        return "delta" if holds == "phase" else "beta", "1", Values(sign * per_voxel, sign)
    if holds == "absorption":
        return "absorption per voxel", "1/voxel", Values(1.0, 1)
    return "rad per voxel", "rad/voxel", Values(1.0, 0)


def _movement(source: Source, voxel: float | None) -> tuple[Movement, str]:
    """Also say how far the sample moved across the beam, if that shows."""
    moves, ours = np.zeros((len(source.frames), 2)), source.record or {}
    if "displaced" in ours:
        moves = np.array(ours["frames"]["position"], float)
        good = moves[np.logical_not(ours["frames"]["failed"])]
        # Moves at random about 0 keep that origin, and with it the column of the axis.
        mean, error = good.mean(axis=0), good.std(axis=0) / len(good) ** 0.5
        moves -= np.where((abs(mean) < 3 * error) & ours["displaced"], 0, mean)
        moves[ours["frames"]["failed"]] = 0
        known = moves * ours["displaced"]
        unsigned = (moves - known) * (np.ptp(good, axis=0) > 1)
        return Movement(known, unsigned), f"{np.ptp(good, axis=0).max():.3g} pixels"
    most = max((float(np.ptp(source.translations.get(axis, 0))) for axis in "xy"), default=0)
    if voxel is None or most <= voxel / 2:
        return Movement(moves, moves), length_text(most) if voxel is None and most > 1e-6 else ""
    for k, axis in enumerate("yx"):
        moves[:, k] = source.translations.get(axis, 0) / np.float64(voxel)
    return Movement(0 * moves, moves - moves.mean(axis=0)), f"{most / voxel:.3g} pixels"


def _cone_smear(source: Source, voxel: float | None) -> float:
    """How far a point at the rim lies from where a parallel beam would show it, in voxels."""
    distance = (source.record or {}).get("source_to_sample")
    distance = distance or source.geometry.get("source_to_sample")
    rows, cols = source.frames.shape
    return cols * max(rows, cols) / 8 * voxel / distance if voxel and distance else 0.0


def _marked_views(source: Source) -> tuple[set[int], set[int]]:
    """The views that are to be left out, and the others that are suspect."""
    frames = (source.record or {}).get("frames", {})
    off = {k for k, reason in enumerate(frames.get("reason", ())) if BEAM_CHANGED in str(reason)}
    if left_out := source.invalid | off:
        note(f"{len(left_out)} marked view(s) are left out: {listed(sorted(left_out))}.")
    suspect = {k for k, doubtful in enumerate(frames.get("doubtful", ())) if doubtful}
    suspect |= {k for k, converged in enumerate(frames.get("converged", ())) if not converged}
    return set(left_out | source.lost), suspect


def from_sinogram(source: Source) -> Source:
    """One image with a row for each angle, as a scan of views that are one row high."""

    def rows_of(frames: Frames) -> Frames:
        parts = []
        for k, item in enumerate(frames.items):
            image = frames.read(k)

            def load(row: int, window: Window, image: np.ndarray = image) -> np.ndarray:
                return image[row : row + 1][window]

            shape = len(image), 1, image.shape[1]
            parts.append(Frames.of(item.name, item.files, shape, np.dtype(frames.dtype), load))
        return dataclasses.replace(Frames.joined(parts), holds=frames.holds)

    return dataclasses.replace(
        source,
        frames=rows_of(source.frames),
        flats=tuple((place, rows_of(series)) for place, series in source.flats),
        darks=rows_of(source.darks),
        angles=None,
        record=None,
    )
