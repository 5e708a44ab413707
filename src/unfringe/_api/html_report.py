"""The report of `run`, `scan` and `tomo`, gathered from their outputs."""

import contextlib
import html
import os
import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._errors import size_text
from .._io.handles import Handles
from .._io.opening import open_source
from .._io.record import Content
from .._io.scaling import Scaling
from .._io.source import Source
from .._io.writing import write_report
from .._options.flags import command_line, in_flags
from .._options.option import Settings
from .._physics.geometry import Geometry, values_of
from .._physics.units import length_text
from .._plan.angles import Angles
from .._plan.tomogram import MARKED, symbol_of
from .._tomo.resolution import Shells
from .._typing import PathLike
from .._version import __version__
from .methods_text import METHODS, methods_of, numbers_text

POSITIONS = 25  # of the slider


class Example(NamedTuple):
    position: int  # of its view in the scan's output
    hologram: np.ndarray


def report_on(
    path: Path,
    command: str,
    inputs: list[str],
    output: PathLike,
    settings: Settings,
    warnings: list[str],
    phase: PathLike | None,
    example: Example | None,
    volume: Path | None = None,
    shells: Shells | None = None,
) -> None:
    """`warnings` are those of this call. The records have those of earlier ones."""
    from .._plots.page import page_of

    with Handles() as handles:
        views, slices = (name and open_source(name, handles) for name in (phase, volume))
        scan = views.record if views and (views.record or {}).get("kind") == "scan" else None
        made = slices.record if slices else None
        parts: dict[str, Any] = {"views": "", "cuts": [], "quality": "", "resolution": ""}
        if views and scan:
            parts["views"] = _views(views, scan, example)
        if slices and made:
            parts |= _volume(slices, made, shells)
        summary, facts = _facts(
            scan, made, slices.frames.shape if slices else (), parts["resolution"]
        )
    texts = [text for ours in (scan, made) for text in (ours or {}).get("warnings", [])] + warnings
    if (made or {}).get("warnings"):  # which say why
        texts = [text for text in texts if not text.startswith(MARKED)]
    if command == "tomo" and scan and (failed := sum(scan["frames"]["failed"])):
        texts.append(f"{failed} view(s) of the scan had failed. Mend them, and repeat the scan.")
    parts["methods"], parts["references"] = methods_of(scan, made, parts["resolution"])
    page = page_of(
        name=os.fspath(output),
        version=__version__,
        summary=summary,
        facts=facts,
        warnings=list(dict.fromkeys(map(in_flags, texts))),
        command=command_line(command, inputs, output, settings, _spelt(settings)),
        **parts,
    )
    write_report(path, page)


def is_anothers_report(path: Path, output: PathLike) -> bool:
    with contextlib.suppress(OSError), path.open(encoding="utf-8", errors="replace") as file:
        title = re.search("<title>(.*): Unfringe's report</title>", file.read(10_000))
        return bool(title and Path(html.unescape(title[1])).name != Path(output).name)
    return False


def _spelt(settings: Settings) -> dict[str, dict[str, Any]]:
    spelt: dict[str, dict[str, Any]] = {}
    if np.ndim(angles := settings.get("angles")) == 1:
        degrees = Angles.of(angles, settings.get("angle_unit")).listed
        assert degrees is not None
        is_even = len(degrees) > 2 and np.ptp(np.diff(degrees)) < 1e-6
        span = f"{degrees[0]:.10g}:{degrees[-1]:.10g}deg:closed"
        spelt["angles"] = {"angles": span if is_even else "a file of the angles"}
    if not isinstance(geometry := settings.get("fresnel"), Geometry):
        return spelt
    lengths = {
        name: [
            f"{x:.14g}{'keV' if name == 'energy' else 'm'}"
            for x in values[: 1 if np.ptp(values) == 0 else None]
        ]
        for name, values in values_of(geometry).items()
    }
    return spelt | {"fresnel": lengths}


def _views(source: Source, record: Content, example: Example | None) -> str:
    from .._plots.figures import views_figure
    from .._plots.page import figure_address

    position = example.position if example else int(np.argmin(record["frames"]["failed"]))
    view = record["indices"][position]
    images = [(example.hologram, f"The hologram of view {view}", "intensity")] if example else []
    images.append((source.frames.read(position), f"The phase of view {view}", "rad"))
    return figure_address(views_figure(images, record, source.geometry.get("effective_pixel")))


def _volume(source: Source, record: Content, shells: Shells | None) -> dict[str, Any]:
    from .._plots.cuts import cuts_of
    from .._plots.figures import quality_figure, resolution_text
    from .._plots.page import figure_address, viewer_of

    voxel = source.geometry.get("effective_pixel")
    cuts, limits = cuts_of(source.frames, record["indices"], POSITIONS, source.aspect)
    figure = quality_figure(np.array(record.get("shifts", [])), shells, voxel)
    return {
        "cuts": viewer_of(cuts, limits, voxel),
        "limits": limits,
        "symbol": symbol_of(record["quantity"]),
        "quality": figure_address(figure) if figure else "",
        "resolution": resolution_text(shells, voxel) if shells else "",
    }


def _facts(
    scan: Content | None, slices: Content | None, shape: tuple[int, ...], resolution: str
) -> tuple[str, dict[str, str]]:
    """A sentence for the verdict, and a table."""
    facts, sentences = {}, []
    if scan:
        frames, count = scan["frames"], len(scan["indices"])
        failed, doubtful = sum(frames["failed"]), sum(frames["doubtful"])
        sentences.append(
            f"{count - failed} of {count} views were retrieved, and {doubtful or 'none'} of them "
            f"{'is' if doubtful < 2 else 'are'} doubtful."
        )
        facts["Inputs"] = ", ".join(scan["inputs"])
        facts["Fresnel numbers"] = numbers_text(scan["fresnel_numbers"])
        facts["Method"] = METHODS[scan["method"]][0].removeprefix("the ")
        facts["β/δ"] = "free" if scan["beta_delta"] is None else numbers_text(scan["beta_delta"])
        if patterns := scan.get("fixed_pattern"):
            facts["Fixed pattern"] = f"{max(patterns):.2%} RMS, divided out"
    if slices:
        symbol, voxel = symbol_of(slices["quantity"]), slices["geometry"].get("effective_pixel")
        sentences.append(
            f"The volume holds {symbol} in {size_text((len(slices['indices']), *shape))} voxels."
        )
        facts["Voxel"] = length_text(voxel) if voxel else "unknown"
        facts["Rotation axis"] = (
            f"column {slices['axis']:.2f}, tilted by {slices.get('tilt', 0):.2f}°"
        )
        facts["Resolution"] = (
            f"{resolution} (half period, before denoising)"
            if resolution
            else "too few views to measure it"
        )
        facts["Denoising"] = f"weight {slices['denoise']:g}" if slices.get("denoise") else "none"
        facts["Stored as"] = "float32"
        if scaling := Scaling.of(slices):
            facts["Stored as"] = f"{scaling.text(symbol)}; {slices['clipped']:.3%} are clipped"
            if slices["clipped"] > 0.001:
                sentences.append(f"{slices['clipped']:.1%} of them are clipped to the range.")
    return " ".join(sentences), facts
