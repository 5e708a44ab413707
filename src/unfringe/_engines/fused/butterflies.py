"""Small DFTs on tuples of complex lanes."""

import math

from .compiling import inline
from .simd import Complex, times_i

Points = tuple[Complex, ...]

SIN_60, ROOT_HALF = math.sqrt(0.75), math.sqrt(0.5)
COS_72, SIN_72 = math.cos(0.4 * math.pi), math.sin(0.4 * math.pi)
COS_144, SIN_144 = math.cos(0.8 * math.pi), math.sin(0.8 * math.pi)


@inline
def dft3(x: Points) -> Points:
    both = x[1] + x[2]
    even, odd = x[0] - 0.5 * both, times_i(x[1] - x[2]) * SIN_60
    return x[0] + both, even - odd, even + odd


@inline
def dft4(x: Points) -> Points:
    a, b, c, d = x[0] + x[2], x[0] - x[2], x[1] + x[3], times_i(x[1] - x[3])
    return a + c, b - d, a - c, b + d


@inline
def dft5(x: Points) -> Points:
    a, b, c, d = x[1] + x[4], x[2] + x[3], x[1] - x[4], x[2] - x[3]
    even1, odd1 = x[0] + COS_72 * a + COS_144 * b, times_i(SIN_72 * c + SIN_144 * d)
    even2, odd2 = x[0] + COS_144 * a + COS_72 * b, times_i(SIN_144 * c - SIN_72 * d)
    return x[0] + a + b, even1 - odd1, even2 - odd2, even2 + odd2, even1 + odd1


@inline
def dft8(x: Points) -> Points:
    a, b, c, d = dft4((x[0], x[2], x[4], x[6]))
    e, f, g, h = dft4((x[1], x[3], x[5], x[7]))
    f, g, h = (f - times_i(f)) * ROOT_HALF, times_i(g), (h + times_i(h)) * ROOT_HALF
    return a + e, b + f, c - g, d - h, a - e, b - f, c + g, d + h


BUTTERFLIES = {3: dft3, 4: dft4, 5: dft5, 8: dft8}
