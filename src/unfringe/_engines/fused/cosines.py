"""Cosine transforms of a block, by Makhoul's reordering of an FFT. They are scaled as SciPy's.

The lanes run along the block's last axis, so only the transform along that one needs transposing.
Neighbouring strips share a complex transform, as its real and imaginary parts. A block is mostly
held as *planes*: the transposed transforms of its slices.
"""

import functools
from typing import NamedTuple

import numpy as np

from . import fft
from .compiling import kernel, routine
from .launching import aligned
from .prefetching import Ahead, stretch
from .simd import LANES, POINT, address_of, load, load_point, prefetch, store, times_i, transpose


class Axis(NamedTuple):
    plan: fft.Plan
    turns: np.ndarray  # exp(−iπk/2n)


@functools.cache
def axis_of(length: int) -> Axis:
    turns = np.exp(-0.5j * np.pi * np.arange(length) / length).astype(np.complex64)
    return Axis(fft.plan(length), turns)


@routine
def _forward(
    out: np.ndarray,
    to: int,
    lines: np.ndarray,
    step: int,
    tile: np.ndarray,
    axis: Axis,
    ahead: Ahead,
) -> None:
    """Of POINT lines. Their entries lie `step` apart, and those of `out` lie `to` apart."""
    point, length = axis.plan.point, len(axis.turns)
    for k in range(length // 2):
        store(tile, k * POINT, load_point(lines, 2 * k * step))
        store(tile, (length - 1 - k) * POINT, load_point(lines, (2 * k + 1) * step))
    fft.forward(tile, axis.plan, ahead)
    store(out, 0, load_point(tile, 0) * 2.0)
    for k in range(1, length // 2 + 1):
        z = load_point(tile, point[k] * POINT) * axis.turns[k]
        mirror = load_point(tile, point[length - k] * POINT) * np.conj(axis.turns[k])
        store(out, (length - k) * to, times_i(z - mirror))
        store(out, k * to, z + mirror)


@routine
def _backward(
    out: np.ndarray,
    to: int,
    lines: np.ndarray,
    step: int,
    tile: np.ndarray,
    axis: Axis,
    ahead: Ahead,
) -> None:
    point, length = axis.plan.point, len(axis.turns)
    scale = np.float32(0.5 / length)
    store(tile, 0, load_point(lines, 0) * scale)
    for k in range(1, length // 2 + 1):
        a, b = load_point(lines, k * step), times_i(load_point(lines, (length - k) * step))
        turn = axis.turns[k] * scale
        store(tile, point[length - k] * POINT, (a + b) * turn)
        store(tile, point[k] * POINT, (a - b) * np.conj(turn))
    fft.backward(tile, axis.plan, ahead)
    for k in range(length // 2):
        store(out, 2 * k * to, load_point(tile, k * POINT))
        store(out, (2 * k + 1) * to, load_point(tile, (length - 1 - k) * POINT))


@routine
def to_plane(
    plane: np.ndarray, image: np.ndarray, tiles: np.ndarray, axis: Axis, ahead: np.ndarray
) -> None:
    """`tiles` are three of an image's size. `ahead` is fetched meanwhile."""
    side, tile, strip, turned = len(axis.turns), tiles[0], tiles[1], tiles[2]
    part = len(ahead) * POINT // (2 * side)
    for at in range(0, side, POINT):
        _forward(
            strip,
            fft.ZERO + POINT,
            image[at:],
            side,
            tile,
            axis,
            stretch(ahead, 2 * at // POINT * part, part),
        )
        for row in range(0, side, LANES):
            for col in range(0, POINT, LANES):
                transpose(turned, (at + col) * side + row, side, strip, row * POINT + col, POINT)
    for at in range(0, side, POINT):
        _forward(
            plane[at * side :],
            fft.ZERO + POINT,
            turned[at:],
            side,
            tile,
            axis,
            stretch(ahead, (2 * at // POINT + 1) * part, part),
        )


@routine
def from_plane(
    image: np.ndarray, plane: np.ndarray, tiles: np.ndarray, axis: Axis, ahead: np.ndarray
) -> None:
    side, tile, strip, turned = len(axis.turns), tiles[0], tiles[1], tiles[2]
    part = len(ahead) * POINT // (2 * side)
    for at in range(0, side, POINT):
        _backward(
            strip,
            fft.ZERO + POINT,
            plane[at * side :],
            fft.ZERO + POINT,
            tile,
            axis,
            stretch(ahead, 2 * at // POINT * part, part),
        )
        for row in range(0, side, LANES):
            for col in range(0, POINT, LANES):
                transpose(turned, (at + col) * side + row, side, strip, row * POINT + col, POINT)
    for at in range(0, side, POINT):
        _backward(
            image[at:],
            side,
            turned[at:],
            side,
            tile,
            axis,
            stretch(ahead, (2 * at // POINT + 1) * part, part),
        )


@kernel
def transform_slices(
    planes: np.ndarray, block: np.ndarray, tiles: np.ndarray, axis: Axis, back: bool
) -> None:
    """Each is `(depth, pixels)`."""
    for z in range(len(block)):
        after = min(z + 1, len(block) - 1)
        if back:
            from_plane(block[z], planes[z], tiles, axis, planes[after])
        else:
            to_plane(planes[z], block[z], tiles, axis, block[after])


@kernel
def filter_depth(
    planes: np.ndarray,
    gains: np.ndarray,
    offsets: np.ndarray,
    tiles: np.ndarray,
    axis: Axis,
    is_first: bool,
) -> None:
    """The planes of `gains` times the spectrum, plus `offsets`. Those two are `arranged`.

    If it `is_first`, the `offsets` are not added, but are set to that product.
    """
    (count, size), room, tile, strip = gains.shape, planes.shape[1], tiles[0], tiles[1]
    for k in range(count):
        for z in range(len(planes)):
            for part in range(0, POINT, 16):
                prefetch(address_of(planes, z * room + (k + 2) * POINT + part))
        _forward(
            strip,
            fft.ZERO + POINT,
            planes[0, k * POINT :],
            room,
            tile,
            axis,
            stretch(gains, (k + 1) * size, size),
        )
        for at in range(0, size, LANES):
            value = load(strip, at) * load(gains[k], at)
            if is_first:
                store(offsets[k], at, value)
            else:
                value += load(offsets[k], at)
            store(strip, at, value)
        _backward(
            planes[0, k * POINT :],
            room,
            strip,
            fft.ZERO + POINT,
            tile,
            axis,
            stretch(offsets, (k + 1) * size, size),
        )


def arranged(spectrum: np.ndarray) -> np.ndarray:
    """From a block's transform to `(strips, depth·POINT)`, in the order of the planes."""
    depth, side, _ = spectrum.shape
    strips = spectrum.reshape(depth, -1, POINT, side).transpose(1, 3, 0, 2)
    (out := aligned(strips.shape))[:] = strips
    return out.reshape(-1, depth * POINT)
