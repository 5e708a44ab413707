"""The joint fit: its errors on small scans, and its time and memory on a whole tomogram."""

import collections
import contextlib
import functools
import itertools
import os
import time
from unittest import mock

import numpy as np
import specimens
import whole_run
from harness import peak_gb, released, run_command, table, timed, warmed_up
from scipy import fft
from scipy.ndimage import gaussian_filter

import unfringe
from unfringe._engines.fused.misfit import FusedMisfit
from unfringe._joint.views import Detector
from unfringe._joint.volume import Prior, Slabs
from unfringe._operators.projection import Projection
from unfringe._run.rounds import Arrays
from unfringe._tomo import stage
from unfringe._workflows import descent, volume

SHAPE, FRESNEL, RATIO = (64, 160), 0.015, 0.01
# rad a voxel, the grains' contrast, and the views.
KINDS = {"a porous rod, 150 views": (0.05, 1.0, 150), "the same from 50 views": (0.05, 1.0, 50)}


def volumes(folder, holograms, angles, photons=3000):
    """Without the fit and with it, and the fit's record."""
    scan = specimens.recorded(np.random.default_rng(0), holograms, photons)
    scan |= {"fresnel_numbers": specimens.geometry([FRESNEL]), "angles": angles, "overwrite": True}
    found = []
    for joint in False, True:
        unfringe.run(**scan, output=folder / "v.h5", beta_delta=RATIO, phase_max=0, joint=joint)
        with unfringe.open(folder / "v.h5") as slices:
            found.append(slices.frames[:])
    return *found, slices.record["joint"]


def square_tube(folder):
    """Its true δ, and the `volumes`. The walls are as steep as those of the paper's capillary."""
    (rows, cols), angles, glass = SHAPE, np.arange(0, 180, 1.5), 0.08
    sides, x = (0.54 * cols, 0.34 * cols), (np.arange(4 * cols) - 2 * cols + 0.5) / 2
    lines = []
    for turn in np.radians(angles + 0.25):
        cosine, sine = abs(np.cos(turn)), abs(np.sin(turn))
        outer, inner = (
            np.clip(
                (side * (cosine + sine) / 2 - abs(x)) / (cosine * sine), 0, side / max(cosine, sine)
            )
            for side in sides
        )
        wave = fft.fft(np.exp(-(1j + RATIO) * glass * (outer - inner)))
        wave = fft.ifft(wave * np.exp(-1j * np.pi * fft.fftfreq(len(x), 0.5) ** 2 / FRESNEL))
        fine = gaussian_filter(abs(wave) ** 2, 2 * specimens.BLUR)
        lines.append(fine[cols:-cols].reshape(cols, 2).mean(axis=1))
    across = abs(np.arange(cols) - (cols - 1) / 2)
    outer, inner = (np.clip(side / 2 + 0.5 - across, 0, 1) for side in sides)
    truth = glass / specimens.RAD * (np.outer(outer, outer) - np.outer(inner, inner))
    holograms = np.repeat(np.array(lines)[None, :, None], rows, axis=2)
    return np.tile(truth, (rows, 1, 1)), *volumes(folder, holograms, angles + 0.25)


def _rows(folder):
    for name, (phase, contrast, views) in KINDS.items():
        rng, angles = np.random.default_rng(0), np.arange(views) * 180 / views
        rod = specimens.grainy_rod(rng, SHAPE, 0.38 * SHAPE[1], phase, RATIO, contrast)
        *found, fit = volumes(folder, rod.holograms([FRESNEL], angles), angles)
        errors = [specimens.error(x, rod.volume(), False) for x in found]
        yield [name, *errors, len(fit["by_pass"]), fit["blur"]]


def joint(case, folder):
    header = ["Specimen", "`run`", "`run --joint`", "Passes", "Blur that is found"]
    table("Errors of the joint fit", header, _rows(folder))


def _pillar(folder):
    """Its files, and the keywords of `run`."""
    balls = whole_run.tissue(np.random.default_rng(0)) * [0.55, 0.55, 1, 1, 20]
    balls = np.c_[balls[:, :4], abs(balls[:, 4])]
    given = {"energy": "12.39842keV", "pixel_size": "0.2um", "distance": f"{4e-4 / 0.012}m"}
    given |= {"angles": "0:180deg", "phase_max": 0}
    return whole_run.write_scan(folder, balls, np.array([0.012]))[0], given


