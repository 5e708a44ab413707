"""What a scan returns, and what it warns of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import listed, warn
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._prepare.correction import BAD_PIXELS, BEAM_CHANGED
from .._retrieval import doubt
from .._retrieval.choice import Choice
from .._retrieval.stage import CUT
from .pipeline import note_beam, warn_of_suspects

if TYPE_CHECKING:
    from matplotlib.figure import Figure


Outcome = tuple[list[int], dict[str, np.ndarray], Choice]  # the views, and each one's diagnostics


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

    def plot(self) -> "Figure":
        """Return the figure that `preview` draws: three views, and the misfit by angle."""
        from .._plots.figures import scan_figure

        with Handles() as handles:
            source = open_source(self.output, handles)
            ours: Any = source.record
            pixel = source.geometry.get("effective_pixel")
            fits = ours.get("probe", {}).get("shape", [])[1:] == list(source.frames.shape)
            beam = probes.decode(ours["probe"])[0] if fits else None
            frames = source.frames, ours["indices"], source.angles, ours["frames"]
            return scan_figure(*frames, pixel, beam)

    def __str__(self) -> str:
        parts = [f"{len(self.views) - len(self.failed)} view(s) in {self.seconds:.1f} s"]
        parts += [f"typical misfit {self.misfit:.4f} RMS"] * math.isfinite(self.misfit)
        names = ("failed", "unconverged", "doubtful")
        parts += [f"{len(getattr(self, name))} {name}" for name in names if getattr(self, name)]
        return ", ".join(parts)

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(f"{self.output}: {self}")


def report_of(
    output: Path, views: list[int], frames: dict[str, np.ndarray], seconds: float, choice: Choice
) -> ScanReport:
    def where(mask: np.ndarray) -> tuple[int, ...]:
        return tuple(views[k] for k in np.flatnonzero(mask))

    misfits = frames["misfit"][np.isfinite(frames["misfit"])]
    return ScanReport(
        output,
        tuple(views),
        failed=where(frames["failed"]),
        unconverged=where(~frames["converged"] & ~frames["failed"]),
        doubtful=where(frames["doubtful"]),
        misfit=float(np.median(misfits)) if misfits.size else math.nan,
        seconds=seconds,
        alpha=choice.alpha,
        tv=choice.tv,
    )


def warn_about(report: ScanReport, frames: dict[str, np.ndarray]) -> None:
    def counted(views: Sequence[int]) -> str:
        return f"{len(views)} of {len(report.views)} views ({listed(views)})"

    def having(reason: str) -> list[int]:
        return [k for k, own in zip(report.views, frames["reason"], strict=True) if reason in own]

    note_beam(frames["beam"])
    if bad := int(frames["bad_pixels"].max()):
        warn(f"Up to {bad} {BAD_PIXELS} in a view were given weight 0.")
    if changed := having(BEAM_CHANGED):
        warn_of_suspects([BEAM_CHANGED], f"{counted(changed)} are")
    misfit = having("misfit") if any(frames["reason"]) else report.doubtful  # release 0.1 has none
    for views, text in (
        (report.failed, "failed, and are marked. Mend their frames and run the scan again."),
        (report.unconverged, "did not converge. Raise `max_iter`, or loosen `tol`."),
        (having(CUT), "are doubtful: the support that was found has cut the object."),
        (misfit, f"are doubtful: their misfit is far above the noise. {doubt.ADVICE}"),
    ):
        if views:
            warn(f"{counted(views)} {text}")
