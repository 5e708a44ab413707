"""Projection and back-projection in a cone beam, with one slice in each of POINT lanes.

A voxel casts a box of its magnified size onto the detector, and these boxes tile it, as in the
distance-driven method (De Man and Basu, Phys. Med. Biol. 49, 2463, 2004). So neither direction
leaves a ripple. The vertical part depends only on the depth along the beam. It is done once for
each thin *layer* of depth, on the few columns that see a square of voxels. That gives *lines*, and
a voxel then takes three neighbours from its layer's line.

Views are `(views, columns, rows)`, with LANES spare rows first.
Each kernel does the jobs from `first` to `end`.
"""

from typing import NamedTuple

import numpy as np

from .compiling import inline, kernel, routine
from .elementary import clip, nearest_whole
from .gridding import Filter, apply_filter, clear, into_lanes, out_of_lanes
from .prefetching import stretch
from .simd import LANES, POINT, Real, if_less, load, load_point, splat, sqrt, store

SIDE, BATCH = 32, 4  # voxels of a square; views that share one pass over it
ONE = np.float32(1)


class Rays(NamedTuple):
    cosines: np.ndarray  # of each view's angle
    sines: np.ndarray
    nearness: np.float32  # the cone's sense over the source's distance
    axis: np.float32  # from the detector's centre
    centre: np.float32  # as a column
    least: np.float32  # of the magnifications
    most: np.float32
    density: np.float32  # layers for each unit of magnification
    power: int  # of its magnification, by which a voxel counts more
    margins: np.ndarray  # the voxels of each row that lie outside the circle, at each side


class Layers(NamedTuple):
    """Lane k of a layer's line is Σ weights[layer, part, tap, k] · view[firsts[…] + tap + k]."""

    firsts: np.ndarray  # (layers, parts): a part is LANES slices
    weights: np.ndarray  # (layers, parts, taps, LANES)


class Work(NamedTuple):
    square: np.ndarray  # (SIDE, SIDE, POINT)
    lines: np.ndarray  # (BATCH, room)
    extents: np.ndarray  # (BATCH, 4): the first column, their number, and the same of the layers
    shares: np.ndarray  # (BATCH, 4, SIDE): of three neighbours, and the first's place in `lines`
    counting: np.ndarray  # from 0 to SIDE


@inline
def _magnification(rays: Rays, depth: np.float32) -> np.float32:
    return min(max(ONE / max(ONE + depth * rays.nearness, np.float32(0.01)), rays.least), rays.most)


@routine
def _extent(out: np.ndarray, rays: Rays, view: int, x: float, y: float) -> None:
    """Of the square whose middle is (x, y)."""
    cosine, sine = rays.cosines[view], rays.sines[view]
    reach = SIDE / 2 * (abs(cosine) + abs(sine))
    aside, depth = x * cosine + y * sine + rays.axis, y * cosine - x * sine
    a, b = (
        _magnification(rays, np.float32(depth - reach)),
        _magnification(rays, np.float32(depth + reach)),
    )
    left = min((aside - reach) * a, (aside - reach) * b) + rays.centre
    right = max((aside + reach) * a, (aside + reach) * b) + rays.centre
    out[0], out[2] = np.floor(left) - 1, int((min(a, b) - rays.least) * rays.density)
    out[1], out[3] = right + 4 - out[0], int((max(a, b) - rays.least) * rays.density) + 1 - out[2]


@inline
def _floor(x: Real) -> Real:
    return nearest_whole(x - 0.5)


@inline
def _larger(a: Real, b: Real) -> Real:
    return if_less(a, b, b, a)


