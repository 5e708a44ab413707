"""The report of `run`, `scan` and `tomo`, gathered from their outputs."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import size_text
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.source import Source
from .._io.writing import write_report
from .._physics.units import length_text
from .._plan.outputs import Command, Output
from .._records.values import ScanRecord, VolumeRecord
from .._tomo.resolution import Shells
from .._typing import PathLike
from .._version import __version__
from .flags import command_line, in_flags
from .methods import METHODS, methods_of, numbers_text
from .summary import notes_on_values
from .verdict import CHECKS, Verdict, typical_noise
from .views import Tally

POSITIONS = 25  # of the slider


class Example(NamedTuple):
    position: int  # of its view in the scan's output
    hologram: np.ndarray


class Seen(NamedTuple):
    """What the page shows of a volume, and its file does not hold."""

    shells: Shells | None = None
    before: np.ndarray | None = None  # the middle slice, as it was before a joint fit
    sinogram: tuple[int, np.ndarray] | None = None  # with its row


def write_page(
    output: Output,
    command: Command,
    verdict: Verdict,
    phase: PathLike | None,
    example: Example | None,
    seen: Seen | None = None,
) -> None:
    """The `output` is a volume if something was `seen` of that."""
    if output.report is None:
        return
    from .._plots.page import page_of

    parts: dict[str, Any] = dict.fromkeys(("views", "quality", "resolution", "joint", "check"), "")
    scan, made, shape, parts["cuts"] = verdict.scan, verdict.volume, (0, 0), []
    with Handles() as handles:
        if phase and scan:
            parts["views"] = _views(open_source(phase, handles), scan, example)
        if made and seen:
            slices = open_source(output.path, handles)
            shape = slices.frames.shape
            parts |= _volume(
                slices, made, seen._replace(shells=None) if verdict.has_failed else seen
            )
    summary, facts = _facts(verdict, shape, parts["resolution"])
    parts["methods"], parts["references"] = methods_of(scan, made, parts["resolution"])
    parts["checks"] = {CHECKS[name].claim: result for name, result in verdict.checks.items()}
    parts["warnings"] = [in_flags(one.text) for one in verdict.findings]
    parts |= {"name": command.output, "version": __version__, "command": command_line(command)}
    parts["notes"] = list(map(in_flags, notes_on_values(made))) if made else []
    write_report(output.report, page_of("report.html", summary=summary, facts=facts, **parts))


def _views(source: Source, record: ScanRecord, example: Example | None) -> str:
    from .._plots.figures import views_figure
    from .._plots.page import figure_address

    position = (
        example.position if example else int(np.argmin([row.failed for row in record.frames]))
    )
    view = record.indices[position]
    images = [(example.hologram, f"The hologram of view {view}", "intensity")] if example else []
    images.append((source.frames.read(position), f"The phase of view {view}", "rad"))
    return figure_address(views_figure(images, record))


def _volume(source: Source, record: VolumeRecord, seen: Seen) -> dict[str, Any]:
    from .._plots.cuts import cuts_of
    from .._plots.figures import check_figure, joint_figure, quality_figure, resolution_text
    from .._plots.page import figure_address, viewer_of

    voxel, (shells, before, sinogram) = record.pixel, seen
    cuts, limits = cuts_of(source.frames, record.indices, POSITIONS, source.aspect)
    figure = quality_figure(record.shifts, shells, voxel)
    images = [] if before is None else [before, source.frames.read(len(source.frames) // 2)]
    return {
        "joint": figure_address(joint_figure(images, limits, record)) if record.joint else "",
        "check": figure_address(check_figure(*sinogram, record)) if sinogram else "",
        "cuts": viewer_of(cuts, limits, voxel),
        "limits": limits,
        "symbol": record.symbol,
        "quality": figure_address(figure) if figure else "",
        "resolution": resolution_text(shells, voxel) if shells else "",
    }


def _facts(verdict: Verdict, shape: tuple[int, ...], resolution: str) -> tuple[str, dict[str, str]]:
    """A sentence for the verdict, and a table."""
    facts, sentences, (scan, slices, _) = {}, [], verdict
    if scan:
        count, failed, _, doubtful = map(len, Tally.of(scan)[:4])
        sentences.append(
            f"{count - failed} of {count} views were retrieved, and {doubtful or 'none'} of them "
            f"{'is' if doubtful < 2 else 'are'} doubtful."
        )
        facts["Inputs"] = ", ".join(scan.inputs)
        facts["Fresnel numbers"] = numbers_text(scan.fresnel_numbers)
        facts["Method"] = METHODS[scan.method][0].removeprefix("the ")
        facts["β/δ"] = "free" if scan.beta_delta is None else numbers_text(scan.beta_delta)
        if noise := typical_noise(scan):
            facts["Misfit"] = f"{Tally.of(scan).misfit:.4f} RMS, beside a noise of {noise:.4f}"
        if patterns := scan.fixed_pattern:
            facts["Fixed pattern"] = f"{max(patterns):.2%} RMS, divided out"
    if slices:
        symbol, voxel = slices.symbol, slices.pixel
        sentences.append(
            f"The volume holds {symbol} in {size_text((len(slices.indices), *shape))} voxels."
        )
        facts["Voxel"] = length_text(voxel) if voxel else "unknown"
        facts["Rotation axis"] = f"column {slices.axis:.2f}, tilted by {slices.tilt:.2f}°"
        missing = (
            "none, since a check failed" if verdict.has_failed else "too few views to measure it"
        )
        facts["Resolution"] = (
            f"{resolution} (half period, before denoising)" if resolution else missing
        )
        facts["Denoising"] = f"weight {slices.denoise:g}" if slices.denoise else "none"
        if fit := slices.joint:
            kept = "" if fit.is_better else "; it was no better than its start, which is kept"
            facts["Joint fit"] = (
                f"{len(fit.by_pass)} passes, weight {fit.weight:g}, a blur of {fit.blur:.2g} "
                f"voxels{kept}"
            )
        facts["Stored as"] = "float32"
        if (scaling := slices.scaling) and slices.clipped is not None:
            facts["Stored as"] = f"{scaling.text(symbol)}; {slices.clipped:.3%} are clipped"
            if slices.clipped > 0.001:
                sentences.append(f"{slices.clipped:.1%} of them are clipped to the range.")
    return " ".join(sentences), facts
