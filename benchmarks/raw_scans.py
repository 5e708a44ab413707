"""Raw cone-beam scans at the paper's size: what each further view costs, and where."""

import functools
import os
from pathlib import Path

import h5py
import numpy as np
from harness import rms, run_command, table, timed

import unfringe
from unfringe._system.threads import thread_count

SIZE, DISTINCT, PHOTONS, DARK = 2048, 4, 5000, 100
NEAR, FAR = 0.156 * np.array([1, 1.013, 1.064, 1.19]), 5.0
DATA, KEYS = "entry/instrument/detector/data", "entry/instrument/detector/image_key"
ANGLES = "entry/sample/rotation_angle"


def _balls(seed, zoom, shift):
    rng, phase = np.random.default_rng(seed), np.zeros((SIZE, SIZE), "f4")
    y, x = ((np.arange(SIZE, dtype="f4") - (SIZE - 1) / 2) * zoom - move for move in shift)
    for row, col, radius in zip(
        *rng.uniform(-600, 600, (2, 25)), rng.uniform(30, 140, 25), strict=True
    ):
        phase -= 0.01 * np.sqrt(np.maximum(radius**2 - (y[:, None] - row) ** 2 - (x - col) ** 2, 0))
    return phase


def simulated(folder, jitter):
    """Write d0.nx to d3.nx and truth.npz. With `jitter`, distances are shifted, and pixels dead."""
    if folder.exists():
        return folder
    folder.mkdir()
    rng = np.random.default_rng(0)
    alive = rng.random((SIZE, SIZE)) > 1e-4 * bool(jitter)
    for j, near in enumerate(NEAR):
        lengths = {"source_to_sample": f"{near} m", "source_to_detector": f"{FAR} m"}
        geometry = unfringe.Geometry(energy="8 keV", pixel_size="6.5 um", **lengths)
        shifts = rng.uniform(-jitter, jitter, (DISTINCT, 2)) * (j > 0)
        phases = [_balls(k, near / NEAR[0], shift) for k, shift in enumerate(shifts)]
        views = [unfringe.simulate(phase, geometry)[0] for phase in phases]
        light = [0 * alive] * 2 + [alive] * 10 + [alive * view for view in views]
        with h5py.File(folder / f"d{j}.nx", "w") as file:
            file["entry/definition"] = "NXtomo"
            file[DATA] = [
                (rng.poisson(PHOTONS * x).clip(max=6e4) + DARK).astype("u2") for x in light
            ]
            file[KEYS] = [2] * 2 + [1] * 10 + [0] * DISTINCT
            for name, value, unit in [
                ("sample/rotation_angle", np.zeros(len(light)), "degree"),
                ("instrument/beam/incident_energy", 8.0, "keV"),
                ("instrument/detector/x_pixel_size", 6.5, "um"),
                ("instrument/source/distance", -near, "m"),
                ("instrument/detector/distance", FAR - near, "m"),
            ]:
                file.create_dataset(f"entry/{name}", data=value).attrs["units"] = unit
        if j == 0:
            np.savez(folder / "truth.npz", phase=phases[:1])
    return folder


def repeated(source, folder, views):
    """Copies of a scan's four files, in which its views repeat up to this number."""
    paths = [folder / f"repeated{j}.nx" for j in range(4)]
    for j, path in enumerate(paths):
        path.write_bytes((source / f"d{j}.nx").read_bytes())
        with h5py.File(path, "a") as file:
            keys = file[KEYS][()]
            order = np.r_[np.flatnonzero(keys), np.resize(np.flatnonzero(keys == 0), views)]
            for name in (DATA, KEYS, ANGLES):
                values, attributes = file[name][()][order], dict(file[name].attrs)
                del file[name]
                file.create_dataset(name, data=values).attrs.update(attributes)
    return paths


def scans(folder):
    """BENCH_SCAN may name a folder like `simulated`'s, to be used in place of the steady one."""
    given = os.environ.get("BENCH_SCAN")
    yield "steady", Path(given) if given else simulated(folder / "steady", 0)
    yield "shifted, with dead pixels", simulated(folder / "shifted", 5)


def _further_view(inputs, folder, few, many, *flags, cores=None):
    """The seconds for each view beyond `few`, those before the first, and the peak memory."""
    command = "scan", *inputs, "--phase-max", 0, "-o", folder / "raw.nx", "--overwrite", *flags
    run_command(*command, "--views", f"0:{few}", cores=cores)  # compiles what it needs
    (short, _), (long, peak) = (
        run_command(*command, "--views", f"0:{count}", cores=cores) for count in (few, many)
    )
    each = (long - short) / (many - few)
    return each, short - few * each, peak


def raw_views(case, folder):
    holograms, fresnel = (np.load(case)[name] for name in ("holograms", "fresnelNumbers"))
    alone = functools.partial(unfringe.Retriever(holograms.shape, fresnel, phase_max=0), holograms)
    alone()
    rows, stages, rates = [], [], []
    for name, source in scans(folder):
        inputs, before = repeated(source, folder, 64), timed(alone, 5)[0]
        each, start, peak = _further_view(inputs, folder, 24, 64)
        with unfringe.open(folder / "raw.nx") as result:
            error = rms(result.frames[0] - np.load(source / "truth.npz")["phase"][0])
        rows.append([name, each, 2 * each / (before + timed(alone, 5)[0]), start, error, peak])
        stages.append([name, *_stages(inputs)])
        if not rates:
            one = _further_view(inputs, folder, 4, 20, "--workers", 1, cores=1)[0]
            two = _further_view(inputs, folder, 4, 36, "--workers", 2, cores=2)[0]
            rates.append([one, two, one / two])
    header = ["Each further view (s)", "In lone retrievals", "Start-up (s)", "Error (rad)"]
    table("Raw views at four distances", ["Scan", *header, "Peak (GB)"], rows)
    table("Workers", ["A view on one core (s)", "On two workers (s)", "Ratio"], rates)
    header = ["Scan", "Reading and preparing (s)", "Retrieving (s)"]
    table(f"One view's stages, each alone on {thread_count()} threads", header, stages)


def _stages(inputs):
    with unfringe.prepare(inputs) as views:
        preparing, holograms = timed(lambda: views[1], 5)
        retrieval = unfringe.Retriever(holograms.shape, views.geometry, phase_max=0)._retrieval
    return preparing, timed(lambda: retrieval(holograms, quiet=True), 5)[0]
