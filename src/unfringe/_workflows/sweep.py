"""`sweep`: one slice under each of several settings, from as few retrievals as those allow."""

import contextlib
import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from .._alignment.axis import find_axis, find_tilt
from .._errors import InputError, listed, note, without_notes
from .._findings import Findings
from .._io.guard import check_target
from .._io.handles import Handles
from .._io.reducing import reduced
from .._io.source import Source
from .._operators.shift import Shift
from .._physics.angles import Angles
from .._plan.slices import SlicePlan
from .._plan.sweep import SweepPlan, Trial
from .._records.values import ScanRecord, VolumeRecord
from .._typing import ProgressCallback
from .band import Band, Kept
from .tomogram import Tomogram

ROWS, ROWS_IN_3D = 8, 32  # on each side of the slice: for the views' levels, or for a block


class Tried(NamedTuple):
    image: np.ndarray
    record: VolumeRecord  # whose rows and axis are those of the whole views


@dataclass
class Session:
    """What a sweep leaves for the next one. Its files are open only while they are read."""

    handles: Handles = field(default_factory=Handles)
    kept: Kept = field(default_factory=Kept)
    band: Band | None = None


class _Pose:
    """The axis's tilt and column, as whole views show them. Each is found once, if at all."""

    def __init__(self, read: Callable[[int], np.ndarray], angles: Angles, views: list[int]) -> None:
        self._read, self._angles = lambda k: read(views[k]), angles[views]
        self.axis = functools.cache(self._axis)

    @functools.cached_property
    def tilt(self) -> float:
        return find_tilt(self._read, self._angles)

    def _axis(self, tilt: float) -> float | None:
        def upright(k: int) -> np.ndarray:
            return Shift((view := self._read(k)).shape, tilt=tilt)(view)

        with contextlib.suppress(InputError):
            axis = find_axis(upright, self._angles)
            tilted = f", with a tilt of {tilt:.2f}°" if tilt else ""
            note(f"Opposite views mirror each other about column {axis:.2f}{tilted}.")
            return axis
        return None


def run_sweep(
    plan: SweepPlan, session: Session, progress: ProgressCallback | None, findings: Findings
) -> tuple[list[Tried], bool]:
    """Also return whether the input holds phases already."""
    tried, handles, first = dict[int, Tried](), session.handles, plan.trials[0].scan
    try:
        source, *others = first.inputs.open(handles)
        is_retrieved = isinstance(source.record, ScanRecord) and not others
        if plan.picture:
            check_target(plan.picture, first.files(handles))
        for key in dict.fromkeys(trial.retrieval for trial in plan.trials):
            alike = {k: trial for k, trial in enumerate(plan.trials) if trial.retrieval == key}
            trials = list(alike.values())
            if is_retrieved:
                found = _of_phases(plan, trials, handles, findings)
            else:
                if session.band is None or session.band.key != key:
                    session.band = None  # whose memory the next one needs
                    session.band = Band(trials[0], handles, session.kept, findings)
                found = _of_raw_views(plan, trials, session.band, progress, findings)
            tried |= zip(alike, found, strict=True)
    finally:
        handles.release()
    return [tried[k] for k in sorted(tried)], is_retrieved


def _of_phases(
    plan: SweepPlan, trials: list[Trial], handles: Handles, findings: Findings
) -> list[Tried]:
    given, angles = trials[0].volume(True).open(handles, findings)
    source, _ = trials[0].volume(True).of_source(given)
    height, width = source.frames.shape
    plans = [trial.volume(True).of_source(given)[1] for trial in trials]
    good = [k for k in plans[0].views or range(len(angles)) if k not in source.invalid]
    pose, scan = _Pose(source.frames.read, angles, good), source.record
    assert isinstance(scan, ScanRecord)
    moves = np.ptp([row.position[0] for row in scan.frames])
    rows = _rows_for(row := plan.row(height), (height, width), plans, pose, moves)
    band = reduced(source, (slice(rows.start, rows.stop), slice(None)), 1)
    return [_slice(band, angles, x, pose, row, rows.start, height, False, findings) for x in plans]


def _of_raw_views(
    plan: SweepPlan,
    trials: list[Trial],
    band: Band,
    progress: ProgressCallback | None,
    findings: Findings,
) -> list[Tried]:
    scan, (height, _), count, tried = band.record(), band.shape, len(band.angles), []
    assert scan.acquisition is not None
    centre = scan.acquisition.centre
    plans = [
        trial.volume(False).of_views(band.shape, scan.geometry, scan, centre) for trial in trials
    ]
    pose = _Pose(band.view, band.angles, trials[0].views(count))
    rows = _rows_for(row := plan.row(height), band.shape, plans, pose, band.moves)
    for trial, slices in zip(trials, plans, strict=True):
        source, top = band.source(rows, views := trial.views(count), progress)
        checks = len(plan.trials) == 1 and source.frames.shape == band.shape
        where = row, top, height, checks
        tried.append(_slice(source, band.angles[views], slices, pose, *where, findings))
    return tried


def _rows_for(
    row: int, shape: tuple[int, int], plans: Sequence[SlicePlan], pose: _Pose, moves: float
) -> range:
    def reach(plan: SlicePlan) -> int:
        tilt = pose.tilt if plan.given.tilt is None else plan.given.tilt
        cone = plan.given.cone
        rise = 2 * cone.spread(np.array(row), shape[1] / 2) if cone else 0
        is_3d = plan.denoise or plan.inclusion or plan.given.align or moves or cone
        slope = abs(math.tan(math.radians(tilt)))
        return math.ceil((ROWS_IN_3D if is_3d else ROWS) + slope * shape[1] / 2 + moves + rise)

    most = max(map(reach, plans))
    return range(max(row - most, 0), min(row + most + 1, shape[0]))


def _slice(
    band: Source,
    angles: Angles,
    plan: SlicePlan,
    pose: _Pose,
    row: int,
    top: int,
    height: int,
    checks: bool,
    findings: Findings,
) -> Tried:
    """`band` has the rows from `top` on, of views that are `height` high."""
    given, (rows, cols) = plan.given, band.frames.shape
    tilt, axis = pose.tilt if given.tilt is None else given.tilt, given.axis
    given = given._replace(cone=given.cone and given.cone.moved(top, 0))
    if not (given.align or plan.undoes_displacement or given.cone):  # their views match only later
        if (found := pose.axis(tilt)) is None and axis is None:
            findings.add("axis-assumed")
        axis = next(x for x in (axis, found, (cols - 1) / 2) if x is not None)
    # The axis is given at the middle row, and a tilted one has another column in the band's.
    aside = (height - rows - 2 * top) / 2 * math.sin(2 * math.radians(tilt)) / 2
    given = given._replace(axis=None if axis is None else axis + aside, tilt=tilt, checks=checks)
    with without_notes():
        own = replace(plan, given=given, rows=[row - top])
        tomogram = Tomogram(band, angles, own, None, of_slice := Findings(is_trial=True))
        (image,), record = tomogram.slices(), tomogram.record
    findings.take(of_slice)
    if isinstance(band.record, ScanRecord) and band.invalid:
        numbers = listed(band.record.indices[k] for k in sorted(band.invalid))
        findings.add("views.failed", views=f"View(s) {numbers}")
    return Tried(image, replace(record, indices=[row], axis=round(record.axis - aside, 6)))
