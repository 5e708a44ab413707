"""`unfringe.run`: `scan`, then `tomo`, then the report."""

import contextlib
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from .._errors import InputError, heard
from .._io.inputs import InputSet
from .._io.writers.layouts import FILES
from .._io.writing import check_room
from .._options.declarations import (
    RunOptions,
    ScanOptions,
    StorageOptions,
    TomoOptions,
    VolumeOptions,
)
from .._options.option import Settings, declared
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.selections import selection
from .._plan.volume import LEAST_WIDTH, imaging_of, inclusion_of
from .._run.identity import differences
from .._run.store import Blueprint, Occupied, Store
from .._tomo.slicer import LEAST_VIEWS
from .._tomo.stage import check_axis
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .html_report import is_anothers_report, report_on
from .outputs import Targets
from .prepare import with_fresnel
from .reports import ScanReport
from .scan import scan_with
from .scan_run import Plans
from .tomo import TomoReport, check_storage, tomo_with

# Takes what a stage counts, and holds the function that shows its progress.
Progress = Callable[[str], contextlib.AbstractContextManager[ProgressCallback | None]]


@dataclass(frozen=True)
class RunReport:
    """What `run` returns.

    Attributes:
        scan: What `scan` returned, with the file of the retrieved views.
        tomo: What `tomo` returned, with the file of the volume.
        report: The HTML file.
    """

    scan: ScanReport
    tomo: TomoReport
    report: Path


@spelt_out
def run(
    inputs: Inputs,
    output: PathLike,
    fresnel_numbers: Numbers | Geometry | None = None,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[RunOptions],
) -> RunReport:
    """Turn a raw scan into a denoised volume and a report. The same call resumes.

    It calls `scan` and `tomo`, after it has checked the options of both and the room on the disk.
    With `overwrite`, views that were retrieved with the same settings are kept.

    Args:
        inputs: One file, folder, pattern or array for each distance. Its frames are the views.
        output: A `.ome.zarr`, a `.tif` or `.h5` file, or a folder for TIFFs.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number that are done and their total: first of the views, and
            then of the slices. It may be called from another thread.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "source_to_sample": "200 mm"}
        >>> done = unfringe.run("raw.nx", "volume.tif", bin=4, **sample)
        >>> done.tomo.quantity, done.scan.output.name, done.report.name
        ('delta', 'volume_phase.nx', 'volume_report.html')
    """
    given = with_fresnel(options, fresnel_numbers)
    return run_with(inputs, output, given, client, lambda _: contextlib.nullcontext(progress))


def run_with(
    inputs: Inputs,
    output: PathLike,
    options: dict[str, Any],
    client: DaskClient | None,
    progress: Progress,
) -> RunReport:
    settings = Settings(RunOptions, options)
    Targets.of(output, settings)
    phase = settings["phase"] or _beside(output, "_phase.nx")
    preview = settings["preview"] or (_beside(output, ".png") if settings["follow"] else None)
    page = settings["report"] or _beside(output, "_report.html")
    if not settings["report"] and is_anothers_report(Path(page), output):
        page = _beside(output, f"_{Path(output).suffix[1:] or 'folder'}_report.html")
    of_scan, of_tomo = _stages(settings, preview)
    names = InputSet.of(inputs, settings).names
    targets = Targets.of(output, of_tomo.replace(report=page))
    views = Targets.of(phase, of_scan).output
    if views.is_relative_to(targets.output) or targets.output.is_relative_to(views):
        raise InputError(f"{phase} cannot hold the views and the volume. Give another `phase`.")
    assert targets.report is not None
    volume = Store(targets.output, settings["overwrite"])
    volume.check_inputs(files := [Path(name) for name in names])
    targets.check(files)
    check_storage(of_tomo)

    def check(scan: Blueprint, to_come: int, files: list[Path]) -> None:
        volume.check_inputs(files)
        targets.check(files)
        _check_earlier_volume(volume, of_tomo, views)
        _check_slices(scan, to_come, of_tomo, views, volume)

    plans = Plans(check, settings["axis"], wants_example=True)
    with heard() as warnings:
        with progress("views") as show:
            try:
                scanned, example = scan_with(inputs, phase, of_scan, client, show, plans)
            except Occupied:
                if not settings["overwrite"]:
                    raise
                anew = of_scan.replace(overwrite=True)
                scanned, example = scan_with(inputs, phase, anew, client, show, plans)
        with progress("slices") as show:
            sliced = tomo_with(phase, output, of_tomo, client, show, for_report=True)
    results = scanned.output, example, sliced.output, sliced._shells
    report_on(targets.report, "run", names, output, settings, warnings, *results)
    return RunReport(scanned, sliced, targets.report)


