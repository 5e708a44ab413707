"""Repeat the experiments of Huhn et al. (2022) on simulated stand-ins.

Prints the tables of docs/paper.md, and draws its pictures into the folder that is given.
"""

import functools
import sys
import tempfile
import warnings
from pathlib import Path

import joint
import numpy as np
import samples
import specimens
from harness import rms, spheres, table, timed

import unfringe
from unfringe._io.writing import write_picture
from unfringe._physics import phantoms
from unfringe._physics.angles import Angles
from unfringe._plots.panels import legend, panels, show
from unfringe._tomo.backprojection import BackProjection

SIZE, GLASS = 2048, {"beta_delta": 0.0135, "phase_max": 0}


def _timed(holograms, fresnel, **options):
    retriever = unfringe.Retriever(holograms.shape, fresnel, **options)
    return timed(lambda: retriever(holograms))


@functools.cache
def _unit_of_time():
    holograms, fresnel, _ = spheres(SIZE).values()
    return np.median([_timed(holograms, fresnel, phase_max=0)[0] for _ in range(3)])


def retrieve(holograms, fresnel, **options):
    """The time of a first call to a `Retriever`, against the default's on the spheres, and its
    result."""
    seconds, result = _timed(holograms, fresnel, **options)
    return float(f"{seconds / _unit_of_time():.2g}"), result


def holograms_of(phase, fresnel, beta_delta, seed=0):
    return phantoms.with_noise(
        unfringe.simulate(phase, fresnel, beta_delta), np.random.default_rng(seed)
    )


def line_scan(plot, lines, truth, pixel):
    across = np.arange(len(truth)) * pixel * 1e6
    for name, line in lines.items():
        plot.plot(across, line, label=name, linewidth=1)
    plot.plot(across, truth, "k--", label="theory", linewidth=1)
    plot.set(xlabel="µm", ylabel="rad", title="Line scan")
    legend(plot)


