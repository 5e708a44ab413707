"""`unfringe.scan`: every view through preparation and retrieval, and into a store."""

import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from .._findings import Findings
from .._options.declarations import ScanOptions
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.inputs import ScanPlan, with_fresnel
from .._report.page import write_page
from .._report.pictures import scan_picture
from .._report.verdict import Verdict
from .._report.views import Tally
from .._typing import DaskClient, Inputs, Numbers, PathLike, ProgressCallback
from .._workflows.scan import Scanned, scan_views

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class ScanReport:
    """What `scan` returns. Views are numbered as in the input.

    Attributes:
        output: The file or folder that was written.
        views: The views that it holds.
        failed: Those that could not be read or retrieved. They are marked in the output.
        unconverged: Those whose solver did not reach its minimum.
        doubtful: Those whose image may be wrong. The output's record gives each one's reason.
        misfit: The median over the views of their RMS misfit.
        seconds: How long this call took.
        alpha: The levels of regularization that all views got, as `Result.alpha`.
        tv: Their weight of total variation.
        findings: Each warning as a dictionary with its "code" and its "text". Those of an earlier
            call that made this output are among them.
        checks: For the name of each check, "passed", "failed" or "not possible".
    """

    output: Path
    views: tuple[int, ...]
    failed: tuple[int, ...]
    unconverged: tuple[int, ...]
    doubtful: tuple[int, ...]
    misfit: float = field(default=math.nan, compare=False)
    seconds: float = field(default=0.0, compare=False)
    alpha: tuple[float, ...] = field(default=(), compare=False)
    tv: float = field(default=0.0, compare=False)
    findings: tuple[dict[str, str], ...] = field(default=(), compare=False, repr=False)
    checks: dict[str, str] = field(default_factory=dict, compare=False, repr=False)

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three views, and the misfit by angle."""
        return scan_picture(self.output)

    def __str__(self) -> str:
        return Tally(*(getattr(self, name) for name in Tally._fields)).text(self.seconds)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.output}: {self}")


def scan_report(plan: ScanPlan, done: Scanned, verdict: Verdict) -> ScanReport:
    weights = tuple(done.record.alpha[0]), done.record.tv
    return ScanReport(
        plan.output.path, *Tally.of(done.record), done.seconds, *weights, **verdict.public
    )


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
    plan = ScanPlan(inputs, output, with_fresnel(options, fresnel_numbers), client)
    done = scan_views(plan, progress, findings := Findings())
    verdict, command = Verdict.of(done.record, None, findings), plan.command()
    write_page(plan.output, command, verdict, plan.output.path, done.example)
    verdict.conclude(plan.output, command)
    return scan_report(plan, done, verdict)
