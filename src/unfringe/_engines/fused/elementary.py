"""Elementary functions on vector lanes, to float32 accuracy."""

import math

from ..protocol import LOG_AMPLITUDE
from .compiling import inline
from .simd import Complex, Real, if_less, pair, power_of_two, rough_inverse_root

LOG_MIN, LOG_MAX = LOG_AMPLITUDE
ROUNDER = 1.5 * 2**23  # adding it to a float32 pushes the fraction out of the mantissa
# Leading parts with few bits, whose whole multiples are exact.
PI_HEAD, LN2_HEAD = 3.140625, 0.693359375


@inline
def clip(x: Real, lower: float, upper: float) -> Real:
    x = if_less(x, lower, lower, x)
    return if_less(upper, x, upper, x)


@inline
def nearest_whole(x: Real) -> Real:
    return (x + ROUNDER) - ROUNDER


@inline
def inverse_root(x: Real, steps: int) -> Real:
    """Faster than a root and a division. Two of Newton's steps err by 5·10⁻⁶, and three round."""
    y, half = rough_inverse_root(x), 0.5 * x
    for _ in range(steps):
        y *= 1.5 - half * y * y
    return y


@inline
def amplitude_of(logarithm: Real) -> Real:
    """exp(x) = 2ᵏ·exp(r), by Taylor's series in r."""
    x = clip(logarithm, LOG_MIN, LOG_MAX)
    k = nearest_whole(x * (1 / math.log(2)))
    r = x - k * LN2_HEAD - k * (math.log(2) - LN2_HEAD)
    tail = 1 / 24 + r * (1 / 120 + r * (1 / 720 + r * (1 / 5040)))
    return power_of_two(k) * (1.0 + r * (1.0 + r * (1 / 2 + r * (1 / 6 + r * tail))))


@inline
def phasor(angle: Real) -> Complex:
    """exp(ix) = (−1)ᵏ·exp(ir) with |r| ≤ π/2, by Taylor's series in r."""
    k = nearest_whole(angle * (1 / math.pi))
    r = angle - k * PI_HEAD - k * (math.pi - PI_HEAD)
    odd = k - 2.0 * nearest_whole(0.5 * k)
    s = r * r
    sine = -1 / 5040 + s * (1 / 362880 - s * (1 / 39916800))
    sine = r * (1.0 + s * (-1 / 6 + s * (1 / 120 + s * sine)))
    cosine = -1 / 720 + s * (1 / 40320 + s * (-1 / 3628800 + s * (1 / 479001600)))
    cosine = 1.0 + s * (-1 / 2 + s * (1 / 24 + s * cosine))
    return pair(cosine, sine) * (1.0 - 2.0 * odd * odd)