def joint_pass(case, folder):
    """The bare parts are timed where a pass calls them, on one thread, as each worker has.

    The first three passes do not count, since they make the files that all later ones reuse.
    """
    (inputs, given), seconds = _pillar(folder), collections.Counter()
    parts = {
        "The whole pass": [(descent.Descent, "step")],
        "The views' gradients": [(FusedMisfit, "_half_way"), (Detector, "_blurred")],
        "One projection each way": [(Projection, "__call__"), (Projection, "adjoint")],
        "The comparison with the holograms": [(Detector, "_compared")],
        "Files": [(Arrays, "read"), (Arrays, "write")],
        "The preconditioner": [(Slabs, x) for x in ("spectra", "add_to", "preconditioned")],
        "The prior": [(Prior, "add_to")],
    }

    def counted(part, function):
        def call(*arguments, **options):
            if part == "The whole pass" and len(arguments[0].history) == 3:
                seconds.clear()
            spent, result = timed(functools.partial(function, *arguments, **options))
            seconds[part] += spent
            if part == "The whole pass":
                found.update(seconds)
            return result

        return call

    with contextlib.ExitStack() as stack:
        found = {}
        stack.enter_context(mock.patch.dict(os.environ, UNFRINGE_NUM_THREADS="1"))
        for part, owner, name in ((part, *x) for part, places in parts.items() for x in places):
            stack.enter_context(mock.patch.object(owner, name, counted(part, getattr(owner, name))))
        fit = {"joint": True, "passes": 7, "joint_weight": 0.2, "blur": 0.5, "workers": 1}
        unfringe.run(inputs, folder / "pass.h5", **given | fit)
    bare = found["The views' gradients"] + found["One projection each way"]
    title = f"Passes over {whole_run.VIEWS} views of {whole_run.SIZE}²"
    table(title, ["Part", "Against the bare parts"], ([x, found[x] / bare] for x in parts))


def joint_time(case, folder):
    """BENCH_PASSES stops the fit after so many passes, and gives it a weight and a blur."""
    inputs, given = _pillar(folder)
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in given.items()]
    old = released("39861e1", folder)
    plain, peak = run_command("run", *inputs, "-o", folder / "old.h5", *flags, **old)
    for path in folder.glob("old*"):
        path.unlink()
    warmed_up(folder, "--joint", "--passes", 2, "--joint-weight", 1, "--blur", 0)
    given["phase"], marks, checks = folder / "phase.nx", [], []
    if "BENCH_PASSES" in os.environ:
        given["blur"], short = 0, {"passes": int(os.environ["BENCH_PASSES"]), "joint_weight": 0.2}
    else:
        short = {}

    def mark(done, total):
        marks.append((done, total, time.perf_counter()))

    def timed_in(module, name):
        def call(*arguments):
            seconds, result = timed(functools.partial(function, *arguments))
            checks.append(seconds)
            return result

        function = getattr(module, name)
        return mock.patch.object(module, name, call)

    with timed_in(stage, "checked_pose"), timed_in(volume, "_broad_error"):
        scan = unfringe.run(
            inputs, folder / "one.h5", slices=0, denoise=False, **given
        ).scan.seconds
    start = time.perf_counter()
    unfringe.run(inputs, folder / "fit.h5", joint=True, progress=mark, **given | short)
    whole = scan + time.perf_counter() - start
    passes = len(unfringe.open(folder / "fit.h5").record["joint"]["by_pass"])
    times = [at for done, total, at in marks if total < whole_run.VIEWS][-passes:-1]
    each = float(np.median([b - a for a, b in itertools.pairwise(times)]))
    rows = [
        ["`run` of release 0.3", plain, 1.0, peak],
        ["Today's checks, with the search for the axis", sum(checks), sum(checks) / plain, "–"],
        [f"`run --joint`, {passes} passes", whole, whole / plain, peak_gb(os.getpid())],
        ["One pass", each, each / plain, "–"],
    ]
    title = f"{whole_run.VIEWS} views of {whole_run.SIZE}² at one distance"
    table(title, ["Command", "Time (s)", "Ratio", "Peak (GB)"], rows)
