"""What is said of prepared and retrieved views, one by one or for a whole scan."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import listed, note
from .._findings import Finding, Reason, finding
from .._images.pixels import FEW_PIXELS
from .._records.values import ScanRecord
from .._retrieval.choice import Choice

_OF_PREPARATION = {Reason.BEAM_CHANGED: "beam.changed", Reason.NOT_REGISTERED: "not-registered"}


class Tally(NamedTuple):
    """The first fields of the public `ScanReport`, which explains them."""

    views: tuple[int, ...]
    failed: tuple[int, ...]
    unconverged: tuple[int, ...]
    doubtful: tuple[int, ...]
    misfit: float

    @classmethod
    def of(cls, record: ScanRecord) -> "Tally":
        rows = record.frames
        misfits = [row.misfit for row in rows if math.isfinite(row.misfit)]
        return cls(
            tuple(record.indices),
            tuple(row.index for row in rows if row.failed),
            tuple(row.index for row in rows if not (row.converged or row.failed)),
            tuple(row.index for row in rows if row.doubtful),
            float(np.median(misfits)) if misfits else math.nan,
        )

    def text(self, seconds: float) -> str:
        parts = [f"{len(self.views) - len(self.failed)} view(s) in {seconds:.1f} s"]
        if math.isfinite(self.misfit):
            parts.append(f"typical misfit {self.misfit:.4f} RMS")
        names = ("failed", "unconverged", "doubtful")
        parts += [f"{len(getattr(self, name))} {name}" for name in names if getattr(self, name)]
        return ", ".join(parts)


def findings_of(record: ScanRecord, known: Sequence[Finding]) -> list[Finding]:
    """Of a scan's views together. A wrong focus is not told again if it is `known`."""
    tally = Tally.of(record)

    def having(reason: Reason) -> list[int]:
        return [row.index for row in record.frames if reason in row.reasons]

    def counted(views: Sequence[int]) -> str:
        return f"{len(views)} of {len(tally.views)} views ({listed(views)})"

    found = _bad_pixels(record, quiet=True)
    for reason, code in _OF_PREPARATION.items():
        if views := having(reason):
            found.append(finding(code, views=f"{counted(views)} are"))
    is_told = any(one.code == "out-of-focus" for one in known)
    kinds = {
        "views.failed": tally.failed,
        "views.unconverged": tally.unconverged,
        "views.out-of-focus": [] if is_told else having(Reason.OUT_OF_FOCUS),
        "views.cut": having(Reason.CUT),
        "views.misfit": sorted(set(having(Reason.MISFIT)) - set(having(Reason.NOT_REGISTERED))),
    }
    return found + [finding(code, views=counted(views)) for code, views in kinds.items() if views]


def note_views(record: ScanRecord) -> None:
    if count := sum(row.fallback for row in record.frames):
        note(f"{count} view(s) did not fit the linear method, and were retrieved by NLTikh.")
    note_beam(np.array([row.beam for row in record.frames]))
    _bad_pixels(record, quiet=False)


def _bad_pixels(record: ScanRecord, quiet: bool) -> list[Finding]:
    shape, binning = record.identity["inputs"][1:3], record.settings.get("bin", 1)
    most = max((row.bad_pixels for row in record.frames), default=0)
    pixels = len(record.fresnel_numbers) * math.prod(shape) * binning**2
    return bad_pixels(most, pixels, "Up to ", quiet)


def bad_pixels(count: int, pixels: int, opening: str = "", quiet: bool = False) -> list[Finding]:
    """Every detector has a few, which get only a note."""
    found = finding("bad-pixels", count=f"{opening}{count}")
    if 0 < count <= FEW_PIXELS * pixels and not quiet:
        note(found.text)
    return [found] if count > FEW_PIXELS * pixels else []


def of_preparation(reasons: Sequence[Reason], subject: str) -> list[Finding]:
    """The other reasons hold for all views, and were found when the inputs were opened."""
    return [finding(code, views=subject) for key, code in _OF_PREPARATION.items() if key in reasons]


def note_choice(choice: Choice) -> None:
    if any(choice.alpha):  # an absorbing object needs none with Paganin's method
        note(f"Regularization, chosen from the data: {choice}.")


def note_beam(levels: np.ndarray) -> None:
    """`levels` is `(views, J)`."""
    if (changed := levels[levels != 1]).size:
        shown = " to ".join(
            dict.fromkeys(f"{level:.1%}" for level in (changed.min(), changed.max()))
        )
        count = np.count_nonzero((levels != 1).any(axis=1))
        note(f"The beam's level ({shown} of the flat) and tilt were corrected in {count} view(s).")