@routine
def _footprints(work: Work, slot: int, rays: Rays, view: int, left: float, y: float) -> None:
    """Of a square's row, whose first voxel is (left, y). A view past the last has none."""
    is_real, view = np.float32(view < len(rays.cosines)), min(view, len(rays.cosines) - 1)
    cosine, sine, extent = rays.cosines[view], rays.sines[view], work.extents[slot]
    for k in range(0, SIDE, LANES):
        x = load(work.counting, k) + left
        away = 1.0 + (y * cosine - x * sine) * rays.nearness
        away = clip(away, ONE / rays.most, ONE / rays.least)
        scale = 1.0 / away
        at = (x * cosine + (y * sine + rays.axis)) * scale
        p, q = cosine + at * (rays.nearness * sine), sine - at * (rays.nearness * cosine)
        slant = sqrt(_larger(p * p, q * q))
        width = scale * slant
        edge = at - 0.5 * width + (rays.centre + 0.5 - extent[0])
        column = _floor(edge)
        part = edge - column
        a, c = (
            if_less(1.0 - part, width, 1.0 - part, width),
            _larger(part + width - 2.0, splat(0.0)),
        )
        gain = is_real / slant
        for _ in range(abs(rays.power)):
            gain *= scale if rays.power > 0 else away
        layer = _floor((scale - rays.least) * rays.density) - extent[2]
        place = (clip(layer, 0.0, extent[3] - 1.0) * extent[1] + column) * POINT
        store(work.shares, 4 * slot * SIDE + k, a * gain)
        store(work.shares, (4 * slot + 1) * SIDE + k, (width - a - c) * gain)
        store(work.shares, (4 * slot + 2) * SIDE + k, c * gain)
        store(work.shares, (4 * slot + 3) * SIDE + k, place + slot * work.lines.shape[1])


@routine
def _take_lines(lines: np.ndarray, view: np.ndarray, extent: np.ndarray, layers: Layers) -> None:
    (length, rows), taps, left, count = view.shape, layers.weights.shape[2], extent[0], extent[1]
    if left < 0 or left + count > length:
        clear(lines, count * extent[3])
    for k in range(extent[3]):
        for part in range(2):
            weights, top = layers.weights[extent[2] + k, part], layers.firsts[extent[2] + k, part]
            for col in range(max(left, 0), min(left + count, length)):
                total = splat(0.0)
                for tap in range(taps):
                    total += load(weights, tap * LANES) * load(view, col * rows + top + tap)
                store(lines, (k * count + col - left) * POINT + part * LANES, total)


@routine
def _add_lines(view: np.ndarray, lines: np.ndarray, extent: np.ndarray, layers: Layers) -> None:
    """The adjoint of `_take_lines`."""
    (length, rows), taps, left, count = view.shape, layers.weights.shape[2], extent[0], extent[1]
    for k in range(extent[3]):
        for part in range(2):
            weights, top = layers.weights[extent[2] + k, part], layers.firsts[extent[2] + k, part]
            for tap in range(taps):
                weight = load(weights, tap * LANES)
                for col in range(max(left, 0), min(left + count, length)):
                    at, line = col * rows + top + tap, (k * count + col - left) * POINT
                    store(view, at, load(view, at) + weight * load(lines, line + part * LANES))


@inline
def _inside(rays: Rays, row: int, left: int) -> tuple[int, int]:
    """The voxels of a square's row that lie within the circle."""
    size = len(rays.margins)
    if row >= size:
        return 0, 0
    return max(rays.margins[row] - left, 0), min(size - rays.margins[row] - left, SIDE)


