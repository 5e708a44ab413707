"""The one way from views to slices: what they hold, one pass over them, and the slicer."""

import contextlib
import dataclasses
import functools
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listed, note, size_text
from .._findings import Findings, Reason
from .._images.stack import spread_over
from .._io.source import Source
from .._io.spool import Spool
from .._physics.angles import Angles
from .._physics.geometry import KEV_METRES
from .._physics.units import length_text
from .._plan.slices import SlicePlan
from .._prepare.flats import FlatField
from .._records.values import ScanRecord, Surveyed, VolumeRecord, symbol_of
from .._system.machine import require_memory
from .._system.threads import where_possible
from .._tomo.diagnosis import OF_THE_RESIDUAL
from .._tomo.displaced import Movement
from .._tomo.imaging import Imaging
from .._tomo.integrals import LineIntegrals, look_like_intensities
from .._tomo.material import better_factor, shows_material
from .._tomo.orbit import MAX_SMEAR, check_orbit
from .._tomo.reference import Rescaled, usual_value
from .._tomo.resolution import BLOCK, Shells, shells
from .._tomo.slicer import Slicer, Slicing, halves_of, slabs_of, slices_of
from .._tomo.stage import Reconstruction, Values, plan_reconstruction
from .treatment import treatment_of

_SURVEYED = "offsets", "scale", "gaps", "has_air", "busy_row", "displaced"


@contextlib.contextmanager
def spool_for(source: Source, plan: SlicePlan, folder: Path | None) -> Iterator[Spool | None]:
    """None if the views are read so seldom that a decoded copy would not pay."""
    more = plan.undoes_displacement, plan.given.align, plan.resolution, plan.denoise, plan.inclusion
    with contextlib.closing(Spool(folder, len(source.frames), source.frames.shape)) as spool:
        yield spool if len(slabs_of(plan.rows, 8)) > 2 or any(more) else None