def table_2(folder):
    holograms, fresnel, truth = spheres(SIZE).values()
    columns = {  # holograms, options, and the paper's iterations and seconds on its GPU
        "CTF": (4, {"method": "ctf"}, "–", 0.41),
        "NLTikh": (4, {}, 38, 1.8),
        "NLTikh, φ ≤ 0": (4, {"phase_max": 0}, 47, 2.3),
        "NLTikh, φ ≤ 0, J = 1": (1, {"phase_max": 0}, 86, 2.0),
        "AP, φ ≤ 0": (4, {"method": "ap", "phase_max": 0}, 2500, 83.1),
    }
    unit = rms(retrieve(holograms, fresnel, phase_max=0)[1].phase - truth)
    figure, axes = panels(2, 3)
    rows, lines, middle = [], {}, np.s_[SIZE // 2, SIZE // 2 - 130 : SIZE // 2 + 130]
    limits = truth.min(), 0.3
    for panel, (name, (count, options, *papers)) in zip(axes.flat, columns.items(), strict=False):
        seconds, result = retrieve(holograms[:count], fresnel[:count], **options)
        row = [name, *papers, result.iterations, seconds, rms(result.phase - truth) / unit]
        if "method" in options:
            row += ["–"] * 3
        else:
            seconds, other = retrieve(holograms[:count], fresnel[:count], solver="paper", **options)
            row += [other.iterations, seconds, rms(other.phase - truth) / unit]
        rows.append(row)
        lines[name] = result.phase[middle]
        show(panel, result.phase, name, "rad", 196e-9, limits)
    line_scan(axes[1, 2], lines, truth[middle], 196e-9)
    write_picture(folder / "spheres.jpg", figure)
    header = [
        "Method",
        "Paper: iterations",
        "Paper: GPU (s)",
        "Default: iterations",
        "Time",
        "Error",
    ]
    table("Spheres", [*header, '`solver="paper"`: iterations', "Time", "Error"], rows)


def convergence(folder):
    holograms, fresnel, truth = spheres(SIZE // 2).values()

    def history(adaptive=True, **options):
        retriever = unfringe.Retriever(
            truth.shape, fresnel, phase_max=0, alpha=(1e-3, 0.1), **options
        )
        retriever._retrieval.method.adaptive = adaptive
        return retriever(holograms).history

    paper = {"solver": "paper", "tol": 0, "max_iter": 300}
    runs = {
        "Barzilai-Borwein, warm": history(**paper),
        "Barzilai-Borwein, cold": history(initial=0 * truth, **paper),
        "constant steps, warm": history(adaptive=False, **paper),
        "multilevel": history(tol=1e-5),
    }
    lowest = min(step.objective for step in history(tol=1e-8, max_iter=3000) if step.binning == 1)
    highest = np.sum((holograms - 1.0) ** 2, dtype=float)
    figure, (axes,) = panels(1, 2)
    rows = []
    for (name, steps), papers in zip(runs.items(), (47, 105, "–", "–"), strict=True):
        cost = np.cumsum([step.binning**-2 for step in steps])
        fine = np.array([step.binning == 1 for step in steps])
        excess = (np.array([step.objective for step in steps]) - lowest) / (highest - lowest)
        axes[0].semilogy(cost[fine], excess[fine], label=name)
        stop = "–"
        if name != "multilevel":
            axes[1].semilogy(cost, [step.residual for step in steps])
            stop = next((step.iteration for step in steps if step.residual < 1e-3), "over 300")
        near = cost[fine & (excess < 1e-4)]
        rows.append([name, papers, stop, round(near[0]) if near.size else "over 300"])
    axes[0].set(
        xlabel="work, in full-size iterations", ylabel="functional above its minimum, relative"
    )
    legend(axes[0])
    axes[1].axhline(1e-3, color="k", linestyle="--")
    axes[1].set(xlabel="iterations", ylabel="projected gradient, relative")
    write_picture(folder / "convergence.png", figure)
    table(
        "Convergence",
        ["Run", "Paper: iterations to stop", "Ours", "Work to come within 1e-4"],
        rows,
    )


def neurons(folder):
    truth, fresnel = samples.neurons(SIZE, np.random.default_rng(0)), samples.NEURONS_FRESNEL
    holograms, row = holograms_of(truth, fresnel, 0.1), truth.argmin() // SIZE
    start = int(np.clip(truth.argmin() % SIZE - 150, 0, SIZE - 300))
    figure, (axes,) = panels(1, 3)
    rows, lines = [], {}
    for name, options, papers in (
        ("CTF", {"method": "ctf"}, "–"),
        ("NLTikh", {}, "–"),
        ('NLTikh, `solver="paper"`', {"solver": "paper"}, 18),
    ):
        seconds, result = retrieve(holograms, fresnel, beta_delta=0.1, alpha=(1e-3, 0.1), **options)
        rows.append([name, papers, result.iterations, seconds, rms(result.phase - truth)])
        if "solver" not in options:
            show(axes[len(lines)], result.phase, name, "rad", 172e-9, limits=(-3, 0.5))
            lines[name] = result.phase[row, start : start + 300]
    line_scan(axes[2], lines, truth[row, start : start + 300], 172e-9)
    write_picture(folder / "neurons.jpg", figure)
    table("Neurons", ["Method", "Paper: iterations", "Ours", "Time", "Error"], rows)


def capillary(folder):
    methods = {"cCTF": {"method": "ctf"}, "NLTikh": {}, "NLTikh, thorough": {"solver": "thorough"}}
    figure, axes = panels(3, 3)
    rows = []
    for line, (view, angle) in zip(axes, (("skew", 30.0), ("parallel", 2.5)), strict=False):
        truth = samples.capillary(SIZE, angle)
        hologram = holograms_of(truth, samples.CAPILLARY_FRESNEL, 0.0135)
        for panel, (name, options) in zip(line, methods.items(), strict=True):
            seconds, result = retrieve(hologram, samples.CAPILLARY_FRESNEL, **GLASS, **options)
            show(
                panel, result.phase, f"{name}: {view}", "rad", 78.2e-9, limits=(truth.min() - 1, 0)
            )
            rows.append(
                [
                    f"{view}, {angle}°",
                    name,
                    seconds,
                    rms(result.phase - truth),
                    "yes" * result.doubtful,
                ]
            )
    table("Capillary", ["View", "Method", "Time", "Error", "Doubtful"], rows)
    _capillary_slice(axes[2], {name: methods[name] for name in ("cCTF", "NLTikh")})
    write_picture(folder / "capillary.jpg", figure)


def _capillary_slice(axes, methods):
    """At half the size, on a band of rows, from 180 views."""
    size, angles, fresnel = SIZE // 2, np.arange(180) + 0.5, 4 * samples.CAPILLARY_FRESNEL
    retrievers = {
        name: unfringe.Retriever((256, size), fresnel, **GLASS, **options)
        for name, options in methods.items()
    }
    sinograms = {name: [] for name in (*methods, "true phase")}
    for seed, angle in enumerate(angles):
        phase = samples.capillary(size, angle)
        hologram = holograms_of(phase, fresnel, 0.0135, seed)[:, 640:896]
        sinograms["true phase"].append(phase[768])
        for name, retriever in retrievers.items():
            sinograms[name].append(retriever(hologram).phase[128])
    back_project, glass = (
        BackProjection(Angles(angles), (size - 1) / 2, size),
        20 / (0.54 * size),
    )
    for panel, (name, sinogram) in zip(axes, sinograms.items(), strict=True):
        show(
            panel,
            -back_project(np.array(sinogram)[:, None])[0],
            f"Slice from {name}",
            "−rad per voxel",
            156.4e-9,
            (-0.3 * glass, 1.4 * glass),
        )


def fitted_capillary(folder):
    with tempfile.TemporaryDirectory() as scratch:
        *volumes, fit = joint.square_tube(Path(scratch))
    figure, (axes,) = panels(1, 3)
    titles, limits = (
        ("The true tube", "run", "run --joint"),
        np.array([-0.3, 1.4]) * volumes[0].max(),
    )
    for panel, volume, title in zip(axes, volumes, titles, strict=True):
        show(panel, volume[len(volume) // 2], title, "δ", specimens.PIXEL, tuple(limits))
    write_picture(folder / "capillary_joint.jpg", figure)
    errors = [specimens.error(volume, volumes[0], False) for volume in volumes[1:]]
    table(
        "The fitted capillary",
        ["`run`", "`run --joint`", "Passes"],
        [[*errors, len(fit["by_pass"])]],
    )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The (image is doubtful|retrieval did not converge)")
    target = Path(sys.argv[1])
    target.mkdir(parents=True, exist_ok=True)
    unfringe.retrieve(np.ones((64, 64)), 0.01, phase_max=0)  # loads the compiled code
    for experiment in (table_2, convergence, neurons, capillary, fitted_capillary):
        experiment(target)
