"""A weak specimen from raw files to a denoised volume, by stage; and a short distance."""

import functools
import os
from concurrent.futures import ThreadPoolExecutor

import h5py
import numba
import numpy as np
from harness import isolated, released, rms, run_command, table, timed, warmed_up
from scipy import fft
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe._physics import phantoms

SIZE, PHOTONS = int(os.environ.get("BENCH_SIZE", "1024")), 1000
VIEWS, GRID = 750 * SIZE // 1024, 9 * SIZE // 8
FRESNEL, RAD = 0.012 * np.array([1, 0.96, 0.85, 0.68]), 2 * np.pi * 1e10 * 2e-7
ROWS = range(SIZE // 2 - 16, SIZE // 2 + 16)  # in which errors are measured


def tissue(rng, size=SIZE):
    """Rows of x, y, z, radius and rad a voxel, in a matrix that is wider than the field."""
    count, grid = 60_000 * size**3 // 1024**3, 9 * size // 8
    place = 0.7 * size * np.sqrt(rng.random(count)) * np.exp(2j * np.pi * rng.random(count))
    radii, heights = 1 / rng.uniform(1 / 14, 1 / 2, count), rng.uniform(-0.5, 0.5, count) * grid
    return np.c_[place.real, place.imag, heights, radii, rng.normal(0, 1.5e-3, count)]


@numba.njit(nogil=True)
def phase_of(balls, angle, grid):
    phase, middle = np.zeros((grid, grid), np.float32), (grid - 1) / 2
    for x, y, z, r, density in balls:
        row, col = z + middle, x * np.cos(angle) + y * np.sin(angle) + middle
        for i in range(max(int(row - r), 0), min(int(row + r) + 2, grid)):
            for j in range(max(int(col - r), 0), min(int(col + r) + 2, grid)):
                phase[i, j] -= 2 * density * np.sqrt(max(r**2 - (i - row) ** 2 - (j - col) ** 2, 0))
    return phase


def write_scan(folder, balls, fresnel):
    """Return the files, and the slices of the true phases in `ROWS`."""
    angles = np.arange(VIEWS) * 180 / VIEWS
    f, inner = fft.fftfreq(GRID) ** 2, np.s_[(GRID - SIZE) // 2 : (GRID + SIZE) // 2]
    chirps = np.exp(-1j * np.pi * (f[:, None] + f) / fresnel[:, None, None]).astype("c8")
    files, rows = [h5py.File(folder / f"weak{j}.nx", "w") for j in range(len(chirps))], {}

    def counts(light, seed):
        noise = np.random.default_rng(seed).standard_normal(light.shape, "f4")
        return (PHOTONS * light + np.sqrt(PHOTONS * light) * noise).astype("u2")

    for j, file in enumerate(files):
        file["entry/definition"] = "NXtomo"
        detector = file.create_group("entry/instrument/detector")
        detector["image_key"] = [1] * 20 + [0] * VIEWS
        data = detector.create_dataset("data", (20 + VIEWS, SIZE, SIZE), "u2")
        data[:20] = counts(np.ones((20, SIZE, SIZE), "f4"), VIEWS + j)

    def record(k):
        phase = phase_of(balls, np.radians(angles[k]), GRID)
        waves = fft.ifft2(fft.fft2(np.cos(phase) + 1j * np.sin(phase)) * chirps, overwrite_x=True)
        rows[k] = phase[inner, inner][ROWS].copy()
        for file, image in zip(files, counts(abs(waves[:, inner, inner]) ** 2, k), strict=True):
            file["entry/instrument/detector/data"][20 + k] = image

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        list(pool.map(record, range(VIEWS)))
    names = [file.filename for file in files]
    for file in files:
        file.close()
    known = {"axis": (SIZE - 1) / 2, "tilt": 0, "level": False}
    truth = unfringe.reconstruct([rows[k] for k in range(VIEWS)], angles, **known).slices
    return names, truth / -RAD


def error_of(path, truth, rows=ROWS):
    """As a share of the structure, in the middle of the field and without its broad features."""
    with unfringe.open(path) as volume:
        found = np.array([volume.frames[volume.record["indices"].index(row)] for row in rows])
    side = truth.shape[1] // 4
    inner = np.s_[:, side:-side, side:-side]
    left, whole = ((x - gaussian_filter(x, (0, 16, 16)))[inner] for x in (found - truth, truth))
    return rms(left) / rms(whole)


def weak_scan(folder):
    """The arguments that `run` takes for it, and the truth in `ROWS`."""
    inputs, truth = write_scan(folder, tissue(np.random.default_rng(0)), FRESNEL)
    distances = ",".join(f"{4e-4 / number}m" for number in FRESNEL)
    given = f"--energy 12.39842keV --pixel-size 0.2um --distance {distances} --angles 0:180deg"
    os.sync()
    return [*inputs, *given.split()], truth


def _rows(folder):
    flags, truth = weak_scan(folder)
    phase, volume, plain = folder / "weak.nx", folder / "weak.h5", folder / "plain.h5"
    scan, peak = run_command("scan", *flags, "--method", "auto", "-o", phase)
    with unfringe.open(phase) as views:
        yield [f"`scan --method auto`: {views.record['method']}", scan, peak, "–"]
    yield ["Plain slices", *run_command("tomo", phase, "-o", plain), error_of(plain, truth)]
    rest, peak = run_command("run", *flags, "--phase", phase, "-o", volume)
    yield ["The rest of `run`: denoised slices, report", rest, peak, error_of(volume, truth)]
    with unfringe.open(plain) as slices:
        whole, axis = slices.frames[SIZE // 2], slices.record["axis"]
    axes = f"axis={axis - 4}:{axis + 4}:1"
    seconds, peak = run_command("sweep", *flags, "-o", folder / "sweep.png", "--vary", axes)
    given = {k[2:].replace("-", "_"): x for k, x in zip(flags[4::2], flags[5::2], strict=True)}
    (tried,) = isolated(_swept, flags[:4], axis=axis, **given)
    name = f"`sweep` of nine axes: {seconds / (scan + rest):.2f} of `run`"
    yield [name, seconds, peak, f"{rms(tried - whole) / rms(whole):.3f} from the plain slice"]
    for path in phase, volume, plain:
        path.unlink()
    if "BENCH_SHORT" not in os.environ:
        yield ["`scan --method nltikh`", *run_command("scan", *flags, "-o", phase), "–"]
        some = f"{ROWS.start}:{ROWS.stop}"
        run_command("tomo", phase, "-o", volume, "--denoise", "auto", "--slices", some)
        yield ["NLTikh's middle slices, denoised", "–", "–", error_of(volume, truth)]


def _swept(inputs, **options):
    return unfringe.sweep(inputs, **options).slices


def whole_run(case, folder):
    """BENCH_SHORT leaves out NLTikh."""
    title = f"{VIEWS} views of {SIZE}² at four distances"
    table(title, ["Stage", "Time (s)", "Peak (GB)", "Error"], _rows(folder))


def against_release(case, folder):
    (flags, truth), rows = weak_scan(folder), []
    for name, release in ("Release 0.3", released("39861e1", folder)), ("Today", warmed_up(folder)):
        command = "run", *flags, "-o", folder / "run.h5"
        run_command(*command, "--bin", 8, **release)  # compiles what several distances need
        for path in folder.glob("run*"):
            path.unlink()
        seconds, peak = run_command(*command, **release)
        error = error_of(folder / "run.h5", truth)
        rows.append([name, seconds, seconds / (rows[0][1] if rows else seconds), peak, error])
        for path in folder.glob("run*"):
            path.unlink()
    title = f"`run` on {VIEWS} views of {SIZE}² at four distances"
    table(title, ["Version", "Time (s)", "Ratio", "Peak (GB)", "Error"], rows)


def short_distance(case, folder):
    across, spheres = (np.arange(SIZE) - (SIZE - 1) / 2) / (SIZE / 4), np.load(case)
    wire = np.tile(-60 * np.sqrt((1 - across**2).clip(0)), (SIZE, 1))
    near = phantoms.with_noise(unfringe.simulate(wire, 0.3, 0.004), np.random.default_rng(0))
    near = {"holograms": near, "fresnelNumbers": [0.3], "phase": wire}
    near = np.load(os.environ["BENCH_NEAR"]) if "BENCH_NEAR" in os.environ else near
    rows = []
    for name, data, ratio, method in (
        ("Spheres, F = 0.0016", spheres, 0.0, "nltikh"),
        ("A wire of 60 rad, F = 0.3", near, 0.004, "nltikh"),
        ("The wire by Paganin's method", near, 0.004, "paganin"),
    ):
        hologram, fresnel = data["holograms"][0], data["fresnelNumbers"][:1]
        retriever = unfringe.Retriever(
            hologram.shape, fresnel, method, beta_delta=ratio, phase_max=0
        )
        retriever(hologram)
        seconds, result = timed(functools.partial(retriever, hologram), 7)
        rows.append(
            [name, seconds / hologram.size, result.iterations, rms(result.phase - data["phase"])]
        )
    rows = [[name, each / rows[0][1], *more] for name, each, *more in rows]
    table(
        "One distance",
        ["Object", "Time a pixel, against the spheres", "Steps", "Error (rad)"],
        rows,
    )
