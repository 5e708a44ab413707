"""What a scan returns, and what is said of prepared and retrieved views."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import listed, note, warn
from .._images.pixels import FEW_PIXELS
from .._io import probes
from .._io.handles import Handles
from .._io.opening import open_source
from .._prepare.correction import BAD_PIXELS, BEAM_CHANGED
from .._prepare.registration import NOT_REGISTERED
from .._retrieval import doubt
from .._retrieval.focus.checking import OUT_OF_FOCUS
from .._retrieval.stage import CUT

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


def report_of(output: Path, content: dict[str, Any], seconds: float) -> ScanReport:
    views, frames = content["indices"], content["frames"]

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
        alpha=tuple(content["alpha"][0]),
        tv=content.get("tv", content["settings"].get("tv") or 0.0),  # release 0.1 recorded none
    )


def warn_about(report: ScanReport, content: dict[str, Any], was_finished: bool) -> None:
    """A run that does the work says at its start that the views are out of focus."""
    frames = content["frames"]

    def counted(views: Sequence[int]) -> str:
        return f"{len(views)} of {len(report.views)} views ({listed(views)})"

    def having(reason: str) -> list[int]:
        return [k for k, own in zip(report.views, frames["reason"], strict=True) if reason in own]

    if count := np.count_nonzero(frames.get("fallback", 0)):
        note(f"{count} view(s) did not fit the linear method, and were retrieved by NLTikh.")
    note_beam(frames["beam"])
    pixels = frames["beam"].shape[1] * math.prod(content["identity"]["inputs"][1:3])
    say_bad_pixels(
        int(frames["bad_pixels"].max()), pixels * content["settings"].get("bin", 1) ** 2, "Up to "
    )
    for reason in (BEAM_CHANGED, NOT_REGISTERED):
        if suspects := having(reason):
            warn_of_suspects([reason], f"{counted(suspects)} are")
    misfit = having("misfit") if any(frames["reason"]) else report.doubtful  # release 0.1 has none
    misfit = sorted(set(misfit) - set(having(NOT_REGISTERED)))  # whose cause has been named
    for views, text in (
        (report.failed, "failed, and are marked. Mend their frames and run the scan again."),
        (report.unconverged, "did not converge. Raise `max_iter`, or loosen `tol`."),
        (having(OUT_OF_FOCUS) * was_finished, "are out of focus. Check the geometry."),
        (having(CUT), "are doubtful: the support that was found has cut the object."),
        (misfit, f"are doubtful: their misfit is far above the noise. {doubt.ADVICE}"),
    ):
        if views:
            warn(f"{counted(views)} {text}")


def say_bad_pixels(count: int, pixels: int, opening: str = "") -> None:
    """Every detector has a few, so only many get a warning."""
    if count:
        say = warn if count > FEW_PIXELS * pixels else note
        say(f"{opening}{count} {BAD_PIXELS} in a view were given weight 0.")


def note_beam(levels: np.ndarray) -> None:
    """`levels` is `(views, J)`."""
    if (changed := levels[levels != 1]).size:
        shown = " to ".join(
            dict.fromkeys(f"{level:.1%}" for level in (changed.min(), changed.max()))
        )
        count = np.count_nonzero((levels != 1).any(axis=1))
        note(f"The beam's level ({shown} of the flat) and tilt were corrected in {count} view(s).")


def warn_of_suspects(reasons: Sequence[str], subject: str) -> None:
    """The other reasons hold for all views, and were warned of when the inputs were opened."""
    if BEAM_CHANGED in reasons:
        warn(
            f"{subject} doubtful: the beam differs from the other views', and no empty beam shows "
            "by how much. If the borders are empty, `decay=True` corrects it."
        )
    if NOT_REGISTERED in reasons:
        warn(
            f"{subject} doubtful: the distances could not be registered, since one is off by over "
            "a third of the image or matches in several places. Check that the inputs show the "
            "same views, or move them onto each other first and give `align=False`."
        )
