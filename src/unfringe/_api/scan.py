"""`unfringe.scan`: every view through preparation and retrieval, and into a store."""

import time
from pathlib import Path
from typing import Unpack

from .._errors import InputError, heard
from .._io.handles import Handles
from .._io.inputs import InputSet
from .._io.record import Content
from .._io.writing import write_picture
from .._options.declarations import ScanOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._run.store import Store
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .html_report import Example, report_on
from .outputs import Targets, check_workers, say_done
from .prepare import with_fresnel
from .reports import ScanReport, report_of, warn_about
from .scan_run import Plans, ScanRun


@spelt_out
def scan(
    inputs: Inputs,
    output: PathLike,
    fresnel_numbers: Numbers | Geometry | None = None,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[ScanOptions],
) -> ScanReport:
    """Prepare and retrieve every view of a scan, into a file. The same call resumes.

    Views that failed, did not converge or are doubtful get a warning, and are in the report.

    Args:
        inputs: One file, folder, pattern or array for each distance. Its frames are the views.
        output: A `.nx`, `.nxs` or `.h5` file, a `.tif` file, a `.ome.zarr`, or a folder for TIFFs.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of views that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "refine_focus": True}
        >>> report = unfringe.scan("raw.nx", "few.nx", views="::40", **sample)
        >>> report.views, report.failed
        ((0, 40, 80), ())
    """
    settings = Settings(ScanOptions, with_fresnel(options, fresnel_numbers))
    targets = Targets.of(output, settings)
    with heard() as warnings:
        report, example = scan_with(
            inputs, output, settings, client, progress, Plans(wants_example=bool(targets.report))
        )
    if targets.report:
        names = InputSet.of(inputs, settings).names
        report_on(targets.report, "scan", names, output, settings, warnings, report.output, example)
    return report


def scan_with(
    inputs: Inputs,
    output: PathLike,
    settings: Settings,
    client: DaskClient | None,
    progress: ProgressCallback | None,
    plans: Plans,
) -> tuple[ScanReport, Example | None]:
    start, targets = time.perf_counter(), Targets.of(output, settings)
    check_workers(client, settings)
    if settings["follow"] and client is not None:
        raise InputError("`follow` works on this machine alone. Leave out `client`.")
    given = InputSet.of(inputs, settings, client is not None)
    store = Store(targets.output, settings["overwrite"])
    store.check_inputs(Path(spec) for spec in given.specs if isinstance(spec, str))
    with Handles(live=settings["follow"]) as handles, heard() as warnings:

        def attempt() -> tuple[Content, Example | None]:
            run = ScanRun(given, settings, handles, store, targets, plans, warnings)
            content = run.run(client, progress)
            return content, run.example(content) if plans.wants_example else None

        content, example = store.attempt(attempt)
    report = report_of(targets.output, content, time.perf_counter() - start)
    warn_about(report, content, store.is_finished)
    say_done(output, report, store.is_finished)
    if targets.preview is not None:
        write_picture(targets.preview, report.plot())
    return report, example
