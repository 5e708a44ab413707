"""Draw the manual's pictures into the folder that is given. All data in them are simulated."""

import contextlib
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import alarms
import numpy as np
import specimens
import tasks
import volumes
from harness import run_command
from matplotlib import patches
from PIL import Image

import unfringe
from unfringe._io.writing import write_picture
from unfringe._physics import phantoms
from unfringe._physics.regularization import tikhonov_weight
from unfringe._plots.figures import montage_figure
from unfringe._plots.panels import grey_range, legend, panels, show


def geometry():
    figure, ((axes,),) = panels(1, 1)
    figure.set_size_inches(9, 3.6)
    axes.set(xlim=(-0.8, 11.6), ylim=(-2.5, 1.9), aspect="equal")
    axes.axis("off")
    axes.fill([0, 10, 10], [0, 1.2, -1.2], color="#fdecc8")
    axes.plot(0, 0, "k*", markersize=14)
    axes.plot([3, 3], [-0.8, 0.8], "k-.", linewidth=0.8)
    axes.add_patch(patches.Circle((3, 0), 0.2, color="#1f77b4", zorder=3))
    axes.add_patch(patches.Circle((4, 0), 0.2, fill=False, linestyle=":", color="#1f77b4"))
    axes.plot([10, 10], [-1.3, 1.3], "k", linewidth=4)
    heights = np.linspace(-1.2, 1.2, 400)
    beyond = (abs(heights) - 0.6).clip(0)
    fringes = np.sin(55 * beyond**2 + 9 * beyond) * np.exp(-3 * beyond) - 0.5 * (beyond == 0)
    axes.plot(10.7 + 0.4 * fringes, heights, color="#1f77b4")
    for x, y, text in (
        (0, 0.4, "source"),
        (3, 0.95, "sample, on the\nrotation axis"),
        (5.2, -0.1, "a second\ndistance"),
        (9.5, 1.45, "detector"),
        (11, 1.45, "hologram"),
    ):
        axes.text(x, y, text, ha="center", fontsize=11)
    for y, end, text in (-1.4, 3, "source to sample, z₁"), (-2.0, 10, "source to detector, z₂"):
        axes.annotate("", (0, y), (end, y), arrowprops={"arrowstyle": "<->"})
        axes.text(end / 2, y + 0.1, text, ha="center", fontsize=11)
    words = "M = z₂/z₁      effective pixel = pixel/M      effective distance = (z₂ − z₁)/M"
    axes.text(5, -2.5, words, ha="center", fontsize=11)
    return figure


def contrast_transfer():
    figure, ((left, right),) = panels(1, 2)
    numbers, alpha = 0.02 * np.array([1, 0.85, 0.68]), (1e-3, 0.1, 0.1)
    f = np.linspace(0, 0.3, 1200)
    squares = (2 * np.sin(np.pi * f**2 / numbers[:, None])) ** 2
    left.plot(f, squares[0], label="CTF², F = 0.02")
    left.plot(f, squares.mean(axis=0), label="mean of three distances")
    weights = tikhonov_weight((f[:1], f), np.full((1, 2), 0.02), (2048, 2048), alpha, "f8")[0]
    left.plot(f, weights, "k--", label="α(f)")
    left.set(yscale="log", ylim=(3e-4, 6), title="What the holograms show, and the penalty")
    for label, used in ("one distance", squares[:1]), ("three distances", squares):
        right.plot(f, used.sum(axis=0) / (used.sum(axis=0) + weights), label=label)
    right.set(ylim=(0, 1.05), title="The share of the phase that is retrieved")
    for plot in left, right:
        plot.set(xlabel="frequency f (cycles per pixel)", xlim=(0, 0.3))
        legend(plot)
    return figure


def _cases_of_views():
    """A title, the symptom, and the cure with its words."""
    rng, fresnel = np.random.default_rng(0), np.array([0.006])
    truth = phantoms.spheres(512, rng)
    holograms = phantoms.with_noise(unfringe.simulate(truth, fresnel), rng)

    def phase(fresnel=fresnel, **options):
        return unfringe.retrieve(holograms, fresnel, **{"phase_max": 0} | options).phase

    best, sharp = phase(), unfringe.focus(holograms, 1.25 * fresnel, phase_max=0).fresnel_numbers
    near = np.s_[166:-166, 166:-166]
    yield (
        "Soft edges with fringes",
        phase(1.25 * fresnel)[near],
        "--refine-focus",
        phase(sharp)[near],
    )
    yield "A strong object is distorted", phase(method="ctf")[near], "--method nltikh", best[near]
    yield "A cloudy background", phase(phase_max=None), "--phase-max 0", best


