"""`run`: a scan, its volume and the report, after the checks of all three."""

import contextlib
import functools
from pathlib import Path

import numpy as np

from .._alignment.axis import find_axis
from .._errors import InputError
from .._findings import Findings
from .._io.writing import check_room
from .._joint.model import LEAST_MARGIN
from .._physics.angles import Angles
from .._plan.run import RunPlan
from .._plan.slices import SlicePlan
from .._records.values import Row, ScanRecord
from .._run.fitting import disk_for
from .._run.store import Occupied, Store
from .._tomo.backprojection import slice_size
from .._tomo.slicer import LEAST_VIEWS
from .._typing import Progress
from .pipeline import Pipeline
from .scan import Scanned, scan_views
from .series import Made, make_volumes


def run_stages(plan: RunPlan, progress: Progress) -> tuple[Scanned, Made]:
    output, views, of_scan = plan.volume.step(0).output, plan.scan.output.path, Findings()
    volume = Store[Row](output.path, output.overwrite, of_scan)
    files = {Path(name) for name in plan.scan.inputs.names}
    if output.path.exists():  # it may hold the inputs' frames, and `overwrite` is then bad advice
        with contextlib.suppress(InputError), plan.scan.handles() as handles:
            plan.scan.inputs.open(handles)
        files |= plan.scan.files(handles)
    volume.check_inputs(files)
    output.check(files)
    _check_earlier_volume(plan, volume)
    if plan.has_default_phase and Store[Row](views, True, of_scan).is_foreign:
        raise InputError(f"{views} exists, and is not Unfringe's. Give `phase` another name.")
    with progress("views") as show:
        scan = functools.partial(
            scan_views, plan.scan, show, of_scan, functools.partial(_check, plan, volume)
        )
        try:
            scanned = scan()
        except Occupied:  # only now, so that views with the same settings are kept
            if not output.overwrite:
                raise
            scanned = scan(overwrite=True)
    return scanned, make_volumes(plan.volume, plan.command(), progress, views, scanned)


def _check_earlier_volume(plan: RunPlan, volume: Store[Row]) -> None:
    """As far as the refusal of its slices can be foreseen."""
    if not plan.volume.joint:
        volume.spare_the_fit()
    if (earlier := volume.finished()) is not None and not plan.volume.output.overwrite:
        if names := ", ".join(plan.volume.other_settings(earlier)):
            volume.refuse(f"exists already, and was made with other settings ({names})")
        if not (views := plan.scan.output.path).exists():
            volume.refuse(f"exists already, and the views that it was made from are not in {views}")


def _check(
    plan: RunPlan,
    volume: Store[Row],
    scan: ScanRecord,
    pipeline: Pipeline,
    to_come: int,
    files: set[Path],
) -> None:
    """What the slices would refuse, while the scan has not begun."""
    output, views, (height, width) = (
        plan.volume.output,
        plan.scan.output,
        pipeline.plan.preparation.shape,
    )
    volume.check_inputs(files)
    output.check(files)
    if scan.angles is None:
        raise InputError("The scan has no angles. Give them, as in `angles='0:180deg'`.")
    if plan.volume.joint and np.ptp(pipeline.retrieval().factors, axis=0).any():
        raise InputError("`joint` fits δ at one energy. Give one energy's scans, or leave it out.")
    slices = plan.volume.of_views(
        (height, width), scan.geometry, scan, pipeline.plan.preparation.centre
    )
    least, count, steps = LEAST_VIEWS if slices.denoise else 3, max(len(scan.indices), to_come), 1
    if plan.volume.per_volume and not scan.followed:
        count, steps = plan.volume.per_volume, len(plan.volume.steps(count))
    if count < least and not scan.followed:
        advice = "Give a scan of more angles" + (", or add `denoise=False`" if count >= 3 else "")
        raise InputError(f"There are {count} view(s), and these slices need {least}. {advice}.")
    is_one_disk = views.path.parent.stat().st_dev == output.path.parent.stat().st_dev
    of_views = 4 * to_come * len(scan.channels) * height * width if is_one_disk else 0
    if volume.is_begun or (volume.finished() and not output.overwrite):
        check_room(output.path, of_views)  # the store knows how much of the volume is left
        return
    if plan.volume.joint and not volume.has_joint_folder:  # the least; the fit itself checks again
        rows = max(slices.rows) - min(slices.rows) + 1 + 2 * LEAST_MARGIN
        of_views += disk_for(count, len(scan.fresnel_numbers), rows, width, width)
    try:  # no slice is wider than two views
        check_room(output.path, of_views + steps * plan.volume.bytes(slices, 2 * width))
    except InputError:
        side = _side(scan, pipeline, slices)
        check_room(output.path, of_views + steps * plan.volume.bytes(slices, side))


def _side(scan: ScanRecord, pipeline: Pipeline, slices: SlicePlan) -> int:
    """Of the slices. Opposite holograms mirror each other about the axis, as their phases do."""
    axis, width = slices.given.axis, pipeline.plan.preparation.shape[1]
    if scan.angles is None or scan.followed:
        return width

    def hologram(k: int) -> np.ndarray:
        return np.nan_to_num(pipeline.prepare(scan.indices[k]).holograms[0], nan=1)

    with contextlib.suppress(InputError):
        axis = find_axis(hologram, Angles(scan.angles)) if axis is None else axis
    return width if axis is None else slice_size(Angles(scan.angles), axis, width)