@inline
def _is_outside(rays: Rays, top: int, left: int) -> bool:
    first, end = _inside(rays, min(max(len(rays.margins) // 2, top), top + SIDE - 1), left)
    return first >= end


@kernel
def gather_squares(
    first: int,
    end: int,
    work: Work,
    views: np.ndarray,
    slices: np.ndarray,
    rays: Rays,
    layers: Layers,
) -> None:
    """A job is a square of the `slices`, `(POINT, side, side)` with a whole number of squares."""
    side, middle, count = slices.shape[1], (len(rays.margins) - 1) / 2, len(views)
    square, lines, shares = work.square, work.lines, work.shares
    for job in range(first, end):
        top, left = job // (side // SIDE) * SIDE, job % (side // SIDE) * SIDE
        clear(square, SIDE * SIDE)
        x, y = left - middle, middle - top
        for batch in range(0, 0 if _is_outside(rays, top, left) else count, BATCH):
            for slot in range(BATCH):
                view, extent = min(batch + slot, count - 1), work.extents[slot]
                _extent(extent, rays, view, x + (SIDE - 1) / 2, y - (SIDE - 1) / 2)
                _take_lines(lines[slot], views[view], extent, layers)
            for row in range(SIDE):
                for slot in range(BATCH):
                    _footprints(work, slot, rays, batch + slot, x, y - row)
                start, stop = _inside(rays, top + row, left)
                for k in range(max(start, 0), stop):
                    total = load_point(square, (row * SIDE + k) * POINT)
                    for slot in range(BATCH):
                        at = int(shares[slot, 3, k])
                        own = load_point(lines, at) * shares[slot, 0, k]
                        own += load_point(lines, at + POINT) * shares[slot, 1, k]
                        total += own + load_point(lines, at + 2 * POINT) * shares[slot, 2, k]
                    store(square, (row * SIDE + k) * POINT, total)
        for row in range(SIDE):
            for part in range(0, POINT, LANES):
                at = (part * side + top + row) * side + left
                out_of_lanes(slices, at, side * side, square[row * SIDE * POINT + part :], SIDE)


@kernel
def spread_squares(
    first: int,
    end: int,
    work: Work,
    views: np.ndarray,
    slices: np.ndarray,
    rays: Rays,
    layers: Layers,
) -> None:
    """The adjoint of `gather_squares`, added to the `views`. A job is BATCH of them."""
    side, middle, count = slices.shape[1], (len(rays.margins) - 1) / 2, len(views)
    square, lines, shares = work.square, work.lines, work.shares
    for job in range((side // SIDE) ** 2):
        top, left = job // (side // SIDE) * SIDE, job % (side // SIDE) * SIDE
        if _is_outside(rays, top, left):
            continue
        for row in range(SIDE):
            for part in range(0, POINT, LANES):
                at = (part * side + top + row) * side + left
                into_lanes(square[row * SIDE * POINT + part :], slices, at, side * side, SIDE)
        x, y = left - middle, middle - top
        for batch in range(first * BATCH, end * BATCH, BATCH):
            for slot in range(BATCH):
                view, extent = min(batch + slot, count - 1), work.extents[slot]
                _extent(extent, rays, view, x + (SIDE - 1) / 2, y - (SIDE - 1) / 2)
                clear(lines[slot], extent[1] * extent[3])
            for row in range(SIDE):
                for slot in range(BATCH):
                    _footprints(work, slot, rays, batch + slot, x, y - row)
                start, stop = _inside(rays, top + row, left)
                for k in range(max(start, 0), stop):
                    value = load_point(square, (row * SIDE + k) * POINT)
                    for slot in range(BATCH):
                        for tap in range(3):
                            at = int(shares[slot, 3, k]) + tap * POINT
                            store(lines, at, load_point(lines, at) + value * shares[slot, tap, k])
            for slot in range(min(BATCH, count - batch)):
                _add_lines(views[batch + slot], lines[slot], work.extents[slot], layers)


@kernel
def filter_views(
    first: int,
    end: int,
    tiles: np.ndarray,
    sinograms: np.ndarray,
    top: int,
    views: np.ndarray,
    to: int,
    ramp: Filter,
) -> None:
    """A job is a view of the `sinograms`. POINT of its rows, from `top` on, go `to` that row."""
    (_, rows, cols), (_, length, depth), line, padded = (
        sinograms.shape,
        views.shape,
        tiles[0],
        tiles[1],
    )
    for view in range(first, end):
        into_lanes(line, sinograms, (view * rows + top) * cols, cols, cols)
        into_lanes(line[LANES:], sinograms, (view * rows + top + LANES) * cols, cols, cols)
        following = stretch(sinograms, ((view + 1) * rows + top) * cols, POINT * cols)
        apply_filter(line, padded, ramp, following)
        for k in range(length):
            store(views, (view * length + k) * depth + to, load_point(line, k * POINT))
