"""`unfringe.stitch`: one volume from those that were scanned at several heights."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Unpack

import numpy as np

from .._findings import Findings
from .._options.declarations import StitchOptions
from .._options.signatures import spelt_out
from .._plan.outputs import Command
from .._plan.stitch import StitchPlan
from .._report.verdict import Verdict
from .._typing import DaskClient, PathLike, ProgressCallback
from .._workflows.stitch import stitch_volumes


@dataclass(frozen=True, eq=False)
class StitchReport:
    """What `stitch` returns. The parts stand in their order from the top.

    Attributes:
        output: The file or folder that was written.
        inputs: The parts.
        places: `(parts, 3)` in voxels: the slice at which each begins, and how far its centre lies
            down and to the right of the first one's.
        levels: What was added to each.
        correlations: Of the details in each overlap. None where the parts did not match.
        findings: As `TomoReport.findings`.
    """

    output: Path
    inputs: tuple[str, ...]
    places: np.ndarray
    levels: tuple[float, ...]
    correlations: tuple[float | None, ...]
    findings: tuple[dict[str, str], ...] = field(repr=False)


@spelt_out
def stitch(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[StitchOptions],
) -> StitchReport:
    """Join volumes that were scanned at several heights. The same call resumes.

    Their recorded translations are refined where they overlap. Their levels are matched, and they
    are blended there.

    Args:
        inputs: Outputs of `run` or `tomo` in any order, or a pattern for them.
        output: A `.h5` or `.nx` file, a `.tif` file, a `.ome.zarr`, or a folder for TIFFs.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of slices that are done, and their total.
        {options}

    Examples:
        >>> _ = unfringe.scan("raw.nx", "p.nx", bin=4, material="C8H8", refine_focus=True)
        >>> _ = unfringe.tomo("p.nx", "top.h5", slices="0:22")
        >>> _ = unfringe.tomo("p.nx", "low.h5", slices="10:32")
        >>> done = unfringe.stitch(["low.h5", "top.h5"], "whole.h5")
        >>> done.inputs, done.places[1].tolist()
        (('top.h5', 'low.h5'), [10.0, 0.0, 0.0])
    """
    plan, findings = StitchPlan(inputs, output, options, client), Findings()
    record = stitch_volumes(plan, progress, findings)
    parts, verdict = record.parts or [], Verdict(None, None, findings)
    verdict.conclude(plan.output, Command("stitch", record.inputs, plan.output.name, []))
    places, levels = np.array([x.place for x in parts]), tuple(x.level for x in parts)
    agreement = tuple(x.correlation for x in parts[1:])
    found = verdict.public["findings"]
    return StitchReport(plan.output.path, tuple(record.inputs), places, levels, agreement, found)
