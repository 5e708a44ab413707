"""Whether the views show a cone beam's parallax, and in which sense.

What approaches the source is magnified. So at the column t from the axis and the row z from the
source's plane, everything moves by sense·z·t/R rows for each radian, whatever its depth. The rows'
mass must then change as their first moments say, in any range of angles.
"""

import numpy as np

from .._physics.angles import Angles
from .._physics.cone import Cone

TAPER = 0.4  # of the way to each side, over which a wide sample's mass fades in


def parallax(
    strips: np.ndarray, levers: np.ndarray, angles: Angles, cone: Cone
) -> tuple[float, float]:
    """Over that of this cone with a sense of 1, and its standard error.

    `strips` and `levers` are as for `RowMass`.
    """
    from scipy.ndimage import gaussian_filter1d

    order, rows, radius = (
        angles.order,
        np.arange(strips.shape[1]),
        1.5 * levers[-1] - levers[-2] / 2,
    )
    turn, blur = np.radians(angles.turned[order]), max(1.5, cone.spread(rows, radius).mean())
    window = np.sin(np.pi / 2 * np.minimum((1 - abs(levers) / radius) / TAPER, 1)) ** 2
    mass, moment = (
        (strips @ x.astype("f4"))[order].astype(float) for x in (window, window * levers)
    )

    def detail(values: np.ndarray) -> np.ndarray:
        return gaussian_filter1d(values, blur, axis=-1, order=1, mode="nearest")

    slope = detail(np.gradient(mass.mean(axis=0)))

    def changes(values: np.ndarray) -> np.ndarray:
        """But for each view's own vertical shift."""
        left = detail(values - values.mean(axis=0))
        return left - np.outer(left @ slope, slope) / (slope @ slope + 1e-300)

    def effect(moments: np.ndarray) -> np.ndarray:
        parts = moments * np.gradient(turn)[:, None]
        depths = (parts / 2 - parts.cumsum(axis=0)) / cone.source
        return changes((rows - cone.row) * np.gradient(depths, axis=1) - depths)

    # Neither the axis's column nor its tilt is known yet.
    unknown = [effect(mass), changes(np.gradient(moment, axis=1))]
    if not angles.missing_wedge(360):  # the mean moment is then of what stands still, as a holder
        unknown.append(effect(np.broadcast_to(moment.mean(axis=0), moment.shape)))
    others = np.linalg.qr(np.reshape(unknown, (len(unknown), -1)).T)[0]
    # The odd and the even views have their own noise.
    halves = (
        effect(moment[k::2].repeat(2, axis=0).take(range(len(turn)), 0, mode="clip"))
        for k in (0, 1)
    )
    seen, odd, even = (
        x - (others @ (x.ravel() @ others)).reshape(x.shape) for x in (changes(mass), *halves)
    )
    if (power := float(np.sum(odd * even))) <= 0:
        return 0.0, np.inf
    expected = (odd + even) / 2
    found = float(np.sum(seen * expected)) / power
    left = np.sum(seen * expected - found * odd * even, axis=0)
    blocks = [part.sum() for part in np.array_split(left, max(3, int(len(rows) / 3 / blur)))]
    error = float(np.linalg.norm(blocks)) / power
    return found, error if power > np.sum(expected**2) / 2 else np.inf
