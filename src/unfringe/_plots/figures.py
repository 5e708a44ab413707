"""One function for each figure. Pixel sizes are in m."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._images.stack import Stack, spread_over
from .._retrieval.focus.search import Series
from .._retrieval.result import Step
from .._tomo.resolution import Shells
from .panels import Picture, grey_range, panels, png_of, show

BEAM = "The probe's phase"


def image_png(image: np.ndarray, title: str, unit: str, pixel: float | None) -> bytes:
    """A small picture for a notebook."""
    figure, axes = panels(1, 1)
    show(axes[0, 0], image, title, unit, pixel)
    return png_of(figure)


def view_figure(
    images: Sequence[tuple[np.ndarray, str, str, float | None]],
    shape: tuple[int, ...],
    history: Sequence[Step],
    support: np.ndarray | None,
) -> Picture:
    """Each image comes with its title, unit and pixel size. All span the same `shape`."""
    figure, (axes,) = panels(1, len(images) + 1)
    for panel, arguments in zip(axes, images, strict=False):
        show(panel, *arguments, shape=shape)
        if support is not None and arguments[2] == "rad" and arguments[1] != BEAM:
            step = max(1, min(shape) // 500)
            y, x = (np.arange(0, size, step) + 0.5 for size in shape)
            panel.contour(x, y, support[::step, ::step], [0.5], colors="deepskyblue", linewidths=1)
    plot = axes[-1]
    plot.set(title="Convergence", xlabel="iteration", ylabel="residual of the stopping rule")
    for binning in dict.fromkeys(step.binning for step in history):
        steps = [
            (s.iteration, s.residual) for s in history if s.binning == binning and s.residual > 0
        ]
        if steps:
            plot.semilogy(*zip(*steps, strict=True), ".-", label=f"binned {binning:.0f}×")
            plot.yaxis.set_major_formatter("{x:g}")  # the default loads a slow formula parser
            plot.minorticks_off()
            plot.legend(loc="upper right")
    if not history:
        plot.text(0.5, 0.5, "no iterations were needed", ha="center", transform=plot.transAxes)
    return figure


def comparison_figure(
    hologram: np.ndarray, phases: dict[str, np.ndarray], truth: np.ndarray, pixel: float
) -> Picture:
    figure, (axes,) = panels(1, 2 + len(phases))
    show(axes[0], hologram, "Hologram", "intensity", pixel)
    row, across = len(truth) // 2, np.arange(truth.shape[1]) * pixel * 1e6
    for panel, (name, phase) in zip(axes[1:], phases.items(), strict=False):
        show(panel, phase, name, "rad", pixel)
        axes[-1].plot(across, phase[row], label=name, linewidth=1)
    axes[-1].plot(across, truth[row], "k--", label="truth", linewidth=1)
    axes[-1].set(title="The middle row", xlabel="µm", ylabel="rad")
    axes[-1].legend(loc="lower left")
    return figure


def focus_figure(series: Series, guess: float, best: float | None) -> Picture:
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
    return figure


def scan_figure(
    frames: Stack,
    indices: Sequence[int],
    angles: np.ndarray | None,
    diagnostics: dict[str, Any],
    pixel: float | None,
    beam: np.ndarray | None,
) -> Picture:
    good = np.flatnonzero(np.logical_not(diagnostics["failed"]))
    chosen = sorted({good[len(good) * k // 3] for k in range(3)})
    figure, (axes,) = panels(1, len(chosen) + 1 + (beam is not None))
    if beam is not None:
        show(axes[-2], beam, BEAM, "rad", pixel)
    for panel, k in zip(axes, chosen, strict=False):
        title = f"View {indices[k]}" + ("" if angles is None else f", {angles[k]:.4g}°")
        show(panel, frames.read(k), title, "rad", pixel)
    _misfits(axes[-1], indices, angles, diagnostics)
    return figure


def progress_figure(
    image: np.ndarray,
    view: int,
    indices: Sequence[int],
    diagnostics: dict[str, Any],
    pixel: float | None,
) -> Picture:
    """Of a scan that is being followed: its newest view, and the misfit so far."""
    figure, (axes,) = panels(1, 2)
    show(axes[0], image, f"View {view}", "rad", pixel)
    _misfits(axes[1], indices, None, diagnostics)
    return figure


def _misfits(
    plot: Any, indices: Sequence[int], angles: np.ndarray | None, diagnostics: dict[str, Any]
) -> None:
    along = np.array(indices if angles is None else angles)
    misfit = np.array(diagnostics["misfit"], float)
    plot.plot(along, misfit, ".-")
    if not np.isfinite(misfit).any():
        plot.text(0.5, 0.5, "CTF forms no misfit", ha="center", transform=plot.transAxes)
    for name, mark in (("doubtful", "o"), ("failed", "x")):
        if (mask := np.array(diagnostics[name])).any():
            plot.plot(along[mask], np.nan_to_num(misfit[mask]), mark, color="red", label=name)
            plot.legend()
    plot.set(
        title="Misfit",
        xlabel="view" if angles is None else "angle (°)",
        ylabel="RMS",
        ylim=(0, 1.1 * np.nan_to_num(misfit).max() or 1),
    )


def volume_figure(
    frames: Stack,
    rows: Sequence[int],
    unit: str,
    pixel: float | None,
    shifts: np.ndarray,
    shells: Shells | None,
) -> Picture:
    half = frames.shape[0] // 2
    middle = frames.read(len(frames) // 2)
    chosen = spread_over(len(frames), 512)
    cuts = np.array(
        [(image[half].copy(), image[:, half].copy()) for image in map(frames.read, chosen)]
    )
    cuts = cuts.repeat(max(1, round(len(frames) / len(chosen))), axis=0)
    figure, (axes,) = panels(1, 3 + bool(shifts.any()) + (shells is not None))
    if shifts.any():
        axes[3].plot(shifts, label=["rows", "columns"], linewidth=1)
        axes[3].set(title="Shifts", xlabel="view", ylabel="pixels")
        axes[3].legend()
    if shells is not None:
        axes[-1].plot(shells.frequencies, shells.correlation, label="odd and even views")
        axes[-1].plot(shells.frequencies, shells.threshold, "k--", label="half-bit threshold")
        axes[-1].axvline(0.5 / shells.resolution, color="darkorange")
        size = (
            f"{shells.resolution * pixel * 1e9:.0f} nm"
            if pixel
            else f"{shells.resolution:.2f} voxels"
        )
        axes[-1].set(title=f"Resolution: {size}", xlabel="cycles per voxel", ylabel="correlation")
        axes[-1].legend()
    limits = grey_range(np.concatenate([middle.ravel(), cuts.ravel()]))
    titles = (
        f"Slice {rows[len(frames) // 2]}",
        "Through the middle row",
        "Through the middle column",
    )
    for panel, image, title in zip(axes, (middle, cuts[:, 0], cuts[:, 1]), titles, strict=False):
        show(panel, image, title, unit, pixel, limits)
    return figure
