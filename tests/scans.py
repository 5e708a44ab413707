"""Small raw scans of rods and balls with a known phase, made without the package."""

import h5py
import numpy as np
from helpers import holograms_of, write_nxtomo
from scipy.ndimage import gaussian_filter

ROWS, COLS, FRESNEL, RATIO = 48, 144, 0.04, 0.012
PHASE_PER_VOXEL, PHOTONS, DARK = -0.025, 15000, 200
DELTA = -PHASE_PER_VOXEL * 1e-4 / (2 * np.pi)  # at 12.398 keV, on pixels of 1 µm
SAMPLE = {"beta_delta": RATIO, "phase_max": 0}
BALLS = [(-20, 12, 0, 13), (24, -6, 3, 10), (2, -27, -6, 7)]  # x, y, height, radius
GEOMETRY = {
    "instrument__beam__incident_energy": (12.39842, "keV"),
    "instrument__detector__x_pixel_size": (1, "um"),
    "instrument__detector__distance": (0.25, "m"),
}
_KEPT = {}


def phases(angles, rod=0.0, axis=73.3, tilt=0.0, balls=BALLS, pad=0):
    """Three balls, in a rod of a third of their density."""
    down, across = np.mgrid[-pad : ROWS + pad, -pad : COLS + pad]
    at = (across - axis + 1j * (down - (ROWS - 1) / 2)) * np.exp(1j * np.radians(tilt))
    depth = np.tile(2 / 3 * np.sqrt(np.maximum(rod**2 - at.real**2, 0)), (len(angles), 1, 1))
    for view, angle in zip(depth, np.radians(angles), strict=True):
        for x, y, height, radius in balls:
            centre = x * np.cos(angle) + y * np.sin(angle) + 1j * height
            view += 2 * np.sqrt(np.maximum(radius**2 - abs(at - centre) ** 2, 0))
    return PHASE_PER_VOXEL * gaussian_filter(depth, (0, 0.7, 0.7))


def holograms(angles, **sample):
    """Many tests ask for the same ones, which are therefore kept."""
    if (key := repr((np.asarray(angles).tolist(), sample))) not in _KEPT:
        inner, wide = np.s_[40:-40, 40:-40], phases(angles, pad=40, **sample)
        images = [holograms_of(p, [FRESNEL], -RATIO * p, pad=24)[0][inner] for p in wide]
        _KEPT[key] = np.array(images)
    return _KEPT[key].copy()


def counts(light, seed=0):
    beam = PHOTONS * (1 + 0.08 * np.cos(np.arange(COLS) / 9) * np.sin(np.arange(ROWS) / 7)[:, None])
    return (np.random.default_rng(seed).poisson(light * beam) + DARK).astype("u2")


def blanks(level, count=8):
    return counts(np.full((count, ROWS, COLS), level), seed=1)


def write_raw(path, views, angles, flats=None, darks=None, **more):
    """`more` are datasets with a value for each frame, named as for `write_nxtomo`."""
    flats, darks = blanks(1) if flats is None else flats, blanks(0) if darks is None else darks
    keys = [2] * len(darks) + [1] * len(flats) + [0] * len(views)
    every = np.r_[np.zeros(len(keys) - len(views)), angles]
    return write_nxtomo(path, np.concatenate([darks, flats, views]), keys, every, **GEOMETRY | more)


def write_phases(path, views, angles):
    return write_nxtomo(path, views.astype("f4"), [0] * len(views), angles, **GEOMETRY)


def delta_in_the_first_ball(path, rod=False):
    """Over its true value, in the slice through the middle row."""
    with h5py.File(path) as file:
        image = file["entry/data/data"][0]
    (x, y, _, radius), (down, across) = BALLS[0], np.indices(image.shape) - (len(image) - 1) / 2
    return image[np.hypot(across - x, down + y) < 0.7 * radius].mean() / DELTA / (1 + rod / 3)