class Tomogram:
    """`record` says all that is needed to make any slice. An `earlier` one saves the survey."""

    def __init__(
        self,
        source: Source,
        angles: Angles,
        plan: SlicePlan,
        spool: Spool | None,
        findings: Findings,
        earlier: VolumeRecord | None = None,
    ) -> None:
        self._source, self._angles, self._plan, self._findings = source, angles, plan, findings
        holds = earlier.plan.holds if earlier else plan.holds or _what_it_holds(source, findings)
        self._imaging, frames, flat = (
            plan.imaging if holds == "phase" else None,
            source.frames,
            None,
        )
        if (name := plan.wants_phases) and holds != "phase":
            raise InputError(f"`{name}` needs phases, and the views hold {holds}. Leave it out.")
        if holds == "intensity":
            findings.take((field := FlatField(source)).findings)
            flat = functools.partial(field.read, frames)
        numbers = source.record.indices if isinstance(source.record, ScanRecord) else ()
        in_parts = spool is None or all(item.windowed for item in frames.items)
        self._integrals = LineIntegrals(frames, flat, in_parts, spool, numbers)
        self.record = record = earlier or self._surveyed(holds)
        if earlier and earlier.plan.reasons:
            findings.add("marked", reasons=", ".join(earlier.plan.reasons))
        if gaps := sorted(set(plan.rows).intersection(record.plan.gaps)):
            findings.add("missing-rows", rows=listed(gaps))
        self.reconstruction = Reconstruction(
            views=record.views,
            angles=angles[record.views],
            axis=record.axis,
            tilt=record.tilt,
            shifts=record.shifts,
            rings=plan.given.rings,
            window=plan.given.filter,
            cone=record.plan.beam,
            **{name: getattr(record.plan, name) for name in _SURVEYED},
        )

    def slicer(self) -> Slicing:
        """What the steps in three dimensions find goes into the record."""
        record, findings = self.record, self._findings
        steps = self._imaging, self._plan.inclusion, record.denoise or self._plan.denoise
        slicer, weight = treatment_of(self._integrals, self.reconstruction, *steps, findings)
        reasons = tuple(dict.fromkeys(record.plan.reasons + findings.reasons))
        surveyed = dataclasses.replace(record.plan, reasons=reasons)
        self.record = dataclasses.replace(record, plan=surveyed, denoise=weight)
        return slicer

    def plain_slicer(self) -> Slicer:
        return Slicer(self._integrals, self.reconstruction)

    def anchored(self, slicer: Slicing) -> Slicing:
        """In their quantity, and at the level of any `reference`.

        But for a fit, no choice of rows changes that level.
        """
        record, factor = self.record, self._plan.electrons
        if record.reference is None:
            return Rescaled(slicer, 0.0, factor) if factor else slicer
        if record.joint and record.joint.is_better:
            usual = usual_value(
                slicer, [record.indices[k] for k in spread_over(len(record.indices), 5)]
            )
        else:
            height, width = self._integrals.shape
            small = Slicer(self._integrals, self.reconstruction, max(1, min(width // 64, height)))
            usual = usual_value(small, spread_over(small.count, 5))
        return Rescaled(slicer, record.reference - usual, factor or 1.0)

    def sinogram(self) -> tuple[int, np.ndarray]:
        """A row with some of the sample, and its views as they are back-projected."""
        row = self.reconstruction.busy_row or 0
        return row, self.plain_slicer().sinograms(range(row, row + 1))[:, 0]

    def slices(self) -> np.ndarray:
        """All that are wanted, in memory."""
        slicer, rows = self.anchored(self.slicer()), self._plan.rows
        shape = len(rows), slicer.size, slicer.size
        remedy = "Choose fewer `slices`, or write them to a file with `unfringe.tomo`."
        require_memory(4.0 * math.prod(shape), f"A volume of {size_text(shape)}", remedy)
        return np.fromiter(slices_of(slicer, rows), np.dtype((np.float32, shape[1:])), len(rows))

    def measured(self, has_failed: bool) -> tuple[Shells, float]:
        """The shell correlation, and the resolution in m, or in voxels if their size is unknown."""
        plan, voxel = self.reconstruction, self.record.pixel
        found = shells(*halves_of(self._integrals, plan, BLOCK, "resolution", plan.busy_row))
        size = f" = {found.resolution * voxel * 1e9:.0f} nm" if voxel else ""
        limit = ", limited by the voxels" if found.resolution == 1 else ""
        limit += ", but a check has failed" if has_failed else ""
        note(f"Resolution (half period, half-bit): {found.resolution:.2f} voxels{size}{limit}.")
        return found, found.resolution * (voxel or 1)

    def _surveyed(self, holds: Any) -> VolumeRecord:
        source, plan, findings = self._source, self._plan, self._findings
        scan = source.record if isinstance(source.record, ScanRecord) else None
        quantity, units, values = _quantity(holds, source, plan.geometry)
        voxel = plan.geometry.get("effective_pixel")
        movement, moved = _movement(source, scan, voxel)
        if not plan.undoes_displacement:
            movement = Movement(0 * movement.known, movement.known + movement.unsigned)
            if moved and not plan.given.align:
                findings.add("sample-moved.record", distance=moved)
        if plan.smear > MAX_SMEAR and plan.settings.get("cone") == "off":
            findings.add("cone-beam.off", smear=plan.smear)
        wanted = set(plan.views or range(len(self._angles)))
        rows = [(k, row) for k, row in enumerate(scan.frames if scan else ()) if k in wanted]
        marked = wanted & source.invalid
        marked |= {k for k, row in rows if Reason.BEAM_CHANGED in row.reasons}
        if marked:
            note(f"{len(marked)} marked view(s) are left out: {self._integrals.listed(marked)}.")
        values = values._replace(retrieved=scan is not None)
        how = plan.given, values, movement, plan.undoes_displacement, findings
        suspects = {k for k, row in rows if row.doubtful or not row.converged}
        # A fault of all views, such as their focus, keeps none of them from predicting another.
        views, apart = (
            wanted - marked - source.lost,
            suspects if len(suspects) < len(rows) / 2 else (),
        )
        found = plan_reconstruction(self._integrals, self._angles, sorted(views), apart, *how)
        suspects, used = suspects.intersection(found.views), len(found.views)
        note(f"{used} of {len(wanted)} views are used, {len(suspects)} of them suspect.")
        if suspects:
            which = self._integrals.listed(suspects)
            findings.add("suspect-views", count=len(suspects), total=used, views=which)
        checked, residuals = ["angles", "level", *(["cone"] if plan.smear else [])], found.residuals
        if found.cone:
            check_orbit(found.cone, found.angles, source.frames.shape, plan.rows, findings)
        if residuals is not None:
            checked += OF_THE_RESIDUAL
        if (
            scan
            and self._imaging
            and plan.given.checks
            and not (findings.reasons or plan.inclusion)
        ):
            # With a fallback, the CTF was found to be adequate.
            is_linear = scan.method == "ctf" and not scan.fallback
            checked += ["material"] if self._check_material(found, self._imaging, is_linear) else []
        surveyed = {name: getattr(found, name) for name in _SURVEYED}
        surveyed["cone"] = found.cone and found.cone._asdict()
        surveyed["checked"] = tuple(checked)
        surveyed["residuals"] = (
            None if residuals is None else residuals.astype(float).round(2).tolist()
        )
        is_open = quantity == "delta" and found.is_relative
        if plan.reference is not None and not is_open:
            note("Air beside the sample fixes δ's level, so `reference` is not used.")
        reference = plan.reference if is_open else None
        relative = is_open and reference is None
        if plan.electrons:
            quantity, units = "electron density", "1/nm^3"
        size = f", with voxels of {length_text(voxel)}" if voxel else ""
        note(f"The slices hold {symbol_of(quantity, relative)}{size}.")
        return VolumeRecord(
            kind="slices",
            channels=["slice"],
            indices=plan.rows,
            quantity=quantity,
            units=units,
            relative=relative if quantity == "delta" or plan.electrons else None,
            place=_place(source, voxel),
            reference=reference,
            geometry=plan.geometry,
            pixel_aspect=source.aspect,
            plan=Surveyed(holds=holds, reasons=findings.reasons, **surveyed),
            **{name: getattr(found, name) for name in ("axis", "tilt", "views", "shifts")},
        )

    def _check_material(self, plan: Reconstruction, imaging: Imaging, is_linear: bool) -> bool:
        """Return whether that was possible."""
        if not imaging.ratio or np.isinf(imaging.fresnel).all():
            return False
        if not shows_material(self._integrals.shape, imaging.halo):
            return False
        if (found := better_factor(self._integrals, plan, imaging.halo)) is None:
            return True
        if not found.of_all:
            note(
                "Some edges have halos, as a second material leaves them. `inclusion` removes "
                "those."
            )
        elif found.factor < 1 and is_linear:
            note(
                "The slices' edges overshoot. The linear CTF does that to a strong object: try "
                "NLTikh."
            )
        else:
            code = "wrong-material.halos" if found.factor > 1 else "wrong-material.overshoot"
            self._findings.add(code, best=found.factor * imaging.ratio, used=imaging.ratio)
        return True


def _what_it_holds(source: Source, findings: Findings) -> str:
    frames = source.frames
    if source.flats:
        findings.add("attenuation", what="This is a raw scan")
        return "intensity"
    if frames.holds in ("phase", "absorption"):
        return frames.holds
    some, step = spread_over(len(frames), 5), frames.shape[0] // 64 + 1
    images = list(where_possible(lambda view: frames.read(view)[::step], some).values())
    if not (images and look_like_intensities(images)):
        return "phase"
    findings.add("attenuation", what="The views look like intensities without flats")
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


def _movement(source: Source, scan: ScanRecord | None, voxel: float | None) -> tuple[Movement, str]:
    """Also say how far the sample moved across the beam, if that shows."""
    moves = np.zeros((len(source.frames), 2))
    if scan and scan.displaced is not None:
        moves, failed = np.array([row.position for row in scan.frames]), sorted(source.invalid)
        good = np.delete(moves, failed, axis=0)
        # Moves at random about 0 keep that origin, and with it the column of the axis.
        mean, error = good.mean(axis=0), good.std(axis=0) / len(good) ** 0.5
        moves -= np.where((abs(mean) < 3 * error) & scan.displaced, 0, mean)
        moves[failed] = 0
        known = moves * scan.displaced
        unsigned = (moves - known) * (np.ptp(good, axis=0) > 1)
        return Movement(known, unsigned), f"{np.ptp(good, axis=0).max():.3g} pixels"
    most = max((float(np.ptp(source.translations.get(axis, 0))) for axis in "xy"), default=0)
    if voxel is None or most <= voxel / 2:
        return Movement(moves, moves), length_text(most) if voxel is None and most > 1e-6 else ""
    for k, axis in enumerate("yx"):
        moves[:, k] = source.translations.get(axis, 0) / np.float64(voxel)
    return Movement(0 * moves, moves - moves.mean(axis=0)), f"{most / voxel:.3g} pixels"


def _place(source: Source, voxel: float | None) -> float | None:
    """A sample that is raised shows the detector a lower part. NeXus has y up."""
    if voxel is None or (heights := source.translations.get("y")) is None:
        return None
    return float(np.median(heights)) - source.centre[0] * voxel * source.aspect
