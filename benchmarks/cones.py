"""Slices in a cone beam, beside a parallel beam's and beside RTK's."""

import functools
import os

import numpy as np
from harness import isolated, rms, run_command, table, timed, warmed_up
from scipy.ndimage import gaussian_filter
from specimens import cone_chords

import unfringe
from unfringe._physics.angles import Angles
from unfringe._physics.cone import Cone
from unfringe._system.threads import thread_count
from unfringe._tomo.backprojection import BackProjection
from unfringe._tomo.slicer import CONE_SLAB

WIDTH = int(os.environ.get("BENCH_SIZE", "1024"))
SHAPE, ANGLES = (WIDTH // 2, WIDTH), np.arange(0, 360, 360 / (750 * WIDTH // 1024))
SOME = range(WIDTH // 16, WIDTH // 16 + CONE_SLAB)  # slices far from the source's plane
FEW = SOME[:12]


def _rtk(path, source):
    """Its time for a slice, and the slices `FEW`. It gets only the rows that see them."""
    import itk
    from itk import RTK

    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(thread_count())
    middle, geometry = (np.array(SHAPE) - 1) / 2, RTK.ThreeDCircularProjectionGeometry.New()
    rows = Cone(source, *middle).rows_of(FEW, WIDTH / 2 + 8)
    views = itk.image_from_array(np.load(path, "r")[:, rows.start : rows.stop].copy())
    views.SetOrigin([-middle[1], rows.start - middle[0], 0])
    for angle in ANGLES.tolist():
        geometry.AddProjection(source, source, angle)
    volume = itk.image_from_array(np.zeros((WIDTH, len(FEW), WIDTH), "f4"))
    volume.SetOrigin([-middle[1], SOME.start - middle[0], -middle[1]])
    method = RTK.FDKConeBeamReconstructionFilter[type(volume)].New()
    method.SetInput(0, volume)
    method.SetInput(1, views)
    method.SetGeometry(geometry)
    seconds, _ = timed(method.Update)
    return seconds / len(FEW), itk.array_from_image(method.GetOutput()).swapaxes(0, 1)


def _bare(views, cone):
    """The filter and the back-projection alone."""
    back_project = BackProjection(Angles(ANGLES), (WIDTH - 1) / 2, WIDTH, cone=cone, count=SHAPE[0])
    sinograms = np.ascontiguousarray(views[:, back_project.rows_of(SOME)])
    return timed(functools.partial(back_project, sinograms, SOME), 5)[0] / len(SOME)


def _rows(folder):
    rng, path, parallel = np.random.default_rng(0), folder / "cone.npy", None
    place = 0.44 * WIDTH * np.sqrt(rng.random(600)) * np.exp(2j * np.pi * rng.random(600))
    sizes = rng.uniform([-0.25, 0.01, -0.02], [0.25, 0.03, -0.005], (600, 3)) * [WIDTH, WIDTH, 1]
    balls, middle = np.c_[place.real, place.imag, sizes], (np.array(SHAPE) - 1) / 2
    inside = np.hypot(*np.indices((WIDTH, WIDTH)) - middle[1]) < 0.48 * WIDTH
    warmed_up(folder)
    for fan in (0, 1, 8):
        source = WIDTH / 2 / np.tan(np.radians(fan or 1e-6))
        views = cone_chords(balls, ANGLES, SHAPE, source, middle[1])
        np.save(path, views := gaussian_filter(views, (0, 0.7, 0.7)))
        bare = _bare(views, Cone(source, *middle, 1) if fan else None)
        flags = path, "-o", folder / "cone.h5", "--overwrite", "--angles", "0:360deg"
        flags += "--filter", "ramp", "--pixel-size", "1um", "--source-to-sample", f"{source}um"
        seconds, peak = run_command("tomo", *flags)
        with unfringe.open(folder / "cone.h5") as volume:
            slices = volume.frames[FEW.start : FEW.stop][:, inside]
        parallel = parallel or (seconds, bare, slices)
        ratios = seconds / parallel[0], bare / parallel[1]
        off = rms(slices - parallel[2]) / rms(parallel[2])
        yield [f"`tomo`, {fan}°", seconds / SHAPE[0], *ratios, off, peak]
    each, theirs = isolated(_rtk, path, source)
    off = rms(theirs[:, inside] - slices) / rms(slices)
    ratios = each * SHAPE[0] / parallel[0], each / parallel[1]
    yield ["RTK's FDK alone, 8°", each, *ratios, f"{off:.3f} from ours", "–"]


def cone(case, folder):
    header = ["Half fan", "Time a slice (s)", "Against parallel", "The back-projection alone"]
    title = f"{SHAPE[0]} slices of {WIDTH}² from {len(ANGLES)} views over a full turn"
    table(title, [*header, "Difference", "Peak (GB)"], _rows(folder))
