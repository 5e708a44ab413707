"""One function for each figure. Pixel sizes are in m."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._images.stack import Stack
from .._physics.units import length_text
from .._records.values import ScanRecord, ViewRow, VolumeRecord
from .._retrieval.focus.search import Series
from .._retrieval.result import Step
from .._tomo.resolution import Shells
from .cuts import cuts_of
from .panels import PANEL, Picture, add_scale, grey_range, legend, panels, png_of, show

BEAM = "The probe's phase"


def image_png(image: np.ndarray, title: str, unit: str, pixel: float | None) -> bytes:
    """A small picture for a notebook."""
    figure, axes = panels(1, 1)
    show(axes[0, 0], image, title, unit, pixel)
    return png_of(figure)


def view_figure(
    images: Sequence[tuple[np.ndarray, str, str]],
    pixel: float | None,
    shape: tuple[int, ...],
    history: Sequence[Step],
    support: np.ndarray | None,
) -> Picture:
    """Each image comes with its title and unit. All span the same `shape`."""
    figure, (axes,) = panels(1, len(images) + 1)
    for panel, arguments in zip(axes, images, strict=False):
        show(panel, *arguments, pixel, shape=shape)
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
            legend(plot)
    if not history:
        plot.text(0.5, 0.5, "no iterations were needed", ha="center", transform=plot.transAxes)
    return figure


def comparison_figure(
    hologram: np.ndarray, phases: dict[str, np.ndarray], truth: np.ndarray, pixel: float
) -> Picture:
    figure, (axes,) = panels(1, 2 + len(phases))
    show(axes[0], hologram, "Hologram", "intensity", pixel)
    limits = grey_range(np.array(list(phases.values())))
    row, across = len(truth) // 2, np.arange(truth.shape[1]) * pixel * 1e6
    for panel, (name, phase) in zip(axes[1:], phases.items(), strict=False):
        show(panel, phase, name, "rad", pixel, limits)
        axes[-1].plot(across, phase[row], label=name, linewidth=1)
    axes[-1].plot(across, truth[row], "k--", label="truth", linewidth=1)
    axes[-1].set(title="The middle row", xlabel="µm", ylabel="rad")
    legend(axes[-1])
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
        title="Focus not found" if best is None else "Focus",
    )
    legend(plot)
    middle = int(
        np.clip(abs(series.scales - (best or guess) / guess).argmin(), 2, len(series.scales) - 3)
    )
    step = 2 if 4 <= middle < len(series.scales) - 4 else 1
    chosen = range(middle - 2 * step, middle + 2 * step + 1, step)
    limits = grey_range(np.array([series.images[k] for k in chosen]))
    for panel, k in zip(axes[1], chosen, strict=True):
        show(panel, series.images[k], f"F = {guess * series.scales[k]:.3e}", limits=limits)
    return figure


def scan_figure(frames: Stack, record: ScanRecord, beam: np.ndarray | None) -> Picture:
    indices, angles, pixel = record.indices, record.angles, record.pixel
    good = [k for k, row in enumerate(record.frames) if not row.failed]
    chosen = sorted({good[len(good) * k // 3] for k in range(3)})
    figure, (axes,) = panels(1, len(chosen) + 1 + (beam is not None))
    if beam is not None:
        show(axes[-2], beam, BEAM, "rad", pixel)
    images = np.array([frames.read(k) for k in chosen])
    for panel, k, image in zip(axes, chosen, images, strict=False):
        title = f"View {indices[k]}" + ("" if angles is None else f", {angles[k]:.4g}°")
        show(panel, image, title, "rad", pixel, grey_range(images[:, ::2, ::2]))
    _misfits(axes[-1], record.frames, angles)
    return figure


def progress_figure(
    image: np.ndarray,
    view: int,
    rows: Sequence[ViewRow],
    pixel: float | None,
    middle: np.ndarray | None,
) -> Picture:
    """Of a scan that is being followed: its newest view, the misfit, and its middle slice."""
    figure, (axes,) = panels(1, 2 + (middle is not None))
    show(axes[0], image, f"View {view}", "rad", pixel)
    _misfits(axes[1], rows, None)
    if middle is not None:
        size = len(middle) * (image.shape[1] // len(middle) or 1)
        show(
            axes[2], middle, "The middle slice so far", "−rad per voxel", pixel, shape=(size, size)
        )
    return figure


def _misfits(plot: Any, rows: Sequence[ViewRow], angles: np.ndarray | None) -> None:
    along = np.array([row.index for row in rows] if angles is None else angles)
    misfit = np.array([row.misfit for row in rows])
    plot.plot(along, misfit, ".-", label="misfit")
    if np.isfinite(noise := np.array([row.noise for row in rows])).any():
        plot.plot(along, noise, "k--", linewidth=1, label="noise")
        legend(plot)
    if not np.isfinite(misfit).any():
        plot.text(0.5, 0.5, "CTF forms no misfit", ha="center", transform=plot.transAxes)
    for name, mark in (("doubtful", "o"), ("failed", "x")):
        if (mask := np.array([getattr(row, name) for row in rows])).any():
            plot.plot(along[mask], np.nan_to_num(misfit[mask]), mark, color="red", label=name)
            legend(plot)
    plot.set(
        title="Misfit",
        xlabel="view" if angles is None else "angle (°)",
        ylabel="RMS",
        ylim=(0, 1.1 * np.nan_to_num([misfit, noise]).max() or 1),
    )


def volume_figure(
    frames: Stack,
    rows: Sequence[int],
    unit: str,
    pixel: float | None,
    shifts: np.ndarray,
    shells: Shells | None,
) -> Picture:
    figure, (axes,) = panels(1, 3 + bool(shifts.any()) + (shells is not None))
    cuts, limits = cuts_of(frames, rows, 1)
    for panel, cut in zip(axes, cuts, strict=False):
        show(
            panel,
            cut.images[0],
            f"{cut.name.title()} {cut.numbers[0]}",
            unit,
            pixel,
            limits,
            cut.shape,
        )
    _shifts_and_shells(axes[3:], shifts, shells, pixel)
    return figure


def quality_figure(
    shifts: np.ndarray, shells: Shells | None, pixel: float | None
) -> Picture | None:
    if not (count := bool(shifts.any()) + (shells is not None)):
        return None
    figure, (axes,) = panels(1, count)
    _shifts_and_shells(axes, shifts, shells, pixel)
    return figure


def _shifts_and_shells(
    axes: Any, shifts: np.ndarray, shells: Shells | None, pixel: float | None
) -> None:
    if shifts.any():
        axes[0].plot(shifts, label=["rows", "columns"], linewidth=1)
        axes[0].set(title="Shifts", xlabel="view", ylabel="pixels")
        legend(axes[0])
    if shells is not None:
        axes[-1].plot(shells.frequencies, shells.correlation, label="odd and even views")
        axes[-1].plot(shells.frequencies, shells.threshold, "k--", label="half-bit threshold")
        axes[-1].axvline(0.5 / shells.resolution, color="darkorange")
        title = f"Resolution: {resolution_text(shells, pixel)}"
        axes[-1].set(title=title, xlabel="cycles per voxel", ylabel="correlation")
        legend(axes[-1])


def check_figure(row: int, sinogram: np.ndarray, record: VolumeRecord) -> Picture:
    residuals, views = record.plan.residuals, record.views
    figure, (axes,) = panels(1, 1 + (residuals is not None))
    low, high = grey_range(sinogram)
    extent = -0.5, sinogram.shape[1] - 0.5, views[-1] + 0.5, views[0] - 0.5
    axes[0].imshow(sinogram, "gray", vmin=low, vmax=high, aspect="auto", extent=extent)
    axes[0].set(title=f"The sinogram of row {row}", xlabel="column", ylabel="view")
    if residuals is not None:
        axes[1].plot(views, residuals, ".-", linewidth=1)
        axes[1].axhline(1, color="black", linestyle="dashed", linewidth=1)
        axes[1].set(title="Residual by view", xlabel="view", ylabel="in units of the noise")
        axes[1].set_ylim(0, max(2, 1.1 * max(residuals)))
    return figure


def joint_figure(
    slices: Sequence[np.ndarray], limits: tuple[float, float], record: VolumeRecord
) -> Picture:
    """`slices` are the middle one before and after the fit, or none."""
    figure, (axes,) = panels(1, len(slices) + 2)
    fit, row = record.joint, record.indices[len(record.indices) // 2]
    assert fit is not None
    for panel, image, when in zip(axes, slices, ("before", "after"), strict=False):
        show(panel, image, f"Slice {row} {when} the fit", record.symbol, record.pixel, limits)
    passes = np.arange(len(fit.by_pass)) + 1
    axes[-2].semilogy(passes, np.sqrt(fit.by_pass), label=["fitted pixels", "held-out pixels"])
    axes[-1].semilogy(record.views, np.sqrt(fit.by_view.T), ".", label=["before", "after"])
    if out := [record.views.index(view) for view in fit.left_out]:
        axes[-1].plot(fit.left_out, np.sqrt(fit.by_view[1, out]), "rx", label="left out")
    for plot, along in zip(axes[-2:], ("pass", "view"), strict=True):
        plot.axhline(1, color="black", linestyle="dashed", linewidth=1)
        plot.set(title=f"Misfit by {along}", xlabel=along, ylabel="RMS, in units of the noise")
        plot.yaxis.set_major_formatter("{x:g}")
        plot.yaxis.set_minor_formatter("{x:g}" if plot.get_ylim()[1] < 10 else "")
        legend(plot)
    return figure


def montage_figure(
    images: Sequence[np.ndarray],
    labels: Sequence[str],
    columns: int,
    heading: str,
    unit: str,
    pixel: float | None,
) -> Picture:
    """On one grey scale, and large enough to show the arcs of an axis that is a pixel off."""
    figure, axes = panels(rows := -(-len(images) // columns), columns)
    side = np.clip(min(len(images[0]) / 100, 60 / max(rows, columns)), PANEL, 10.5)  # inches
    figure.set_size_inches(columns * side + 1.2, rows * (side + 0.5) + 0.8)
    limits = grey_range(np.concatenate([x.ravel()[:: 1 + x.size // 10**5 | 1] for x in images]))
    text: dict[str, Any] = {"parse_math": False, "fontsize": 6 + 1.2 * side}
    for k, panel in enumerate(axes.flat):
        if k < len(images):
            show(panel, images[k], "", None, pixel, limits)
            panel.set_title(labels[k], **text)
        else:
            panel.remove()
    add_scale(axes[0, 0], axes.flat[: len(images)].tolist(), unit, pixel, len(images[0]))
    width = int(figure.get_figwidth() * 110 / text["fontsize"])
    figure.suptitle("\n".join(textwrap.fill(x, width) for x in heading.split("\n")), **text)
    return figure


def resolution_text(shells: Shells, pixel: float | None) -> str:
    size = shells.resolution * (pixel or 1)
    return length_text(float(f"{size:.3g}")) if pixel else f"{size:.2f} voxels"


def views_figure(images: Sequence[tuple[np.ndarray, str, str]], record: ScanRecord) -> Picture:
    """Each image with its title and unit, and the misfit and the beam of a scan's record."""
    figure, (axes,) = panels(1, len(images) + 2)
    for panel, arguments in zip(axes, images, strict=False):
        show(panel, *arguments, record.pixel)
    _misfits(axes[-2], record.frames, record.angles)
    beam = np.array([row.beam for row in record.frames])
    names = [f"distance {j}" for j in range(beam.shape[1])]
    along = record.indices if record.angles is None else record.angles
    axes[-1].plot(along, beam, label=names if len(names) > 1 else None)
    axes[-1].set(
        title="The beam's level that was divided out",
        xlabel=axes[-2].get_xlabel(),
        ylabel="share of the flat",
    )
    axes[-1].set_ylim(min(beam.min(), 0.98) - 0.005, max(beam.max(), 1.02) + 0.005)
    if len(names) > 1:
        legend(axes[-1])
    return figure
