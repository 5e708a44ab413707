"""In-place FFTs of the lines of a tile, whose length is 16 times a product of 2s, 3s and 5s.

Forwards is decimation in frequency, and backwards undoes its stages in reverse order. Neither
scales. The *outer* stages cut a tile into blocks that fit the L1 cache. The *inner* ones finish one
block at a time, so a convolution filters each block and starts back while it is still there.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .butterflies import butterfly
from .compiling import routine
from .prefetching import Ahead, fetch
from .simd import LANES, POINT, address_of, load_point, store

L1_FLOATS = 8192
# Large radices save passes, but with AVX2's 16 registers they spill more than that gains.
RADICES = (9, 5, 3, 16, 8, 4) if LANES == 16 else (5, 3, 4)
LAST = 16 if LANES == 16 else 4  # the last stage has no twiddles. It is this, or else 8


class Plan(NamedTuple):
    stages: np.ndarray  # rows of (radix, span, first twiddle)
    outer: int  # how many stages are
    block: int  # points
    butterflies: int  # in a whole transform
    twiddles: np.ndarray
    frequency: np.ndarray  # the frequency index that each point holds after `forward`
    point: np.ndarray  # the point that holds each frequency index


def _radices(length: int) -> list[int]:
    for last in (LAST, 8):
        radices, left = [], length // last
        for radix in RADICES:
            while left % radix == 0 and (radix % 2 or left != 2 * radix):  # no stage of 2
                radices.append(radix)
                left //= radix
        if left == 1:
            break
    return [*radices, last]


@functools.cache
def plan(length: int) -> Plan:
    radices = _radices(length)
    blocks = [length // math.prod(radices[:k]) for k in range(len(radices) + 1)]
    twiddles = [
        np.exp(-2j * np.pi * np.outer(np.arange(block // radix), np.arange(1, radix)) / block)
        for radix, block in zip(radices, blocks, strict=False)
    ]
    offsets = np.cumsum([0, *(part.size for part in twiddles[:-1])])
    outer = sum(block * POINT > L1_FLOATS for block in blocks)
    frequency = np.zeros(1, np.int64)
    for radix in reversed(radices):
        frequency = (np.arange(radix)[:, None] + radix * frequency).ravel()
    return Plan(
        np.column_stack([radices, blocks[1:], offsets]).astype(np.int64),
        outer,
        blocks[outer],
        sum(length // radix for radix in radices),
        np.concatenate([part.ravel() for part in twiddles]).astype(np.complex64),
        frequency,
        np.argsort(frequency),
    )


def _stages(inverse: bool) -> Callable[..., int]:
    by_3, by_4, by_5, by_8, by_9, by_16 = (
        butterfly(radix if radix in RADICES else 2, inverse, twiddled=True)  # 2 is never reached
        for radix in (3, 4, 5, 8, 9, 16)
    )
    last, last_by_8 = (butterfly(radix, inverse, twiddled=False) for radix in (LAST, 8))

    def run(tile: Any, plan: Plan, inner: bool, start: int, ahead: Ahead, line: int) -> int:
        """The outer stages, or the inner ones of the block at `start`. Return the next `line`."""
        stages, twiddles = plan.stages, plan.twiddles
        first, end = (plan.outer, len(stages)) if inner else (0, plan.outer)
        stop, share = start + plan.block if inner else len(plan.point), plan.butterflies
        share = (ahead.lines + share - 1) // share
        for index in range(first, end):
            stage = first + end - 1 - index if inverse else index
            radix, span, turns = stages[stage, 0], stages[stage, 1], stages[stage, 2]
            step = span * POINT
            if span == 1:
                for at in range(start * POINT, stop * POINT, radix * POINT):
                    line = fetch(ahead, line, share)
                    if radix == 8:
                        last_by_8(tile, at, POINT, twiddles, 0)
                    else:
                        last(tile, at, POINT, twiddles, 0)
                continue
            for block in range(start * POINT, stop * POINT, radix * step):
                for k in range(span):
                    at, turn = block + k * POINT, turns + k * (radix - 1)
                    line = fetch(ahead, line, share)
                    if radix == 4:
                        by_4(tile, at, step, twiddles, turn)
                    elif radix == 3:
                        by_3(tile, at, step, twiddles, turn)
                    elif radix == 5:
                        by_5(tile, at, step, twiddles, turn)
                    elif radix == 16:
                        by_16(tile, at, step, twiddles, turn)
                    elif radix == 9:
                        by_9(tile, at, step, twiddles, turn)
                    else:
                        by_8(tile, at, step, twiddles, turn)
        return line

    # Machine code is named after the function and its number in the process that compiled it.
    # Under one name, a cached kernel could be linked to another one's opposite direction.
    run.__qualname__ = "stages_up" if inverse else "stages_down"
    return routine(run)


_down, _up = _stages(inverse=False), _stages(inverse=True)
OUTER, INNER = np.bool_(False), np.bool_(True)  # for literals, a routine is compiled anew
ZERO: Any = np.int64(0)


@routine
def forward(tile: np.ndarray, plan: Plan, ahead: Ahead) -> None:
    line = _down(tile, plan, OUTER, ZERO, ahead, ZERO)
    for start in range(0, len(plan.point), plan.block):
        line = _down(tile, plan, INNER, start, ahead, line)


@routine
def backward(tile: np.ndarray, plan: Plan, ahead: Ahead) -> None:
    line = ZERO
    for start in range(0, len(plan.point), plan.block):
        line = _up(tile, plan, INNER, start, ahead, line)
    _up(tile, plan, OUTER, ZERO, ahead, line)


@routine
def backward_from(
    tile: np.ndarray, spectrum: np.ndarray, factors: np.ndarray, plan: Plan, ahead: Ahead
) -> None:
    """Of `spectrum` times `factors`."""
    line = ZERO
    for start in range(0, len(factors), plan.block):
        for k in range(start, start + plan.block):
            store(tile, k * POINT, load_point(spectrum, k * POINT) * factors[k])
        line = _up(tile, plan, INNER, start, ahead, line)
    _up(tile, plan, OUTER, ZERO, ahead, line)


@routine
def forward_into(
    spectrum: np.ndarray, tile: np.ndarray, factors: np.ndarray, plan: Plan, ahead: Ahead
) -> None:
    """Add the tile's spectrum times `factors` to `spectrum`. If that is the tile, replace it."""
    line, same = (
        _down(tile, plan, OUTER, ZERO, ahead, ZERO),
        address_of(tile, 0) == address_of(spectrum, 0),
    )
    for start in range(0, len(factors), plan.block):
        line = _down(tile, plan, INNER, start, ahead, line)
        for k in range(start, start + plan.block):
            term = load_point(tile, k * POINT) * factors[k]
            store(spectrum, k * POINT, term if same else load_point(spectrum, k * POINT) + term)


@routine
def convolve(tile: np.ndarray, factors: np.ndarray, plan: Plan, ahead: Ahead, then: Ahead) -> None:
    """Forwards while fetching `ahead`, times `factors`, and backwards while fetching `then`."""
    down, up = _down(tile, plan, OUTER, ZERO, ahead, ZERO), ZERO
    for start in range(0, len(factors), plan.block):
        down = _down(tile, plan, INNER, start, ahead, down)
        for k in range(start, start + plan.block):
            store(tile, k * POINT, load_point(tile, k * POINT) * factors[k])
        up = _up(tile, plan, INNER, start, then, up)
    _up(tile, plan, OUTER, ZERO, then, up)
