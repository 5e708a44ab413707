"""Back-projection by gridding, and its adjoint, with one real slice in each vector lane.

All slices share their points in the Fourier plane, and the points' weights. Slices are real, so
only the half plane of positive horizontal frequencies is used, and two real lines share each
complex transform. The grid is never whole: its columns pass through a ring of WIDTH tiles, and are
kept in a sheet once they are transformed.

Each kernel does the jobs from `first` to `end`, and no result depends on how they are shared out.
"""

from typing import NamedTuple

import numpy as np

from . import fft
from .compiling import inline, kernel, routine
from .prefetching import Ahead, nothing, stretch
from .simd import (
    LANES,
    POINT,
    address_of,
    conj,
    load_point,
    prefetch,
    splat,
    store,
    times_i,
    transpose,
)

WIDTH = 5  # grid points along each axis, over which a point is spread
ROWS = 8  # of a slice, that lie together in the sheet: it is (blocks, columns, ROWS, POINT)
AHEAD = 12  # points, whose values are fetched ahead of their use


class Points(NamedTuple):
    """Sorted by the first grid column that they reach. Column k has frequency k − WIDTH // 2."""

    starts: np.ndarray  # each column's first point
    sources: np.ndarray  # each point's place in the views' spectra
    rows: np.ndarray  # the first grid row that it reaches
    fractions: np.ndarray  # (points, 2): its rows of `weights`, down and across
    weights: np.ndarray  # (fractions, WIDTH)


class Filter(NamedTuple):
    """A view is padded, filtered, and cut to the rays that cross the slice."""

    columns: np.ndarray  # the view's, for each point of the padded line
    fade: np.ndarray
    gains: np.ndarray  # in the order of the plan's points; empty for no filter at all
    kept: np.ndarray  # the padded line's point for each ray
    taper: np.ndarray
    plan: fft.Plan


@inline
def clear(tile: np.ndarray, length: int) -> None:
    for k in range(2 * length):
        store(tile, k * LANES, splat(0.0))


@routine
def into_lanes(tile: np.ndarray, lines: np.ndarray, at: int, step: int, length: int) -> None:
    """LANES real lines, `step` apart, become the real parts of a tile. Give `tile[LANES:]` for the
    imaginary ones."""
    for k in range(0, length, LANES):
        col = min(k, length - LANES)
        transpose(tile, col * POINT, POINT, lines, at + col, step)


@routine
def out_of_lanes(lines: np.ndarray, at: int, step: int, tile: np.ndarray, length: int) -> None:
    for k in range(0, length, LANES):
        col = min(k, length - LANES)
        transpose(lines, at + col, step, tile, col * POINT, POINT)


@routine
def apply_filter(line: np.ndarray, padded: np.ndarray, ramp: Filter, ahead: Ahead) -> None:
    for k in range(len(ramp.columns)):
        store(padded, k * POINT, load_point(line, ramp.columns[k] * POINT) * ramp.fade[k])
    fft.convolve(padded, ramp.gains, ramp.plan, ahead, nothing())
    for k in range(len(ramp.kept)):
        store(line, k * POINT, load_point(padded, ramp.kept[k] * POINT) * ramp.taper[k])


@kernel
def view_spectra(
    first: int,
    end: int,
    tiles: np.ndarray,
    views: np.ndarray,
    spectra: np.ndarray,
    turns: np.ndarray,
    backwards: np.ndarray,
    ramp: Filter,
    plan: fft.Plan,
) -> None:
    """`views` is (views, LANES, cols), and a job is two of them. Their spectra, conjugated for
    those that point `backwards`, are multiplied by `turns`."""
    (count, _, cols), length, half = views.shape, len(plan.point), turns.shape[1]
    line, padded = tiles[0], tiles[1]
    for job in range(first, end):
        a, b = 2 * job, min(2 * job + 1, count - 1)
        into_lanes(line, views, a * LANES * cols, cols, cols)
        into_lanes(line[LANES:], views, b * LANES * cols, cols, cols)
        if len(ramp.gains):
            following = stretch(views, (b + 1) * LANES * cols, 2 * LANES * cols)
            apply_filter(line, padded, ramp, following)
        fft.forward(line, plan, nothing())
        for view in range(a, b + 1):
            for k in range(half):
                z = load_point(line, plan.point[k] * POINT)
                mirror = conj(load_point(line, plan.point[length - k if k else 0] * POINT))
                own = z + mirror if view == a else times_i(mirror - z)
                own = (conj(own) if backwards[view] else own) * turns[view, k]
                store(spectra, (view * half + k) * POINT, own)


