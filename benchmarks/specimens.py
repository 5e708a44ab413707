"""Raw tomograms with a known volume: grains and pores in a rod, projected in closed form."""

from dataclasses import dataclass

import numba
import numpy as np
from scipy import fft
from scipy.ndimage import gaussian_filter

import unfringe

KEV, PIXEL, FINE, BLUR, FLATS = 12.39842, 2e-7, 2, 0.6, 20
RAD = 2 * np.pi * 1e10 * PIXEL  # for each voxel and unit of δ


@dataclass(frozen=True)
class Specimen:
    """Lengths are in voxels. δ and β are in rad for each voxel, as δ + iβ."""

    shape: tuple[int, int]  # of a view
    radius: float  # of the rod
    index: complex
    balls: np.ndarray  # rows of x, y, z and radius
    indices: np.ndarray  # what each ball adds to the rod's

    def volume(self):
        """δ, as `tomo` lays it out."""
        rows, cols = self.shape
        z, y, x = (np.arange(n) - (n - 1) / 2 for n in (rows, cols, cols))
        rod = np.clip(self.radius + 0.5 - np.hypot(x, y[:, None]), 0, 1) * self.index.real
        volume = np.tile(rod, (rows, 1, 1))
        for (a, b, c, r), index in zip(self.balls, self.indices, strict=True):
            near = np.ix_(abs(z - c) < r + 1, abs(y + b) < r + 1, abs(x - a) < r + 1)
            away = np.sqrt((z[near[0]] - c) ** 2 + (y[near[1]] + b) ** 2 + (x[near[2]] - a) ** 2)
            volume[near] += index.real * np.clip(r + 0.5 - away, 0, 1)
        return volume / RAD

    def holograms(self, fresnel_numbers, angles, moves=None):
        """`(distances, views, rows, cols)`, without noise. `moves` are down and right."""
        (rows, cols), pad = self.shape, 32
        size = FINE * (rows + 2 * pad), FINE * (cols + 2 * pad)
        squares = fft.fftfreq(size[0], 1 / FINE)[:, None] ** 2 + fft.fftfreq(size[1], 1 / FINE) ** 2
        chirps = np.exp(-1j * np.pi * squares / np.reshape(fresnel_numbers, (-1, 1, 1))).astype(
            "c8"
        )
        x = (np.arange(size[1]) - (size[1] - 1) / 2) / FINE
        views = np.empty((len(chirps), len(angles), rows, cols), "f4")
        for k, angle in enumerate(np.radians(angles)):
            down, right = (0.0, 0.0) if moves is None else moves[k]
            rod = 2 * np.sqrt(np.maximum(self.radius**2 - (x - right) ** 2, 0)) * self.index
            depth = np.tile(rod, (size[0], 1)).astype("c8")
            _add_chords(depth, self.balls, self.indices, angle, down, right)
            waves = fft.ifft2(fft.fft2(np.exp(-1j * depth.conj())) * chirps)
            fine = gaussian_filter(abs(waves) ** 2, BLUR * FINE, truncate=3, axes=(1, 2))
            pixels = sum(fine[:, a::FINE, b::FINE] for a in range(FINE) for b in range(FINE))
            views[:, k] = pixels[:, pad:-pad, pad:-pad] / FINE**2
        return views


@numba.njit
def _add_chords(depth, balls, indices, angle, down, right):
    for k in range(len(balls)):
        x, y, z, r = balls[k] * FINE
        row = z + FINE * down + (depth.shape[0] - 1) / 2
        col = x * np.cos(angle) + y * np.sin(angle) + FINE * right + (depth.shape[1] - 1) / 2
        for i in range(max(int(row - r), 0), min(int(row + r) + 2, depth.shape[0])):
            for j in range(max(int(col - r), 0), min(int(col + r) + 2, depth.shape[1])):
                half = np.sqrt(max(r**2 - (i - row) ** 2 - (j - col) ** 2, 0.0))
                depth[i, j] += 2 * half / FINE * indices[k]


