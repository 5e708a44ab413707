"""`unfringe.run`: `scan`, then `tomo`, then the report."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import Unpack

from .._options.declarations import RunOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.inputs import with_fresnel
from .._plan.run import RunPlan
from .._report.verdict import Verdict
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .._workflows.run import run_stages
from .scan import ScanReport, scan_report
from .tomo import TomoReport, tomo_report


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

    @property
    def findings(self) -> tuple[dict[str, str], ...]:
        """Those of both stages, as `TomoReport.findings`."""
        return self.tomo.findings

    @property
    def checks(self) -> dict[str, str]:
        """Those of both stages, as `TomoReport.checks`."""
        return self.tomo.checks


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
        progress: Is called with the number that are done and their total: first of the views, then
            of any passes of `joint`, and then of the slices. It may be called from another thread.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "source_to_sample": "200 mm"}
        >>> done = unfringe.run("raw.nx", "volume.tif", bin=4, **sample)
        >>> done.tomo.quantity, done.scan.output.name, done.report.name
        ('delta', 'volume_phase.nx', 'volume_report.html')
    """
    plan = RunPlan(inputs, output, with_fresnel(options, fresnel_numbers), client)
    scanned, made = run_stages(plan, lambda _: contextlib.nullcontext(progress))
    page = plan.volume.output.report
    assert page is not None
    views = scan_report(plan.scan, scanned, Verdict.of(scanned.record, None, []))
    return RunReport(views, tomo_report(made), page)
