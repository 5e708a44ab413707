"""Whole commands: start-up, scans and focus."""

import functools

import numpy as np
import specimens
import tifffile
from harness import released, run_command, spheres, table, timed

import unfringe


def start_up(case, folder):
    small = spheres(512)
    tifffile.imwrite(folder / "small.tif", small["holograms"][3])
    retrieve = [
        "retrieve",
        folder / "small.tif",
        "--fresnel",
        1.33e-3,
        "--phase-max",
        0,
        "-o",
        folder / "a.tif",
    ]
    cache = {"NUMBA_CACHE_DIR": str(folder / "cache")}

    def median(*arguments):
        return float(np.median([run_command(*arguments, **cache)[0] for _ in range(5)]))

    rows = [
        ["`retrieve`, 512², the first ever, which compiles", run_command(*retrieve, **cache)[0]],
        ["the same again", median(*retrieve)],
        ["with `--preview`", median(*retrieve, "--preview", folder / "a.png")],
        ["`--help`", median("--help")],
    ]
    table("Whole commands", ["Command", "Time (s)"], rows)


def tiny_scan(folder):
    """The arguments of `run` for 48 raw views of 32×64."""
    rng, angles = np.random.default_rng(0), np.arange(48) * 3.75
    rod = specimens.grainy_rod(rng, (32, 64), 18, 0.02, 0.01, 1.0, largest=5)
    for name, (frames,) in specimens.recorded(rng, rod.holograms([0.03], angles), 3000).items():
        tifffile.imwrite(folder / f"{name}.tif", frames)
    given = "--energy 12.39842keV --pixel-size 0.2um --distance 13.333mm --angles 0:180deg"
    given += " --beta-delta 0.01 --phase-max 0"
    return [folder / "inputs.tif", "--flat", folder / "flat.tif", *given.split()]


def tiny_run(case, folder):
    scan, releases, times = tiny_scan(folder), (released("39861e1", folder), {}), []
    for k in range(6):  # the first round compiles
        outputs = (folder / f"tiny-{k}-{n}.h5" for n in range(2))
        pairs = zip(outputs, releases, strict=True)
        times.append([run_command("run", *scan, "-o", path, **old)[0] for path, old in pairs])
    old, new = np.median(times[1:], axis=0).tolist()
    table("`run` on a tiny scan", ["Time (s)", "Release 0.3", "Ratio"], [[new, old, new / old]])


def long_scans(case, folder):
    hologram, peaks = spheres(256)["holograms"][0], {}
    for views in (300, 3000):
        np.save(folder / "long.npy", np.broadcast_to(hologram, (views, *hologram.shape)))
        for name in ("long.nx", "long.tif", "long", "long.ome.zarr"):
            arguments = (
                folder / "long.npy",
                "--fresnel",
                1.59e-3,
                "--method",
                "ctf",
                "-o",
                folder / name,
            )
            peaks.setdefault(name, []).append(
                run_command("scan", *arguments, "--overwrite", "--workers", 2)[1]
            )
    rows = ([f"`{name}`", many / few] for name, (few, many) in peaks.items())
    table("Peak memory at 3000 views of 256², against 300", ["Output", "Ratio"], rows)


def tall_volumes(case, folder):
    angles, peaks = np.radians(np.arange(0, 180, 3)), {}
    rod = np.exp(-(((np.arange(256) - 127.5 - 50 * np.cos(angles)[:, None]) / 20) ** 2))
    for rows in (256, 1024):
        noise = np.random.default_rng(0).normal(0, 0.01, (len(angles), rows, 256))
        np.save(folder / "tall.npy", (1 - 0.3 * rod[:, None] + noise).astype("f4"))
        for name in ("a.tif", "b.ome.zarr"):
            given = "--fresnel 1 --beta-delta 0.1 --method paganin --angles 0:180deg --workers 1"
            arguments = folder / "tall.npy", "-o", folder / name, "--overwrite", *given.split()
            peaks.setdefault(name[1:], []).append(run_command("run", *arguments)[1])
    rows = ([f"`{name}`", *pair] for name, pair in peaks.items())
    table("Peak GB of `run`", ["Output", "256 slices of 256²", "1024 slices"], rows)


def focus(case, folder):
    holograms, fresnel, rows = np.load(case)["holograms"], np.load(case)["fresnelNumbers"], []
    for count in (1, 4):
        given, true = holograms[:count], fresnel[:count]
        one, _ = timed(
            functools.partial(unfringe.Retriever(given.shape, true, phase_max=0), given), 5
        )
        seconds, result = timed(
            functools.partial(unfringe.focus, given, 1.15 * true, phase_max=0), 3
        )
        rows.append(
            [count, seconds, seconds / one, f"{abs(result.fresnel_numbers / true - 1).max():.2%}"]
        )
    table("Focus, from 15 % too high", ["J", "Time (s)", "In retrievals", "Worst error"], rows)