def cone_chords(balls, angles, shape, source, axis, sense=1, moves=None):
    """The rays' exact lengths in `balls`, which are rows of x, y, z, radius and density. The
    `source` lies so many voxels before the axis, and faces the views' middle."""
    views = np.zeros((len(angles), *shape), "f4")
    moves = np.zeros((len(angles), 2)) if moves is None else moves
    for view, angle, (down, right) in zip(views, np.radians(angles), moves, strict=True):
        at = (balls[:, 0] + 1j * balls[:, 1]) * np.exp(-1j * angle)
        aside = at.real + right + axis - (shape[1] - 1) / 2
        _add_cone_chords(
            view, np.c_[aside, source + sense * at.imag, balls[:, 2] + down, balls[:, 3:]], source
        )
    return views


@numba.njit
def _add_cone_chords(view, balls, source):
    middle, centre = (view.shape[0] - 1) / 2, (view.shape[1] - 1) / 2
    for x, y, z, r, density in balls:
        row, col, far = z * source / y + middle, x * source / y + centre, 1.2 * r * source / y + 2
        for i in range(max(int(row - far), 0), min(int(row + far), view.shape[0])):
            for j in range(max(int(col - far), 0), min(int(col + far), view.shape[1])):
                u, v = j - centre, i - middle
                # The square of the cross product, which keeps its digits for a far source.
                off = (y * v - z * source) ** 2 + (z * u - x * v) ** 2 + (x * source - y * u) ** 2
                view[i, j] += 2 * density * np.sqrt(max(r**2 - off / (u**2 + source**2 + v**2), 0))


def between(rng, low, high, count=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), count))


def grainy_rod(rng, shape, radius, phase, ratio, contrast, filling=0.15, largest=12):
    """A rod of `phase` rad a voxel and β/δ `ratio`. Balls that do not touch fill about that share
    of it, and are denser or lighter by up to `contrast`."""
    height, balls, room = shape[0] / 2 + 16, np.zeros((0, 4)), 0.0
    while room < filling * 2 * np.pi * radius**2 * height:
        r = 1 / rng.uniform(1 / largest, 1 / 2)
        at = (radius - r) * np.sqrt(rng.random()) * np.exp(2j * np.pi * rng.random())
        ball = np.array([at.real, at.imag, rng.uniform(-height, height), r])
        if (np.linalg.norm(balls[:, :3] - ball[:3], axis=1) > balls[:, 3] + r).all():
            balls, room = np.vstack([balls, ball]), room + 4.2 * r**3
    index = phase * (1 + 1j * ratio)
    shares = contrast * rng.choice([-1, -0.5, 0.5, 1], len(balls))
    return Specimen(shape, radius, index, balls, index * shares)


def recorded(rng, holograms, photons, beam=1.0, flats=FLATS):
    """Keywords for `scan`. `beam` is each view's against the flats'."""
    flats = rng.poisson(photons, (len(holograms), flats, *holograms.shape[2:]))
    views = rng.poisson(photons * beam * holograms)
    return {"inputs": list(views.astype("f4")), "flat": list(flats.astype("f4"))}


def geometry(fresnel_numbers):
    distances = [f"{PIXEL**2 * 1e10 / number} m" for number in fresnel_numbers]
    return unfringe.Geometry(energy=f"{KEV} keV", pixel_size=f"{PIXEL} m", distance=distances)


def error(volume, truth, wide):
    """The RMS error over the truth's RMS about its mean, near the middle of the field.

    Projections do not determine the mean of a `wide` sample, nor its bowl across the field.
    """
    rows, cols = truth.shape[:2]
    radii = np.hypot(*np.indices((cols, cols)) - (cols - 1) / 2)
    inside = radii < (0.36 if wide else 0.46) * cols
    difference, truth = (v[rows // 6 : -(rows // 6), inside] for v in (volume - truth, truth))
    if wide:
        bowl = np.polynomial.Polynomial.fit(radii[inside] ** 2, difference.mean(axis=0), 1)
        difference = difference - bowl(radii[inside] ** 2)
    return float(np.sqrt(np.mean(difference**2)) / truth.std())
