"""Fourier filters of real images in three sweeps: rows, columns, rows.

Two strips of real rows share one complex transform, as its real and imaginary parts. Their half
spectra are told apart by symmetry, and the sheets hold only those halves, as far as any gain
is not zero.
"""

import math

import numpy as np

from ..protocol import Shape, signed_frequencies
from . import fft
from .compiling import kernel, routine
from .launching import Launcher, aligned, strips
from .prefetching import stretch
from .sharing import finish, jobs, wait_for
from .sheets import read_rows, write_rows
from .simd import LANES, POINT, conj, load, load_point, splat, store, times_i, transpose


@routine
def rows_to_spectra(
    counter: np.ndarray, tiles: np.ndarray, sheets: np.ndarray, x: np.ndarray, plan: fft.Plan
) -> None:
    """Store twice the rows' spectra, for the frequencies that the sheets have room for."""
    tile, half = tiles[0], tiles[1]
    count, rows, cols = x.shape
    pairs = (rows // LANES + 1) // 2
    for job in jobs(counter, count * pairs):
        j, first = job // pairs, job % pairs * 2
        second = min(first + 1, rows // LANES - 1)
        for col in range(0, cols, LANES):
            transpose(tile, col * POINT, POINT, x[j], first * LANES * cols + col, cols)
            transpose(tile, col * POINT + LANES, POINT, x[j], second * LANES * cols + col, cols)
        after = job + 1
        following = after // pairs * rows * cols + after % pairs * 2 * LANES * cols
        fft.forward(tile, plan, stretch(x, following, 2 * LANES * cols))
        for strip in range(first, second + 1):
            for k in range(sheets.shape[1] * LANES):
                z = load_point(tile, plan.point[k] * POINT)
                mirror = conj(load_point(tile, plan.point[cols - k if k else 0] * POINT))
                store(half, k * POINT, z + mirror if strip == first else times_i(mirror - z))
            write_rows(sheets[j], strip, half)


@routine
def filter_columns(
    counter: np.ndarray,
    sources: np.ndarray,
    targets: np.ndarray,
    gains: np.ndarray,
    pick: np.ndarray,
    source_plan: fft.Plan,
    target_plan: fft.Plan,
) -> None:
    """`targets` may be `sources`, if that is one sheet and `pick` moves nothing."""
    for strip in jobs(counter, sources.shape[1]):
        for j in range(len(sources)):
            source = sources[j, strip]
            fft.forward(source, source_plan, stretch(gains[0, j, strip], 0, len(pick) * LANES))
            for q in range(len(targets)):
                target, gain = targets[q, strip], gains[q, j, strip]
                for k in range(len(pick)):
                    term = load_point(source, pick[k] * POINT) * load(gain, k * LANES)
                    store(target, k * POINT, term + load_point(target, k * POINT) if j else term)
        for q in range(len(targets)):
            room = sources.shape[2]
            following = stretch(sources, (strip + 1) * room, room)
            fft.backward(targets[q, strip], target_plan, following)


@routine
def spectra_to_rows(
    counter: np.ndarray, tiles: np.ndarray, sheets: np.ndarray, out: np.ndarray, plan: fft.Plan
) -> None:
    tile, halves = tiles[0], tiles[1]
    count, rows, cols = out.shape
    pairs, stored = (rows // LANES + 1) // 2, sheets.shape[1] * LANES
    other = halves[stored * POINT :]
    for job in jobs(counter, count * pairs):
        q, first = job // pairs, job % pairs * 2
        second = min(first + 1, rows // LANES - 1)
        read_rows(halves, sheets[q], first)
        read_rows(other, sheets[q], second)
        for k in range(cols // 2 + 1):
            a = b = splat(0.0) * 0j
            if k < stored:
                a, b = load_point(halves, k * POINT), times_i(load_point(other, k * POINT))
            store(tile, plan.point[cols - k if k else 0] * POINT, conj(a - b))
            store(tile, plan.point[k] * POINT, a + b)
        fft.backward(tile, plan, stretch(out[q], first * LANES * cols, 2 * LANES * cols))
        for col in range(0, cols, LANES):
            transpose(out[q], second * LANES * cols + col, cols, tile, col * POINT + LANES, POINT)
            transpose(out[q], first * LANES * cols + col, cols, tile, col * POINT, POINT)


@kernel
def filter_images(
    counters: np.ndarray,
    tiles: np.ndarray,
    x: np.ndarray,
    out: np.ndarray,
    sheets: tuple[np.ndarray, np.ndarray],
    gains: np.ndarray,
    pick: np.ndarray,
    across: tuple[fft.Plan, fft.Plan],
    down: tuple[fft.Plan, fft.Plan],
) -> None:
    """Each pair is the source's and the target's."""
    rows_to_spectra(counters[0], tiles, sheets[0], x, across[0])
    wait_for(counters[0])
    filter_columns(counters[1], *sheets, gains, pick, *down)
    wait_for(counters[1])
    spectra_to_rows(counters[2], tiles, sheets[1], out, across[1])
    finish(counters, 2)


class FusedMap:
    def __init__(self, launcher: Launcher, gains: np.ndarray, source: Shape, target: Shape) -> None:
        self._launcher, self._source, self._target = launcher, source, target
        used = np.flatnonzero(gains[..., : min(source[1], target[1]) // 2 + 1].any(axis=(0, 1, 2)))
        self._cols = cols = int(used.max(initial=0)) + 1
        self._down = fft.plan(source[0]), fft.plan(target[0])
        self._across = fft.plan(source[1]), fft.plan(target[1])
        order = signed_frequencies(target[0])[self._down[1].frequency]
        self._pick = self._down[0].point[order % source[0]]
        self._in_place = source[0] == target[0] and gains.shape[:2] == (1, 1)
        self._gains = aligned((*gains.shape[:2], strips(cols), target[0], LANES))
        for index in np.ndindex(gains.shape[:2]):
            padded = np.zeros((target[0], strips(cols) * LANES), np.float32)
            padded[:, :cols] = gains[index][abs(order), :cols] * (0.5 / math.prod(source))
            self._gains[index] = padded.reshape(target[0], -1, LANES).transpose(1, 0, 2)

    def __call__(self, x: np.ndarray, out: np.ndarray) -> None:
        launcher = self._launcher
        shapes = (len(x), self._cols, self._source[0]), (len(out), self._cols, self._target[0])
        sheets = launcher.sheets(*shapes[: 1 if self._in_place else 2])
        work, line = 4 * (x.size + out.size), max(self._source[1], self._target[1]) + LANES
        filters = self._gains, self._pick, self._across, self._down
        launcher.run(filter_images, work, line, x, out, (sheets[0], sheets[-1]), *filters)
