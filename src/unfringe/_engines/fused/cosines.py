"""A block's filter in the domain of its cosine transform, by Makhoul's reordering of an FFT.

The lanes run along the block's last axis, so only the transform along that one needs transposing.
Neighbouring strips share a complex transform, as its real and imaginary parts.
"""

import functools
from typing import NamedTuple

import numpy as np

from ..protocol import fast_length
from . import fft
from .compiling import kernel, routine
from .launching import aligned
from .prefetching import nothing
from .simd import LANES, POINT, load, load_point, store, times_i, transpose


class Axis(NamedTuple):
    plan: fft.Plan
    order: np.ndarray  # the even places upwards, and then the odd ones downwards
    turns: np.ndarray  # exp(−iπk/2n)


@functools.cache
def _axis(length: int) -> Axis:
    places = np.arange(length)
    turns = np.exp(-0.5j * np.pi * places / length).astype(np.complex64)
    return Axis(fft.plan(length), np.r_[places[::2], places[::-2]], turns)


@routine
def _forward(lines: np.ndarray, at: int, step: int, tile: np.ndarray, axis: Axis) -> None:
    """In place, on the POINT lines from `at` on, whose entries lie `step` apart."""
    point = axis.plan.point
    for k in range(len(point)):
        store(tile, k * POINT, load_point(lines, at + axis.order[k] * step))
    fft.forward(tile, axis.plan, nothing())
    for k in range(len(point)):
        z, mirror = load_point(tile, point[k] * POINT), load_point(tile, point[-k] * POINT)
        store(lines, at + k * step, z * axis.turns[k] + mirror * np.conj(axis.turns[k]))


@routine
def _backward(lines: np.ndarray, at: int, step: int, tile: np.ndarray, axis: Axis) -> None:
    point, length = axis.plan.point, len(axis.order)
    scale = np.float32(0.5 / length)
    store(tile, point[0] * POINT, load_point(lines, at) * scale)
    for k in range(1, length):
        z = load_point(lines, at + k * step) - times_i(load_point(lines, at + (length - k) * step))
        store(tile, point[k] * POINT, z * (np.conj(axis.turns[k]) * scale))
    fft.backward(tile, axis.plan, nothing())
    for k in range(length):
        store(lines, at + axis.order[k] * step, load_point(tile, k * POINT))


@routine
def _turn(target: np.ndarray, source: np.ndarray, side: int) -> None:
    for row in range(0, side, LANES):
        for col in range(0, side, LANES):
            transpose(target, col * side + row, side, source, row * side + col, side)


@kernel
def filter_block(
    block: np.ndarray,
    gains: np.ndarray,
    offsets: np.ndarray,
    tiles: np.ndarray,
    deep: Axis,
    wide: Axis,
) -> None:
    """`gains` and `offsets` are `(strips, depth, POINT)`, of the spectrum's transposed planes."""
    (depth, side, _), tile, plane = block.shape, tiles[0], tiles[1]
    for z in range(depth):
        for at in range(0, side, POINT):
            _forward(block[z, 0], at, side, tile, wide)
        _turn(plane, block[z, 0], side)
        for at in range(0, side, POINT):
            _forward(plane, at, side, tile, wide)
        for at in range(0, side * side, POINT):
            store(block[z], at, load_point(plane, at))
    for strip in range(len(gains)):
        for z in range(depth):
            store(plane, z * POINT, load_point(block[z], strip * POINT))
        _forward(plane, fft.ZERO, POINT + fft.ZERO, tile, deep)
        for at in range(0, depth * POINT, LANES):
            store(plane, at, load(plane, at) * load(gains[strip], at) + load(offsets[strip], at))
        _backward(plane, fft.ZERO, POINT + fft.ZERO, tile, deep)
        for z in range(depth):
            store(block[z], strip * POINT, load_point(plane, z * POINT))
    for z in range(depth):
        for at in range(0, side, POINT):
            _backward(block[z, 0], at, side, tile, wide)
        _turn(plane, block[z, 0], side)
        for at in range(0, side, POINT):
            _backward(plane, at, side, tile, wide)
        for at in range(0, side * side, POINT):
            store(block[z], at, load_point(plane, at))


class CosineFilter:
    """x becomes idctn(`gains`·dctn(x) + offsets), as in SciPy, which does the awkward shapes."""

    def __init__(self, gains: np.ndarray) -> None:
        depth, rows, cols = gains.shape
        is_fast = depth == fast_length(depth) and rows == cols == fast_length(cols)
        self._axes = (_axis(depth), _axis(cols)) if is_fast and cols % POINT == 0 else None
        self._gains = self.arranged(gains)

    def arranged(self, spectrum: np.ndarray) -> np.ndarray:
        """As the offsets are to be given."""
        if self._axes is None:
            return spectrum
        strips = spectrum.swapaxes(1, 2).reshape(len(spectrum), -1, POINT)
        return np.ascontiguousarray(strips.swapaxes(0, 1), np.float32)

    def __call__(self, x: np.ndarray, offsets: np.ndarray) -> np.ndarray:
        """`x` is contiguous float32, and is used up."""
        if self._axes is None:
            from scipy.fft import dctn, idctn

            return idctn(dctn(x, overwrite_x=True) * self._gains + offsets, overwrite_x=True)
        tiles = aligned((2, max(x[0].size, len(x) * POINT)))
        filter_block(x, self._gains, offsets, tiles, *self._axes)
        return x
