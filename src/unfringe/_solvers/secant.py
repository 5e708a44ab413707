"""Preconditioned L-BFGS with one pair, for vectors that do not fit in memory.

It sees only inner products, and says how to combine the vectors. With g the gradient and M the
preconditioner, those are p = M·g, the p before it, and the last step s.
"""

from typing import NamedTuple

FIRST_SCALE = 0.5  # of the preconditioner, before any step has measured the curvature


class Products(NamedTuple):
    """Of the newest gradient."""

    filtered: float  # with p
    before: float = 0.0  # with the p before
    step: float = 0.0  # with s


class Direction(NamedTuple):
    """The factors on p, on the p before it and on s."""

    factors: tuple[float, float, float]
    slope: float  # its inner product with the gradient, which is negative
    scale: float  # of the preconditioner

    def shortened(self) -> "Direction":
        a, b, c = self.factors
        return Direction((a / 3, b / 3, c / 3), self.slope / 3, self.scale / 3)


def steepest(now: Products, scale: float = FIRST_SCALE) -> Direction:
    return Direction((-scale, 0.0, 0.0), -scale * now.filtered, scale)


def quasi_newton(now: Products, old: Products, slope: float, scale: float) -> Direction:
    """`slope` is the old gradient's product with s, and `scale` the last one."""
    sy, yp = now.step - slope, now.filtered - now.before
    yy = yp - now.before + old.filtered
    if not (sy > 0 and yy > 0):
        return steepest(now, scale)
    scale, alpha = sy / yy, now.step / sy
    beta = scale * (yp - alpha * yy) / sy
    factors = -scale * (1 - alpha), -scale * alpha, beta - alpha
    slope = sum(factor * product for factor, product in zip(factors, now, strict=True))
    return Direction(factors, slope, scale) if slope < 0 else steepest(now, scale)
