"""In-place FFTs of the lines of a tile, for lengths made of 2, 3 and 5. Neither way scales.

Forwards is decimation in frequency: butterfly, then twiddle. Backwards undoes those stages in
reverse order, as the conjugate of twiddle, then butterfly.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .butterflies import BUTTERFLIES
from .compiling import routine
from .simd import POINT, gatherer, scatter, swapped, twiddled

L1_FLOATS = 4096  # half of a 32 KiB cache


class Plan(NamedTuple):
    stages: np.ndarray  # rows of (radix, span, first point, end point, first twiddle)
    twiddles: np.ndarray
    frequency: np.ndarray  # the frequency index that each point holds after `forward`
    point: np.ndarray  # the point that holds each frequency index


def _radices(length: int) -> list[int]:
    """Odd factors, then 4s. An 8 comes only last, without twiddles: with them, it needs more
    than AVX2's 16 registers and is slower than it saves."""
    radices = []
    for radix in (5, 3):
        while length % radix == 0:
            radices.append(radix)
            length //= radix
    twos = length.bit_length() - 1
    return [*radices, *[4] * (twos // 2 - 1), 8 if twos % 2 else 4]


@functools.cache
def plan(length: int) -> Plan:
    """Stages run depth first: once a block fits the L1 cache it is finished before the next."""
    radices = _radices(length)
    spans = [length // math.prod(radices[: k + 1]) for k in range(len(radices))]
    twiddles = [
        np.exp(
            -2j * np.pi * np.outer(np.arange(span), np.arange(1, radix)) / (radix * span)
        ).ravel()
        for radix, span in zip(radices, spans, strict=True)
    ]
    offsets = np.cumsum([0, *map(len, twiddles)])

    def schedule(depth: int, start: int, stop: int) -> list[tuple[int, ...]]:
        if depth == len(radices):
            return []
        stages: list[tuple[int, ...]] = [
            (radices[depth], spans[depth], start, stop, offsets[depth])
        ]
        block = spans[depth] if (stop - start) * POINT > L1_FLOATS else stop - start
        for first in range(start, stop, block):
            stages += schedule(depth + 1, first, first + block)
        return stages

    frequency = np.zeros(1, np.int64)
    for radix in reversed(radices):
        frequency = (np.arange(radix)[:, None] + radix * frequency).ravel()
    return Plan(
        np.array(schedule(0, 0, length), np.int64),
        np.concatenate(twiddles).astype(np.complex64),
        frequency,
        np.argsort(frequency),
    )


def _stage(radix: int, inverse: bool, last: bool = False) -> Callable[..., None]:
    butterfly, gather = BUTTERFLIES[radix], gatherer(radix)

    def run(tile: Any, span: int, start: int, stop: int, twiddles: Any, first: int) -> None:
        step = POINT if last else span * POINT
        for block in range(start * POINT, stop * POINT, radix * step):
            for k in range(1 if last else span):
                at, turn = block + k * POINT, first + k * (radix - 1)
                points = gather(tile, at, step)
                if inverse:  # exchanging real and imaginary parts conjugates, for free
                    points = swapped(points)
                    points = swapped(
                        butterfly(points if last else twiddled(points, twiddles, turn))
                    )
                else:
                    points = butterfly(points)
                    points = points if last else twiddled(points, twiddles, turn)
                scatter(tile, at, step, points)

    return routine(run)


def _transform(inverse: bool) -> Callable[[np.ndarray, Plan], None]:
    by_3, by_4, by_5 = (_stage(radix, inverse) for radix in (3, 4, 5))
    last_by_4, last_by_8 = (_stage(radix, inverse, last=True) for radix in (4, 8))

    def run(tile: np.ndarray, plan: Plan) -> None:
        stages, twiddles = plan.stages, plan.twiddles
        for index in range(len(stages)):
            k = len(stages) - 1 - index if inverse else index
            radix, span = stages[k, 0], stages[k, 1]
            arguments = (tile, span, stages[k, 2], stages[k, 3], twiddles, stages[k, 4])
            if radix == 8:
                last_by_8(*arguments)
            elif span == 1:
                last_by_4(*arguments)
            elif radix == 4:
                by_4(*arguments)
            elif radix == 5:
                by_5(*arguments)
            else:
                by_3(*arguments)

    return routine(run)


forward, backward = _transform(inverse=False), _transform(inverse=True)
