"""Why a solver stopped."""

import enum


class Stop(enum.StrEnum):
    CLOSED_FORM = "closed form"  # there was nothing to iterate
    TOLERANCE = "tolerance"  # the stopping rule was met
    ROUNDING = "rounding"  # what is left to gain is below the precision of the numbers
    LINE_SEARCH = "line search"  # the gradient predicts a gain, but no step along it gives one
    MAX_ITER = "max_iter"

    @property
    def converged(self) -> bool:
        return self not in (Stop.LINE_SEARCH, Stop.MAX_ITER)


def after_failed_search(predicted: float, value: float, size: int) -> Stop:
    """`predicted` is the gain that the gradient predicts, for a sum of squares over `size` pixels.

    In float32 each residual is known to about 1e-6, so the sum is known to about this much.
    """
    error = 1e-5 * abs(value) + 2e-6 * (abs(value) * size) ** 0.5 + 1e-12 * size
    return Stop.ROUNDING if predicted <= error else Stop.LINE_SEARCH
