"""The overview of a batch or a time series: a page with a row for each volume, and its table."""

import csv
import io
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import quote

from .._errors import InputError
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.writing import atomically, write_report, writing
from .._plan.outputs import Output
from .._version import __version__
from .flags import in_flags
from .verdict import CHECKS, Verdict
from .views import Tally

VERDICTS = "failed", "check failed", "warning", "passed"  # the worst first
FIGURES = "views", "failed views", "method", "quantity", "axis", "voxel (m)", "resolution (m)"
_COLUMNS = "sample", "verdict", "failed checks", "messages", "volume", "report", *FIGURES


@dataclass(frozen=True)
class Listing:
    """Its files are named as they lie beside the page."""

    name: str
    verdict: str
    findings: list[tuple[str, str]]  # codes and texts. What ended a failed run has the code "error"
    volume: str = ""
    report: str = ""
    picture: str = ""  # of a slice, as a data address
    failed_checks: list[str] = field(default_factory=list)
    figures: dict[str, int | float | str | None] = field(default_factory=dict)

    @property
    def rank(self) -> tuple[int, int]:
        return VERDICTS.index(self.verdict), -len(self.failed_checks or self.findings)


def listing_of(name: str, output: Output, verdict: Verdict, resolution: float | None) -> Listing:
    from .._plots.page import thumbnail_address

    scan, volume, findings = verdict
    assert volume is not None
    busy = volume.plan.busy_row or 0
    nearest = min(range(len(volume.indices)), key=lambda k: abs(volume.indices[k] - busy))
    with Handles() as handles:
        picture = thumbnail_address(open_source(output.path, handles).frames.read(nearest))
    lost = len(Tally.of(scan).failed) if scan else 0
    failed = [check for check, result in verdict.checks.items() if result == "failed"]
    size = resolution if volume.pixel and not failed else None
    figures = len(volume.views), lost, scan.method if scan else None, volume.symbol, volume.axis
    return Listing(
        name,
        VERDICTS[[lost > 0, bool(failed), bool(findings), True].index(True)],
        [(one.code, one.text) for one in findings],
        output.path.name,
        output.report.name if output.report else "",
        picture,
        failed,
        dict(zip(FIGURES, (*figures, volume.pixel, size), strict=True)),
    )


def write_index(path: Path, title: str, listings: Sequence[Listing]) -> None:
    from .._plots.page import page_of

    rows = [
        vars(one)
        | {
            "link": quote(os.fsencode(one.report)),
            "messages": [in_flags(text) for _, text in one.findings],
            "doubts": [CHECKS[name].claim for name in one.failed_checks if name in CHECKS],
        }
        for one in listings
    ]
    page = page_of("index.html", name=title, version=__version__, rows=rows, tally=tally(listings))
    write_report(path, page)


def tally(listings: Sequence[Listing]) -> str:
    words = "failed", "failed a check", "with a warning", "passed"
    counts = (sum(one.verdict == verdict for one in listings) for verdict in VERDICTS)
    return ", ".join(f"{count} {word}" for count, word in zip(counts, words, strict=True) if count)


def check_table(path: Path) -> None:
    """An earlier one is replaced, but no other file."""
    if path.is_file() and path.stat().st_size:
        with writing(path), path.open(encoding="utf-8-sig", errors="replace") as file:
            if not file.read(100).startswith('"sample","verdict",'):
                raise InputError(f"{path} is not a table of Unfringe's. Move it away.")


def write_table(path: Path, listings: Sequence[Listing]) -> None:
    """With a byte order mark, without which Excel misreads δ and µ."""
    table = csv.writer(text := io.StringIO(), quoting=csv.QUOTE_NONNUMERIC)
    table.writerow(_COLUMNS)
    for one in listings:
        messages = " ".join(in_flags(message) for _, message in one.findings)
        cells = one.name, one.verdict, " ".join(one.failed_checks), messages, one.volume, one.report
        table.writerow([*map(_as_text, cells), *map(one.figures.get, FIGURES)])
    with writing(path), atomically(path) as file:
        file.write(text.getvalue().encode("utf-8-sig", errors="replace"))


def _as_text(cell: str) -> str:
    """A spreadsheet would take these for the start of a formula."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