def _beside(output: PathLike, ending: str) -> Path:
    path = Path(output if Path(output).name not in ("", "..") else os.path.realpath(output))
    is_known = path.suffix.lower() in (*FILES, ".zarr")
    return path.with_name((path.stem.removesuffix(".ome") if is_known else path.name) + ending)


def _stages(settings: Settings, preview: PathLike | None) -> tuple[Settings, Settings]:
    """Each stage's settings, as its own command would have them."""
    given = settings.given
    scan = {name: value for name, value in given.items() if name in declared(ScanOptions)}
    scan |= {
        "method": settings["method"],
        "align": settings["register"],
        "overwrite": False,
        "report": None,
    }
    scan["preview"] = preview if settings["follow"] else None
    shared = {*declared(VolumeOptions), *declared(StorageOptions), "workers", "overwrite", "align"}
    tomo = {name: value for name, value in given.items() if name in shared}
    tomo |= {
        "denoise": settings["denoise"] or None,
        "preview": preview,
    }
    return Settings(ScanOptions, scan), Settings(TomoOptions, tomo)


def _check_earlier_volume(volume: Store, settings: Settings, views: Path) -> None:
    """As far as `tomo`'s refusal can be foreseen."""
    if (earlier := volume.finished()) is not None and not settings["overwrite"]:
        ours = settings.compared()
        theirs = {name: value for name, value in earlier["identity"].items() if name in ours}
        if changed := differences(ours, theirs):
            volume.refuse(
                f"exists already, and was made with other settings ({', '.join(changed)})"
            )
        if not views.exists():
            volume.refuse(f"exists already, and the views that it was made from are not in {views}")


def _check_slices(
    scan: Blueprint, to_come: int, settings: Settings, views: Path, volume: Store
) -> None:
    """What `tomo` would refuse, while the scan has not begun."""
    content, (height, width) = scan.content, scan.shape
    if content["angles"] is None:
        raise InputError("The scan has no angles. Give them, as in `angles='0:180deg'`.")
    least, count = LEAST_VIEWS if settings["denoise"] else 3, max(len(content["indices"]), to_come)
    if count < least and "followed" not in content:
        advice = "Give a scan of more angles" + ", or add `denoise=False`" * (count >= 3)
        raise InputError(f"There are {count} view(s), and these slices need {least}. {advice}.")
    if settings["denoise"] and width < LEAST_WIDTH:
        raise InputError(
            f"The views are {width} pixels wide, and denoising needs {LEAST_WIDTH}. Add "
            "`denoise=False`."
        )
    rows = selection(settings["slices"], height, "slices")
    check_axis(settings["axis"], width)
    scale = {
        name: value for name, value in content["geometry"].items() if name != "effective_distance"
    }
    inclusion_of(settings, imaging_of(content), scale)
    of_views = 4 * to_come * len(content["channels"]) * height * width
    of_slices = check_storage(settings) * len(rows) * width**2
    if volume.is_begun or (volume.finished() and not settings["overwrite"]):
        of_slices = 0  # of which `tomo` knows how much is left
    is_one_disk = views.parent.stat().st_dev == volume.output.parent.stat().st_dev
    check_room(volume.output, of_slices + of_views * is_one_disk)
