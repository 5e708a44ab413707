"""Small DFTs on the points of a tile, written out as straight-line vector code.

The functions here run while a kernel is being compiled: arithmetic on a `Value` emits instructions.
Points are loaded as late and stored as early as can be, since a large DFT fills the registers.
"""

import cmath
import math
from collections.abc import Callable, Iterator
from typing import Any

from numba import types

from .simd import Value, primitive

Points = Callable[[int], Value]

SIN_60 = math.sqrt(0.75)
COS_72, SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
COS_144, SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


def _dft2(a: Value, b: Value) -> list[Value]:
    return [a + b, a - b]


def _dft3(a: Value, b: Value, c: Value) -> list[Value]:
    both, odd = b + c, (b - c).times_i()
    even = a - both * 0.5
    return [a + both, even - odd * SIN_60, even + odd * SIN_60]


def _dft4(*x: Value) -> list[Value]:
    a, b, c, d = x[0] + x[2], x[0] - x[2], x[1] + x[3], (x[1] - x[3]).times_i()
    return [a + c, b - d, a - c, b + d]


def _dft5(*x: Value) -> list[Value]:
    a, b, c, d = x[1] + x[4], x[2] + x[3], x[1] - x[4], x[2] - x[3]
    even1, odd1 = x[0] + a * COS_72 + b * COS_144, (c * SIN_72 + d * SIN_144).times_i()
    even2, odd2 = x[0] + a * COS_144 + b * COS_72, (c * SIN_144 - d * SIN_72).times_i()
    return [x[0] + a + b, even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1]


_SMALL: dict[int, Callable[..., list[Value]]] = {2: _dft2, 3: _dft3, 4: _dft4, 5: _dft5}


def _turned(z: Value, k: int, length: int) -> Value:
    """z·exp(−2πi·k/length), with fewer operations at the multiples of 45°."""
    if 8 * k % length:
        return z * cmath.exp(-2j * math.pi * k / length)
    eighths = 8 * k // length
    for _ in range(-(eighths // 2) % 4):
        z = z.times_i()
    return (z - z.times_i()) * math.sqrt(0.5) if eighths % 2 else z


def dft(length: int, point: Points) -> Iterator[tuple[int, Value]]:
    """Yield each frequency with its value. A longer DFT is two rounds of the small ones."""
    if length in _SMALL:
        yield from enumerate(_SMALL[length](*map(point, range(length))))
        return
    inner = 3 if length % 4 else 4
    outer = length // inner
    parts = [_SMALL[inner](*map(point, range(n, length, outer))) for n in range(outer)]
    for k in range(inner):
        turned = (_turned(parts[n][k], n * k, length) for n in range(outer))
        for m, value in enumerate(_SMALL[outer](*turned)):
            yield k + inner * m, value


def butterfly(radix: int, inverse: bool, twiddled: bool) -> Any:
    """Return `f(tile, at, step, twiddles, first)`, which transforms `radix` evenly spaced points.

    Forwards, all but the first are then multiplied by the twiddles from `first` on. The inverse is
    the adjoint of that: exchanging real and imaginary parts conjugates, for free.
    """

    def emit(builder: Any, tile: Any, at: Any, step: Any, twiddles: Any, first: Any) -> None:
        def place(k: int) -> Any:
            return builder.add(at, builder.mul(step, step.type(k)))

        def twiddle(z: Value, k: int) -> Value:
            return z * Value.spread(builder, twiddles, first, k - 1) if twiddled and k else z

        def point(k: int) -> Value:
            z = Value.load(builder, tile, place(k))
            return twiddle(z.swapped(), k) if inverse else z

        for k, z in dft(radix, point):
            (z.swapped() if inverse else twiddle(z, k)).store(tile, place(k))

    return primitive(types.void)(emit)
