"""Objects and holograms made without the package, as independent answers."""

import re
import signal
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
from scipy.ndimage import gaussian_filter

from unfringe._io import opening
from unfringe._io.handles import Handles
from unfringe._plan.angles import GivenAngles


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def balls(shape, seed=0, peak=-1.0, radius=9, count=7, reach=0.25):
    rng = np.random.default_rng(seed)
    y, x = np.indices(shape)
    phase = np.zeros(shape)
    for row, col in rng.uniform(0.5 - reach, 0.5 + reach, (count, 2)) * shape:
        size = radius * rng.uniform(0.6, 1.2)
        ball = np.sqrt(np.maximum(1 - ((y - row) ** 2 + (x - col) ** 2) / size**2, 0))
        phase = np.minimum(phase, peak * ball)
    return gaussian_filter(phase, 0.7)


def holograms_of(phase, fresnel, absorption=0.0, pad=0):
    """Periodic, or with the border continued for `pad` pixels."""
    spectrum = np.fft.fft2(np.pad(np.exp(1j * phase - absorption), pad, "edge"))
    down, across = np.fft.fftfreq(len(spectrum))[:, None], np.fft.fftfreq(spectrum.shape[1])
    images = []
    for number in fresnel:
        rows, cols = np.broadcast_to(number, 2)
        wave = np.fft.ifft2(spectrum * np.exp(-1j * np.pi * (down**2 / rows + across**2 / cols)))
        images.append(abs(wave[pad : pad + phase.shape[0], pad : pad + phase.shape[1]]) ** 2)
    return np.array(images)


def noisy(holograms, photons=5000, seed=0):
    return np.random.default_rng(seed).poisson(holograms * photons) / photons


def write_nxtomo(path, data, keys, angles=None, entry="entry0000", angle_unit="degree", **measures):
    """`measures` maps a place such as instrument__detector__distance to (value, unit)."""
    with h5py.File(path, "a") as file:
        group = file.create_group(entry)
        group["definition"] = "NXtomo"
        group["instrument/detector/data"] = data
        group["instrument/detector/image_key"] = keys
        if angles is not None:
            group["sample/rotation_angle"] = angles
            if angle_unit:
                group["sample/rotation_angle"].attrs["units"] = angle_unit
        for name, (value, unit) in measures.items():
            group[name.replace("__", "/")] = value
            group[name.replace("__", "/")].attrs["units"] = unit
    return path


def raw_scan(path, views=6, shape=(48, 64), fresnel=0.02):
    """An NXtomo file of a dark, two flats and the views. Return the true phases."""
    phases = np.array([balls(shape, seed, peak=-0.6, radius=6, count=3) for seed in range(views)])
    flat = 4000 * (1 + 0.1 * np.cos(np.arange(shape[1]) / 5)) * np.ones(shape)
    frames = [holograms_of(phase, [fresnel], pad=32)[0] * flat for phase in phases]
    data = np.rint(np.array([0 * flat, flat, flat, *frames]) + 100).astype("u2")
    angles = np.r_[0, 0, 0, np.arange(views) * 180 / views]
    write_nxtomo(path, data, [2, 1, 1] + [0] * views, angles)
    return phases


NEAR, FAR = np.array([0.500, 0.510, 0.540, 0.600]), 5.0
CONE_FRESNEL = (6.5e-6 * NEAR[0] / FAR) ** 2 / (1.5498e-10 * NEAR * (FAR - NEAR) / FAR)


def cone_beam_phase(seed, peak, size=256, zoom=1.0, shift=(0, 0)):
    """The object on pixels `zoom` times as large, moved by `shift` of the first distance's."""
    rng = np.random.default_rng(seed)
    y, x = ((np.arange(size) - (size - 1) / 2) * zoom - move for move in shift)
    phase, centres = np.zeros((size, size)), rng.uniform(-70, 70, (2, 20)) * size / 256
    for row, col, radius in zip(*centres, rng.uniform(6, 14, 20), strict=True):
        phase += peak * np.maximum(1 - ((y[:, None] - row) ** 2 + (x - col) ** 2) / radius**2, 0)
    return phase


def cone_beam_scan(folder, peak, size=256):
    """Two raw views at four distances, each simulated on its own pixels. Return the files, and
    the shifts of each view and distance."""
    shifts = np.random.default_rng(3).uniform(-10, 10, (2, 4, 2)) * (np.arange(4) > 0)[:, None]
    flat, inputs = np.full((size, size), 5000.0), []
    for j, zoom in enumerate(NEAR / NEAR[0]):
        phases = [cone_beam_phase(k, peak, size, zoom, shifts[k, j]) for k in (0, 1)]
        views = [holograms_of(p, [CONE_FRESNEL[j] * zoom**2], pad=128)[0] for p in phases]
        path = write_nxtomo(
            folder / f"{j}.nx",
            [flat, *(noisy(np.array(views), seed=j) * flat)],
            [1, 0, 0],
            [0, 0, 90],
            instrument__beam__incident_energy=(8, "keV"),
            instrument__detector__x_pixel_size=(6.5, "um"),
            instrument__source__distance=(-NEAR[j], "m"),
            instrument__detector__distance=(FAR - NEAR[j], "m"),
        )
        inputs.append(path)
    return inputs, shifts


def open_source(spec):
    """What a reader returns. Its files close when it is dropped."""
    return opening.open_source(spec, Handles())


def parse_angles(text, count, unit):
    angles = GivenAngles.of(text, unit)
    return angles.given(count), angles.notes


def phases_in(path):
    with h5py.File(path) as file:
        return file["entry/instrument/detector/data"][()]


def stored_so_far(name="out.nx"):
    """The positions that an unfinished output's journal has."""
    try:
        text = Path(f"{name}.partial/journal").read_text()
    except OSError:
        return set()
    return set(map(int, re.findall(r"^\[(\d+),", text, re.MULTILINE)))


def command(*arguments):
    return [sys.executable, "-m", "unfringe", *map(str, arguments)]


def interruptible():
    """For `preexec_fn`: a test run in the background would pass on its deafness to Ctrl-C."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def run_python(code, **options):
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stderr
    return done
