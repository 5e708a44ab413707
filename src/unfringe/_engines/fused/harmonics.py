"""From a narrow cone's views to the spectra of a parallel beam's, through harmonics of the angle.

In them, the fan is a phase for each column. And what lies at the depth d along the rays has the
harmonic −d·ω at the frequency ω (Edholm, Lewitt and Lindholm, Proc. SPIE 671, 8, 1986). So each
point of that spectrum can be demagnified along the axis by its own depth.

The harmonics are `(harmonics, blocks, columns, POINT)`, with LANES rows in each block.
Each kernel does the jobs from `first` to `end`.
"""

from typing import NamedTuple

import numpy as np

from . import fft
from .compiling import kernel
from .footprints import Layers
from .gridding import AHEAD, WIDTH, clear
from .prefetching import nothing, stretch
from .simd import (
    LANES,
    POINT,
    address_of,
    conj,
    load,
    load_point,
    pair,
    prefetch,
    splat,
    store,
    times_i,
)

CHUNK = 16  # points, whose rows are brought together at a time


class Turn(NamedTuple):
    """Views at any angles are spread onto a grid, as the points of a slice's spectrum are."""

    firsts: np.ndarray  # the first grid point that each view reaches
    weights: np.ndarray  # (views, WIDTH)
    factors: np.ndarray  # (columns, harmonics): they undo the fan and the spreading
    plan: fft.Plan


@kernel
def take_harmonics(
    first: int,
    end: int,
    tiles: np.ndarray,
    views: np.ndarray,
    out: np.ndarray,
    block: int,
    turn: Turn,
) -> None:
    """A job is a column of the `views`, `(views, columns, POINT)`. They fill up to two blocks."""
    (count, blocks, length, _), tile, point = out.shape, tiles[0], turn.plan.point
    for col in range(first, end):
        clear(tile, len(point) + WIDTH)
        for view in range(len(views)):
            prefetch(address_of(views, ((view + AHEAD) * length + col) * POINT))
            z, at = load_point(views, (view * length + col) * POINT), turn.firsts[view] * POINT
            for tap in range(WIDTH):
                to = at + tap * POINT
                store(tile, to, load_point(tile, to) + z * turn.weights[view, tap])
        for to in range(0, WIDTH * POINT, POINT):
            store(tile, to, load_point(tile, to) + load_point(tile, len(point) * POINT + to))
        fft.forward(tile, turn.plan, nothing())
        for n in range(count):
            z = load_point(tile, point[n] * POINT)
            mirror = conj(load_point(tile, point[len(point) - n if n else 0] * POINT))
            at = ((n * blocks + block) * length + col) * POINT
            store(out, at, (z + mirror) * turn.factors[col, n])
            if block + 1 < blocks:
                store(out, at + length * POINT, times_i(mirror - z) * turn.factors[col, n])


@kernel
def demagnify(
    first: int,
    end: int,
    tiles: np.ndarray,
    out: np.ndarray,
    depths: np.ndarray,
    layers: Layers,
    plan: fft.Plan,
) -> None:
    """A job is a harmonic. Its first blocks become the slices' spectra, by each point's layer."""
    (_, blocks, length, _), (_, parts, taps, _) = out.shape, layers.weights.shape
    rows, room = tiles[0], (blocks + 3) * LANES + taps
    for n in range(first, end):
        for block in range(blocks):
            following = stretch(out, (n * blocks + block + 1) * length * POINT, length * POINT)
            fft.forward(out[n, block].reshape(-1), plan, following)
        for start in range(0, length, CHUNK):
            for block in range(blocks):
                for k in range(2 * CHUNK):
                    value = load(out, ((n * blocks + block) * length + start) * POINT + k * LANES)
                    store(rows, k * room + (block + 1) * LANES, value)
            for k in range(CHUNK):
                layer = depths[n, start + k]
                for part in range(parts):
                    at, total = (
                        2 * k * room + layers.firsts[layer, part],
                        pair(splat(0.0), splat(0.0)),
                    )
                    for tap in range(taps):
                        weight = load(layers.weights, ((layer * parts + part) * taps + tap) * LANES)
                        total += pair(load(rows, at + tap), load(rows, at + room + tap)) * weight
                    store(out, ((n * blocks + part) * length + start + k) * POINT, total)


@kernel
def sum_harmonics(
    first: int,
    end: int,
    tiles: np.ndarray,
    harmonics: np.ndarray,
    block: int,
    spectra: np.ndarray,
    turns: np.ndarray,
    backwards: np.ndarray,
    points: np.ndarray,
    plan: fft.Plan,
) -> None:
    """A job is a frequency, which the columns hold at its `points`. See `gridding.view_spectra`."""
    (count, blocks, length, _), (views, half), tile = harmonics.shape, turns.shape, tiles[0]
    step = blocks * length * POINT
    for k in range(first, end):
        own = (block * length + points[k]) * POINT
        mirror = (block * length + points[length - k if k else 0]) * POINT
        store(tile, plan.point[count] * POINT, pair(splat(0.0), splat(0.0)))
        for n in range(count):
            prefetch(address_of(harmonics, (n + AHEAD) * step + own))
            prefetch(address_of(harmonics, (n + AHEAD) * step + mirror))
            opposite = conj(load_point(harmonics, n * step + mirror))
            store(tile, plan.point[views - n if n else 0] * POINT, opposite)
            store(tile, plan.point[n] * POINT, load_point(harmonics, n * step + own))
        fft.backward(tile, plan, nothing())
        for view in range(views):
            z = load_point(tile, view * POINT)
            store(
                spectra,
                (view * half + k) * POINT,
                (conj(z) if backwards[view] else z) * turns[view, k],
            )
