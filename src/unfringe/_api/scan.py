"""`unfringe.scan`: every view through preparation and retrieval, and into a store."""

import functools
import logging
import time
from pathlib import Path
from typing import Unpack

from .._errors import InputError, note
from .._io.handles import Handles
from .._io.writing import check_target, write_picture
from .._options.declarations import ScanOptions
from .._options.option import Settings
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.selections import selection
from .._retrieval.choice import Choice, chosen
from .._run.driver import run
from .._run.store import Entry
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .find_probe import probe_for, with_probe
from .following.course import follow
from .outputs import check_workers, targets
from .pipeline import Pipeline, open_pipeline, with_fresnel
from .retrieve import note_choice
from .scan_job import ScanJob
from .scan_record import scan_choice, store_for
from .scan_report import Outcome, ScanReport, report_of, warn_about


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
        output: A `.nx`, `.nxs` or `.h5` file, a `.tif` file, or a folder for TIFFs.
        fresnel_numbers: The numbers or a `Geometry`, for unbinned pixels. By default, the files'.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of views that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> report = unfringe.scan("raw.nx", "few.nx", views="::40", material="C8H8", phase_max=0)
        >>> report.views, report.failed
        ((0, 40, 80), ())
    """
    start, settings = (
        time.perf_counter(),
        Settings(ScanOptions, with_fresnel(options, fresnel_numbers)),
    )
    target, preview = targets(output, settings)
    check_workers(client, settings)
    if settings["follow"] and client is not None:
        raise InputError("`follow` works on this machine alone. Leave out `client`.")
    with Handles(live=settings["follow"]) as handles:
        if settings["follow"]:
            views, frames, choice = follow(inputs, target, preview, settings, handles, progress)
        else:
            pipeline = open_pipeline(inputs, settings, handles, as_scan=True)
            if preview is not None:
                check_target(preview, pipeline.files)
            views, frames, choice = _all_at_once(pipeline, target, handles, client, progress)
    report = report_of(target, views, frames, time.perf_counter() - start, choice)
    warn_about(report, frames)
    note(f"Wrote {output}: {report}.")
    if preview is not None:
        write_picture(preview, report.plot())
    return report


def _all_at_once(
    pipeline: Pipeline,
    target: Path,
    handles: Handles,
    client: DaskClient | None,
    progress: ProgressCallback | None,
) -> Outcome:
    settings, checked = pipeline.plan.settings, pipeline.plan.retrieval()
    views = selection(settings["views"], pipeline.plan.count, "views")
    if settings["refine_focus"]:
        pipeline = pipeline.in_focus()
        checked = pipeline.plan.retrieval()
    if follows_data := checked.follows_data:
        checked = chosen(checked, scan_choice(pipeline, checked))
    store = store_for(target, pipeline, checked, views, settings["overwrite"])
    with store.opened(pipeline.files, functools.partial(probe_for, pipeline, checked)) as todo:
        # A resumed run keeps the choice that it began with. Release 0.1 recorded no `tv`.
        tv = store.content.get("tv", settings["tv"] or 0.0)
        choice = Choice(tuple(store.content["alpha"][0]), tv)
        if follows_data and todo:
            note_choice(choice)
            checked = chosen(checked, choice)
        if todo:
            checked = with_probe(checked, pipeline, store.content)
        opened = pipeline.sources, pipeline.prepare, handles
        job = ScanJob(pipeline.inputs, pipeline.plan.preparation, checked, views, opened)
        errors: list[str] = []

        def put(entry: Entry) -> None:
            if entry.error:
                errors.append(entry.error)
                note(f"View {views[entry.position]} failed: {entry.error}", logging.WARNING)
            store.put(entry)

        run(job, [(k,) for k in todo], put, client, settings["workers"], len(views), progress)
        if len(errors) == len(views):
            raise InputError(f"No view could be retrieved. The first: {errors[0]}")
        return views, store.finish(), choice
