"""`unfringe.batch`: `run` for every scan of a beamtime."""

import contextlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Unpack

from .._errors import unmarked
from .._options.declarations import BatchOptions
from .._options.signatures import spelt_out
from .._plan.batch import BatchPlan
from .._typing import DaskClient, PathLike, ProgressCallback
from .._workflows.batch import INDEX, TABLE, run_batch


@dataclass(frozen=True)
class BatchReport:
    """What `batch` returns. Samples are known by their names.

    Attributes:
        verdicts: For each sample, with the worst first: "failed", "check failed", "warning" or
            "passed".
        findings: For each sample, as `TomoReport.findings`. What ended a run has the code "error".
        volumes: The file or folder of each sample that has a volume.
        done: The samples that this call has run. The others were finished already.
        index: The HTML page with a row for each sample.
        summary: The same as a CSV table.
    """

    verdicts: dict[str, str]
    findings: dict[str, tuple[dict[str, str], ...]]
    volumes: dict[str, Path]
    done: tuple[str, ...]
    index: Path
    summary: Path

    @property
    def failed(self) -> tuple[str, ...]:
        """The samples whose run failed, or some of whose views did."""
        return tuple(name for name, verdict in self.verdicts.items() if verdict == "failed")


@spelt_out
def batch(
    inputs: PathLike | Sequence[PathLike],
    output: PathLike,
    *,
    samples: Mapping[str, Mapping[str, Any]] | None = None,
    client: DaskClient | None = None,
    progress: ProgressCallback | None = None,
    **options: Unpack[BatchOptions],
) -> BatchReport:
    """Run every scan with one set of options, and go on past those that fail.

    The same call does only what is missing or has changed.

    Args:
        inputs: Scans, or folders and patterns that hold them.
        output: A folder for the volumes, their reports, index.html and summary.csv.
        samples: For a sample's name, or a pattern of names, the options that differ. With "inputs"
            among them, it is a sample of its own with those distances.
        client: A `distributed.Client` whose workers are to do the work.
        progress: Is called with the number of samples that are done, and their total.
        {options}

    Examples:
        >>> sample = {"material": "C8H8", "phase_max": 0, "refine_focus": True}
        >>> done = unfringe.batch("raw*.nx", "volumes", bin=4, **sample)
        >>> done.verdicts, done.volumes["raw"].name
        ({'raw': 'passed'}, 'raw.tif')
    """
    plan = BatchPlan(inputs, output, samples, options, client)
    listings, done = run_batch(plan, lambda _: contextlib.nullcontext(), progress)
    folder = plan.output.path
    return BatchReport(
        {one.name: one.verdict for one in listings},
        {
            one.name: tuple({"code": code, "text": unmarked(text)} for code, text in one.findings)
            for one in listings
        },
        {one.name: folder / one.volume for one in listings if one.volume},
        tuple(done),
        folder / INDEX,
        folder / TABLE,
    )
