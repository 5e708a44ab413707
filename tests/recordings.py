"""Small scans that are written while they are followed."""

import contextlib
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import tifffile
from helpers import balls, holograms_of, noisy

import unfringe

SHAPE, FRESNEL, DARK = (48, 64), [0.02, 0.013], 100
FLAT = 4000 * (1 + 0.1 * np.cos(np.arange(SHAPE[1]) / 5)) * np.ones(SHAPE)
EXPLICIT = {"phase_max": 0, "alpha": (1e-4, 0.05), "decay": False}
FLAGS = "--fresnel 0.02 --phase-max 0 --alpha 1e-4,0.05"


def counts(light):
    return np.rint(light * FLAT + DARK).astype("u2")


def view(k, j=0, level=1.0):
    phase = balls(SHAPE, k, peak=-0.6, radius=6, count=3)
    return counts(level * noisy(holograms_of(phase, [FRESNEL[j]], pad=32)[0], seed=k))


def folder(name, views=0, j=0):
    (path := Path(name)).mkdir()
    for stem, light in (("dark_0", 0), ("flat_0", 1), ("flat_1", 1)):
        tifffile.imwrite(path / f"{stem}.tif", counts(light))
    add(path, range(views), j)
    return path


def add(path, views, j=0):
    for k in views:
        tifffile.imwrite(Path(path, f"proj_{k:03}.tif"), view(k, j))


def until(condition):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@contextlib.contextmanager
def following(inputs, fresnel=0.02, name="out.nx", **options):
    with ThreadPoolExecutor(1) as pool:
        options = EXPLICIT | {"timeout": "20 s"} | options
        yield pool.submit(unfringe.scan, inputs, name, fresnel, follow=True, **options)


def assert_as_afterwards(inputs, fresnel=0.02, name="out.nx", **options):
    unfringe.scan(inputs, "later.nx", fresnel, overwrite=True, **EXPLICIT | options)
    with unfringe.open(name) as ours, unfringe.open("later.nx") as later:
        np.testing.assert_array_equal(ours.frames, later.frames)
        np.testing.assert_array_equal(ours.angles, later.angles)
        for key in later.record["frames"].keys() - {"stamp", "references"}:  # of the files
            assert ours.record["frames"][key] == later.record["frames"][key]
    assert not Path(f"{name}.partial").exists()
