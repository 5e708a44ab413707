"""The previews."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, log
from .._io.opening import open_source
from .._io.writing import atomically, writing
from .._physics.units import length_text
from .._prepare.pixels import binned
from .._retrieval.focus_score import Series
from .._retrieval.result import Result

SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
PANEL = 4.2  # inches


def check_name(path: Path | None, output: Path | None = None) -> None:
    if path is not None and path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} is not a name for a picture. End it in .png.")
    if path is not None and output is not None and path.resolve() == output.resolve():
        raise InputError(f"{path} is both the output and the preview. Give each a name of its own.")


def panels(rows: int, cols: int) -> tuple[Any, Any]:
    from matplotlib.figure import Figure

    figure = Figure((cols * PANEL * 1.12, rows * PANEL), layout="constrained")
    return figure, figure.subplots(rows, cols, squeeze=False)


def save(figure: Any, path: Path) -> None:
    with writing(path), atomically(path) as file:
        figure.savefig(file, format=path.suffix[1:].lower(), dpi=100)
    log.info(f"Wrote {path}.")


def grey_range(image: np.ndarray) -> tuple[float, float]:
    finite = image[np.isfinite(image)]
    low, high = np.quantile(finite, [0.0005, 0.9995]) if finite.size else (0, 1)
    return float(low), float(max(high, low + 1e-12))


def show(
    axes: Any,
    image: np.ndarray,
    title: str,
    unit: str | None = None,
    pixel: float | None = None,
    limits: tuple[float, float] | None = None,
) -> None:
    """With a `unit`, the image gets a colour bar and a scale bar. `pixel` is in m."""
    (rows, cols), factor = image.shape, max(1, min(image.shape) // 700)
    small = binned(image, factor)
    low, high = limits or grey_range(small)
    aspect = "equal" if 0.2 < rows / cols < 5 else "auto"
    shown = axes.imshow(
        small, cmap="gray", vmin=low, vmax=high, extent=(0, cols, rows, 0), aspect=aspect
    )
    axes.set(title=title, xticks=[], yticks=[])
    if unit is None:
        return
    axes.figure.colorbar(shown, ax=axes, label=unit, shrink=0.75)
    most = 0.3 * cols * (pixel or 1)
    power = 10 ** math.floor(math.log10(most))
    length = max(step * power for step in (1, 2, 5) if step * power <= most * 1.001)
    left, right = 0.05, 0.05 + length / (pixel or 1) / cols
    axes.plot(
        [left, right], [0.05, 0.05], color="darkorange", linewidth=3, transform=axes.transAxes
    )
    label = length_text(length) if pixel else f"{length:g} px"
    axes.text(
        (left + right) / 2,
        0.07,
        label,
        color="darkorange",
        weight="bold",
        ha="center",
        transform=axes.transAxes,
    )


def draw_view(
    path: Path, hologram: np.ndarray, result: Result, pixel: float | None, absorption: bool
) -> None:
    figure, (axes,) = panels(1, 4 if absorption else 3)
    show(axes[0], hologram, "Hologram", "intensity", pixel)
    show(axes[1], result.phase, "Phase" + " (doubtful)" * result.doubtful, "rad", pixel)
    if absorption:
        show(axes[2], result.absorption, "Absorption", "μ", pixel)
    plot = axes[-1]
    plot.set(title="Convergence", xlabel="iteration", ylabel="residual of the stopping rule")
    for binning in dict.fromkeys(step.binning for step in result.history):
        steps = [
            (s.iteration, s.residual)
            for s in result.history
            if s.binning == binning and s.residual > 0
        ]
        if steps:
            plot.semilogy(*zip(*steps, strict=True), ".-", label=f"binned {binning:.0f}×")
            plot.yaxis.set_major_formatter("{x:g}")  # the default loads a slow formula parser
            plot.minorticks_off()
            plot.legend(loc="upper right")
    if not result.history:
        plot.text(0.5, 0.5, "no iterations were needed", ha="center", transform=plot.transAxes)
    save(figure, path)


def draw_comparison(
    path: Path, hologram: np.ndarray, phases: dict[str, np.ndarray], truth: np.ndarray, pixel: float
) -> None:
    figure, (axes,) = panels(1, 2 + len(phases))
    show(axes[0], hologram, "Hologram", "intensity", pixel)
    row, across = len(truth) // 2, np.arange(truth.shape[1]) * pixel * 1e6
    for panel, (name, phase) in zip(axes[1:], phases.items(), strict=False):
        show(panel, phase, name, "rad", pixel)
        axes[-1].plot(across, phase[row], label=name, linewidth=1)
    axes[-1].plot(across, truth[row], "k--", label="truth", linewidth=1)
    axes[-1].set(title="The middle row", xlabel="µm", ylabel="rad")
    axes[-1].legend(loc="lower left")
    save(figure, path)


def draw_focus(path: Path, series: Series, guess: float, best: float | None) -> None:
    figure, axes = panels(2, 5)
    figure.set_size_inches(15, 6.5)
    for panel in axes[0]:
        panel.remove()
    plot = figure.add_subplot(axes[1, 0].get_gridspec()[0, :])
    plot.plot(guess * series.scales, series.scores, "o-")
    plot.axvline(guess, color="grey", linestyle=":", label="guess")
    if best is not None:
        plot.axvline(best, color="darkorange", label=f"refined: {best:.4e}")
    plot.set(
        xlabel="Fresnel number",
        ylabel="score on a coarse grid",
        title="Focus" + " not found" * (best is None),
    )
    plot.legend()
    middle = int(
        np.clip(abs(series.scales - (best or guess) / guess).argmin(), 2, len(series.scales) - 3)
    )
    step = 2 if 4 <= middle < len(series.scales) - 4 else 1
    for panel, k in zip(
        axes[1], range(middle - 2 * step, middle + 2 * step + 1, step), strict=True
    ):
        show(panel, series.images[k], f"F = {guess * series.scales[k]:.3e}")
    save(figure, path)


def draw_scan(path: Path, output: Path) -> None:
    source = open_source(output)
    ours: Any = source.record
    good = [k for k in range(len(source.frames)) if k not in source.invalid]
    chosen = sorted({good[len(good) * k // 3] for k in range(3)})
    figure, (axes,) = panels(1, len(chosen) + 1)
    for panel, k in zip(axes, chosen, strict=False):
        title = f"View {ours['indices'][k]}" + (
            "" if source.angles is None else f", {source.angles[k]:.4g}°"
        )
        show(panel, source.frames.read(k), title, "rad", source.geometry.get("effective_pixel"))
    along = np.array(ours["indices"] if source.angles is None else source.angles)
    misfit, plot = np.array(ours["frames"]["misfit"], float), axes[-1]
    plot.plot(along, misfit, ".-")
    if not np.isfinite(misfit).any():
        plot.text(0.5, 0.5, "CTF forms no misfit", ha="center", transform=plot.transAxes)
    for name, mark in (("doubtful", "o"), ("failed", "x")):
        if (mask := np.array(ours["frames"][name])).any():
            plot.plot(along[mask], np.nan_to_num(misfit[mask]), mark, color="red", label=name)
            plot.legend()
    plot.set(
        title="Misfit",
        xlabel="view" if source.angles is None else "angle (°)",
        ylabel="RMS",
        ylim=(0, 1.1 * np.nan_to_num(misfit).max() or 1),
    )
    save(figure, path)


def draw_volume(path: Path, output: Path) -> None:
    source = open_source(output)
    ours: Any = source.record
    frames, half = source.frames, source.frames.shape[0] // 2
    middle = frames.read(len(frames) // 2)
    chosen = np.unique(np.linspace(0, len(frames) - 1, min(len(frames), 512)).round().astype(int))
    cuts = np.array(
        [(image[half].copy(), image[:, half].copy()) for image in map(frames.read, chosen)]
    )
    cuts = cuts.repeat(max(1, round(len(frames) / len(chosen))), axis=0)
    figure, (axes,) = panels(1, 3)
    unit, pixel = (
        "δ" if ours["quantity"] == "delta" else ours["quantity"],
        source.geometry.get("effective_pixel"),
    )
    limits = grey_range(np.concatenate([middle.ravel(), cuts.ravel()]))
    titles = (
        f"Slice {ours['indices'][len(frames) // 2]}",
        "Through the middle row",
        "Through the middle column",
    )
    for panel, image, title in zip(axes, (middle, cuts[:, 0], cuts[:, 1]), titles, strict=True):
        show(panel, image, title, unit, pixel, limits)
    save(figure, path)
