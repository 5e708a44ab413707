"""`unfringe.tomo`: slabs of sinograms through back-projection, and into a store."""

import contextlib
import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from .._options.declarations import TomoOptions
from .._options.signatures import spelt_out
from .._plan.slices import VolumePlan
from .._records.values import symbol_of
from .._report.pictures import stored_volume_picture
from .._report.summary import volume_text
from .._tomo.resolution import Shells
from .._typing import Array, DaskClient, PathLike, ProgressCallback
from .._workflows.series import Made, make_volumes

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class TomoReport:
    """What `tomo` returns.

    Attributes:
        output: The file or folder that was written.
        slices: The detector rows that it holds.
        views: The views that they were made from.
        quantity: What the slices hold, such as "delta".
        axis: The rotation axis as a column of the views.
        reasons: Why the slices are suspect, if they are. Each reason also gets a warning.
        seconds: How long this call took.
        tilt: The axis's tilt that was corrected, in degrees.
        shifts: `(views, 2)`, as `Volume.shifts`.
        resolution: With `resolution=True`: in m, or in voxels if their size is unknown.
        denoise: The weight of the denoising, or 0.
        relative: Whether δ's level is unknown, so that only its differences hold.
        findings: Each warning as a dictionary with its "code" and its "text". Those of an earlier
            call that made this output, or its scan, are among them.
        checks: For the name of each check, "passed", "failed" or "not possible".
        steps: With `views_per_volume`, a report for each step. The other figures are then the first
            step's, and the findings those of all.
    """

    output: Path
    slices: tuple[int, ...]
    views: tuple[int, ...]
    quantity: str
    axis: float
    reasons: tuple[str, ...] = ()
    seconds: float = field(default=0.0, compare=False)
    tilt: float = 0.0
    shifts: np.ndarray = field(default_factory=lambda: np.zeros((0, 2)), compare=False, repr=False)
    resolution: float | None = None
    _shells: Shells | None = field(default=None, compare=False, repr=False)
    denoise: float = 0.0
    relative: bool = False
    findings: tuple[dict[str, str], ...] = field(default=(), compare=False, repr=False)
    checks: dict[str, str] = field(default_factory=dict, compare=False, repr=False)
    steps: tuple["TomoReport", ...] = field(default=(), repr=False)

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three cuts, and any shifts and correlation."""
        first = self.steps[0] if self.steps else self
        return stored_volume_picture(first.output, self.shifts, self._shells)

    def __str__(self) -> str:
        symbol = symbol_of(self.quantity, self.relative)
        return volume_text(self.slices, self.views, symbol, self.seconds)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.output}: {self}")


def tomo_report(made: Made) -> TomoReport:
    output, done, verdict, steps = made
    record = done.record
    what = tuple(record.indices), tuple(record.views), record.quantity, record.axis, done.reasons
    more = record.tilt, done.shifts, done.resolution, done.seen.shells, record.denoise
    known: dict[str, Any] = verdict.public | {"steps": tuple(map(tomo_report, steps))}
    return TomoReport(output.path, *what, done.seconds, *more, bool(record.relative), **known)


@spelt_out
def tomo(
    input: PathLike | Array,
    output: PathLike,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[TomoOptions],
) -> TomoReport:
    """Reconstruct slices from a retrieved scan, into a file. The same call resumes.

    Args:
        input: The output of `scan`, any stack of projections, or one sinogram.
        output: A `.h5` or `.nx` file, a `.tif` file, a `.ome.zarr`, or a folder for TIFFs.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of slices that are done, and their total. It may be
            called from another thread.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "source_to_sample": "200 mm"}
        >>> _ = unfringe.scan("raw.nx", "small.nx", bin=4, **sample)
        >>> report = unfringe.tomo("small.nx", "small.h5", slices="14:18")
        >>> report.quantity, report.slices, round(report.axis)
        ('delta', (14, 15, 16, 17), 33)
    """
    plan = VolumePlan(input, output, options, client)
    phase = input if isinstance(input, str | os.PathLike) else None
    return tomo_report(
        make_volumes(plan, plan.command(), lambda _: contextlib.nullcontext(progress), phase)
    )