def _cases_of_slices(folder):
    def middle(scan, sliced=None, **more):
        unfringe.scan(**scan | more, output=folder / "phase.nx")
        return volumes.slices_of(folder, slices=volumes.SHAPE[0] // 2, **sliced or {})[0]

    def again(**options):
        return volumes.slices_of(folder, slices=volumes.SHAPE[0] // 2, **options)[0]

    rng, (_, scan) = np.random.default_rng(1), volumes.raw_scan("a pillar, one distance")
    plain = middle(scan)
    yield "Noise", plain, "--denoise auto", again(denoise="auto")
    yield (
        "Arcs from a wrong axis",
        again(axis=volumes.SHAPE[1] / 2 + 3),
        "the axis that is found",
        plain,
    )
    gains = {"inputs": [scan["inputs"][0] * rng.normal(1, 0.03, volumes.SHAPE)]}
    yield "Rings", middle(scan | gains, refine_flat=False), "--refine-flat", middle(scan | gains)
    rod, scan = volumes.raw_scan("a rock with dense grains")
    grain = volumes.GRAIN[0] * rod.index.real / specimens.RAD, volumes.GRAIN[1]
    yield "Halos around grains", middle(scan), "--inclusion", again(inclusion=grain)


def gallery(cases, unit, pixel, limits=None):
    cases = list(cases)
    figure, axes = panels(2, len(cases))
    figure.set_size_inches(3.4 * len(cases), 6)
    for pair, (symptom, before, cure, after) in zip(axes.T, cases, strict=True):
        for panel, image, title in zip(
            pair, (before, after), (symptom, f"With {cure}"), strict=True
        ):
            show(panel, image, title, unit, pixel, limits or grey_range(after))
    return figure


def volume(folder):
    _, scan = volumes.raw_scan("a pillar, three distances")
    return unfringe.run(**scan, output=folder / "v.h5", blur=specimens.BLUR).tomo.plot()


def residuals(folder):
    figure, (axes,) = panels(1, 4)
    draw = alarms.Draw(9)
    titles = {None: "A good scan", "jump": "A jump", "stall": "A stall", "shape": "Shrinking"}
    for plot, (kind, title) in zip(axes, titles.items(), strict=True):
        draw.outcome(folder, kind)
        with unfringe.open(folder / "slices.h5") as slices:
            plot.plot(slices.record["plan"]["residuals"], ".-", linewidth=1)
        plot.set(title=title, xlabel="view", ylabel="residual, in units of the noise", ylim=(0, 6))
    return figure


def of_the_tasks(target):
    """From the commands on their pages."""
    for page in "beamtime", "tuning", "interior", "series", "stacks":
        for arguments in tasks.commands(page):
            subprocess.run([sys.executable, "-m", "unfringe", *arguments], check=page != "beamtime")
    browser = (
        "chromium",
        "--headless",
        "--no-sandbox",
        "--window-size=1100,720",
        "--hide-scrollbars",
    )
    screenshot = f"--screenshot={target / 'beamtime.png'}"
    subprocess.run([*browser, screenshot, Path("volumes/index.html").resolve()], check=True)
    for page, name in ("tuning", "sweep"), ("interior", "tissue"), ("stacks", "whole"):
        Image.open(f"{name}.png").convert("RGB").save(target / f"{page}.jpg", quality=85)
    steps = [unfringe.open(f"step_00{k}.ome.zarr").frames[24] for k in range(3)]
    labels = [f"Step {k}" for k in range(3)]
    write_picture(target / "series.jpg", montage_figure(steps, labels, 3, "", "δ", specimens.PIXEL))


def main(target):
    target.mkdir(parents=True, exist_ok=True)
    warnings.simplefilter("ignore", UserWarning)  # the symptoms are meant
    with tempfile.TemporaryDirectory() as name, contextlib.chdir(name):
        write_picture(target / "geometry.png", geometry())
        write_picture(target / "ctf.png", contrast_transfer())
        write_picture(
            target / "symptoms_views.jpg", gallery(_cases_of_views(), "rad", None, (-2.3, 1))
        )
        cases = _cases_of_slices(Path())
        write_picture(target / "symptoms_slices.jpg", gallery(cases, "δ", specimens.PIXEL))
        write_picture(target / "volume.jpg", volume(Path()))
        write_picture(target / "residuals.jpg", residuals(Path()))
        of_the_tasks(target)
        Path("raw.nx").unlink()
        sample = "--material", "C8H8", "--phase-max", 0, "--preview"
        run_command("demo", "-o", target / "demo.png")
        run_command("demo", "--scan", "raw.nx")
        run_command("focus", "raw.nx", *sample, target / "focus.png")
        run_command("scan", "raw.nx", "-o", "p.nx", "--refine-focus", *sample, target / "scan.png")
        run_command("tomo", "p.nx", "-o", "s.h5", "--preview", target / "slices.png")


if __name__ == "__main__":
    main(Path(sys.argv[1]).resolve())