@kernel
def spread_columns(
    first: int,
    end: int,
    tiles: np.ndarray,
    spectra: np.ndarray,
    sheet: np.ndarray,
    points: Points,
    places: np.ndarray,
    plan: fft.Plan,
) -> None:
    """A job is a grid column. `places` has the transform's point for each row of the slices."""
    length, last, weights = len(plan.point), len(points.sources) - 1, points.weights
    room = tiles.shape[1]
    for k in range(WIDTH):
        clear(tiles[k], length + WIDTH)
    for column in range(max(first - WIDTH + 1, 0), end):
        for p in range(points.starts[column], points.starts[column + 1]):
            for part in range(0, POINT, 16):
                prefetch(address_of(spectra, points.sources[min(p + AHEAD, last)] * POINT + part))
            z, top = load_point(spectra, points.sources[p] * POINT), points.rows[p] * POINT
            down, across = weights[points.fractions[p, 0]], weights[points.fractions[p, 1]]
            slot = column % WIDTH
            for i in range(WIDTH):
                share, at = z * across[i], slot * room + top
                for j in range(WIDTH):
                    store(
                        tiles, at + j * POINT, load_point(tiles, at + j * POINT) + share * down[j]
                    )
                slot = slot + 1 if slot < WIDTH - 1 else 0
        tile = tiles[column % WIDTH]
        if column >= first:
            for j in range(WIDTH):  # the grid is periodic
                wrapped = load_point(tile, (length + j) * POINT)
                store(tile, j * POINT, load_point(tile, j * POINT) + wrapped)
            fft.forward(tile, plan, nothing())
            for row in range(len(places)):
                at = (row // ROWS * sheet.shape[1] + column) * ROWS + row % ROWS
                store(sheet, at * POINT, load_point(tile, places[row] * POINT))
        clear(tile, length + WIDTH)


@kernel
def finish_rows(
    first: int,
    end: int,
    tiles: np.ndarray,
    sheet: np.ndarray,
    slices: np.ndarray,
    gains: np.ndarray,
    margins: np.ndarray,
    plan: fft.Plan,
) -> None:
    """A job is two rows of the `slices`, (LANES, size, cols). `gains`, (2, size), undo the
    spreading, and each row is 0 within its `margins` of the sides."""
    (_, size, cols), length, count = slices.shape, len(plan.point), sheet.shape[1]
    tile, line = tiles[0], tiles[1]
    for job in range(first, end):
        top, start = 2 * job, (2 * job // ROWS * count * ROWS + 2 * job % ROWS) * POINT
        below = min(top + 1, size - 1)
        clear(tile, length)
        for column in range(count):
            at, k = start + column * ROWS * POINT, column - WIDTH // 2
            a = load_point(sheet, at) * gains[0, top]
            b = times_i(load_point(sheet, at + (below - top) * POINT)) * gains[0, below]
            own, mirror = plan.point[k] * POINT, plan.point[-k] * POINT
            store(tile, own, load_point(tile, own) + a + b)
            store(tile, mirror, load_point(tile, mirror) + conj(a - b))
        block = sheet.shape[1] * ROWS * POINT
        share = (top // ROWS + 1) * block + top % ROWS * block // ROWS
        fft.backward(tile, plan, stretch(sheet, share, 2 * block // ROWS))
        for col in range(size):
            k = col - size // 2
            store(
                line, col * POINT, load_point(tile, (k + length * (k < 0)) * POINT) * gains[1, col]
            )
        for row in range(top, below + 1):
            part = line[(row - top) * LANES :]
            _outside_the_circle(part, size, margins[row])
            out_of_lanes(slices, row * cols, size * cols, part, cols)


@inline
def _outside_the_circle(tile: np.ndarray, size: int, margin: int) -> None:
    for col in range(margin):
        store(tile, col * POINT, splat(0.0))
        store(tile, (size - 1 - col) * POINT, splat(0.0))


@kernel
def start_rows(
    first: int,
    end: int,
    tiles: np.ndarray,
    sheet: np.ndarray,
    slices: np.ndarray,
    gains: np.ndarray,
    margins: np.ndarray,
    plan: fft.Plan,
) -> None:
    """The adjoint of `finish_rows`."""
    (_, size, cols), length, count = slices.shape, len(plan.point), sheet.shape[1]
    tile, line = tiles[0], tiles[1]
    for job in range(first, end):
        top, start = 2 * job, (2 * job // ROWS * count * ROWS + 2 * job % ROWS) * POINT
        below = min(top + 1, size - 1)
        for part, row in ((line[0:], top), (line[LANES:], below)):
            into_lanes(part, slices, row * cols, size * cols, cols)
            _outside_the_circle(part, size, margins[row])
        clear(tile, length)
        for col in range(size):
            k = col - size // 2
            store(
                tile, (k + length * (k < 0)) * POINT, load_point(line, col * POINT) * gains[1, col]
            )
        fft.forward(tile, plan, nothing())
        for column in range(count):
            at, k = start + column * ROWS * POINT, column - WIDTH // 2
            z = load_point(tile, plan.point[k] * POINT)
            mirror = conj(load_point(tile, plan.point[-k] * POINT))
            store(sheet, at + (below - top) * POINT, times_i(mirror - z) * gains[0, below])
            store(sheet, at, (z + mirror) * gains[0, top])


@kernel
def gather_columns(
    first: int,
    end: int,
    tiles: np.ndarray,
    spectra: np.ndarray,
    sheet: np.ndarray,
    points: Points,
    places: np.ndarray,
    plan: fft.Plan,
) -> None:
    """The adjoint of `spread_columns`. A job is the points that start in one column."""
    length, room, weights = len(plan.point), tiles.shape[1], points.weights
    for newest in range(first, min(end + WIDTH - 1, sheet.shape[1])):
        tile = tiles[newest % WIDTH]
        clear(tile, length)
        for row in range(len(places)):
            at = (row // ROWS * sheet.shape[1] + newest) * ROWS + row % ROWS
            store(tile, places[row] * POINT, load_point(sheet, at * POINT))
        fft.backward(tile, plan, nothing())
        for j in range(WIDTH):
            store(tile, (length + j) * POINT, load_point(tile, j * POINT))
        column = newest - WIDTH + 1
        if column < first:
            continue
        for p in range(points.starts[column], points.starts[column + 1]):
            down, across = weights[points.fractions[p, 0]], weights[points.fractions[p, 1]]
            total = splat(0.0) * 0j
            for i in range(WIDTH):
                at = (column + i) % WIDTH * room + points.rows[p] * POINT
                for j in range(WIDTH):
                    total += load_point(tiles, at + j * POINT) * (across[i] * down[j])
            store(spectra, points.sources[p] * POINT, total)


@kernel
def spectra_views(
    first: int,
    end: int,
    tiles: np.ndarray,
    views: np.ndarray,
    spectra: np.ndarray,
    turns: np.ndarray,
    backwards: np.ndarray,
    plan: fft.Plan,
) -> None:
    """The adjoint of `view_spectra` without a filter."""
    (count, _, length), half, line = views.shape, turns.shape[1], tiles[0]
    for job in range(first, end):
        a, b = 2 * job, min(2 * job + 1, count - 1)
        clear(line, length)
        for view in range(a, b + 1):
            for k in range(half):
                z = load_point(spectra, (view * half + k) * POINT) * np.conj(turns[view, k])
                z, mirror = (conj(z), z) if backwards[view] else (z, conj(z))
                if view > a:
                    z, mirror = times_i(z), times_i(mirror)
                own, other = plan.point[k] * POINT, plan.point[-k] * POINT
                store(line, own, load_point(line, own) + z)
                store(line, other, load_point(line, other) + mirror)
        fft.backward(line, plan, nothing())
        for view in range(a, b + 1):
            out_of_lanes(views, view * LANES * length, length, line[(view - a) * LANES :], length)
