"""ADMM for total variation on a block, in two sweeps over memory for each step.

One sweep filters along the depth. The other takes each slice out of its plane, shrinks the
gradients and transforms it again, all in the cache.
"""

import threading

import numpy as np

from ..protocol import fast_length
from .compiling import inline, kernel
from .cosines import Axis, arranged, axis_of, filter_depth, from_plane, to_plane, transform_slices
from .elementary import inverse_root
from .launching import HALF, FusedWorkspace, addresses
from .simd import CONVERTS_HALVES, LANES, POINT, Real, if_less, load, splat, store

RELAXATION = 1.6  # within the usual 1.5 to 1.8; it saves a third of the steps
SCALE = 64.0  # of the stored slopes, so that float16 holds millions of times the noise


@inline
def _taken(u: Real, v: Real, w: Real, threshold: float) -> Real:
    """The share of this vector that shrinking takes off."""
    share = threshold * inverse_root(u * u + v * v + w * w + 1e-12, 2)
    return if_less(share, 1.0, share, 1.0)


@kernel
def shrink_gradients(
    planes: np.ndarray,
    slopes: np.ndarray,
    threshold: float,
    tiles: np.ndarray,
    axis: Axis,
    is_first: bool,
) -> None:
    """A step of ADMM in the form of Douglas and Rachford, for the x that has these `planes`.

    The `slopes` s are ∇x at first, and then move by RELAXATION·(∇x − z), where z is s shrunk by the
    `threshold`. The planes become those of ∇ᵀ(2z − s).
    """
    side, last = len(axis.turns), len(planes) - 1
    here, below, above, lines = tiles[3], tiles[4], tiles[5], tiles[6]
    behind, across, inside = lines[0:], lines[side:], lines[3 * side :]
    for k in range(side * side):
        above[k] = 0
    for k in range(side):
        inside[k] = k < side - 1
    across[LANES - 1] = 0
    from_plane(here, planes[0], tiles, axis, planes[min(1, last)])
    for z in range(last + 1):
        before = slopes[z]
        if z < last:
            from_plane(below, planes[z + 1], tiles, axis, before)
        for row in range(side):
            start, down = row * side, side * (row < side - 1)
            for col in range(0, side, LANES):
                at = start + col
                x = load(here, at)
                u = load(below, at) - x if z < last else splat(0.0)
                v = load(here, at + down) - x
                w = (load(here, at + 1) - x) * load(inside, col)
                if not is_first:
                    a, b = load(before, 3 * at) * SCALE, load(before, 3 * at + LANES) * SCALE
                    c = load(before, 3 * at + 2 * LANES) * SCALE
                    left = 1.0 - RELAXATION + RELAXATION * _taken(a, b, c, threshold)
                    u, v = RELAXATION * u + left * a, RELAXATION * v + left * b
                    w = RELAXATION * w + left * c
                store(before, 3 * at, u * (1 / SCALE))
                store(before, 3 * at + LANES, v * (1 / SCALE))
                store(before, 3 * at + 2 * LANES, w * (1 / SCALE))
                kept = 1.0 - 2.0 * _taken(u, v, w, threshold)
                u, v, w = u * kept, v * kept, w * kept
                pull = load(above, at) - u - v - w
                store(here, at, pull + load(behind, col) if row else pull)
                store(above, at, u)
                store(behind, col, v)
                store(across, col + LANES, w)
            for col in range(0, side, LANES):
                store(here, start + col, load(here, start + col) + load(across, col + LANES - 1))
        to_plane(planes[z], here, tiles, axis, planes[min(z + 2, last)])
        here, below = below, here


class TotalVariation:
    """For blocks of one `fitting` shape. Each thread that calls it keeps its own memory.

    From x = `from_data` ∗ block, each step makes that plus `from_gradients` ∗ ∇ᵀ(2z − s).
    All filters are given on the block's cosine transform.
    """

    def __init__(
        self, from_data: np.ndarray, from_gradients: np.ndarray, blend: list[np.ndarray]
    ) -> None:
        """`blend` is empty, or has a filter for the first x and one for the last."""
        self._shape, self._spaces = from_data.shape, dict[int, FusedWorkspace]()
        filters = map(arranged, (from_data, from_gradients, *blend))
        self._from_data, self._from_gradients, *self._blend = filters

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_spaces": {}}

    @staticmethod
    def fitting(shape: tuple[int, ...]) -> tuple[int, ...]:
        """The least shape that holds this one."""
        return fast_length(shape[0]), *[2 * fast_length(-(-max(shape[1:]) // 2))] * 2

    def __call__(self, block: np.ndarray, steps: int, threshold: float) -> np.ndarray | None:
        """x takes the place of the `block`. Return the sum of what the `blend` gives."""
        addresses([block], self.fitting(self._shape))  # which refuses any other
        room = self._spaces.setdefault(threading.get_ident(), FusedWorkspace()).buffer
        depth, side, _ = block.shape
        # The spare room keeps the planes from starting in the same cache sets.
        planes = room("planes", (depth, side * side + POINT))
        slopes = room("slopes", (depth, 3 * side * side >> CONVERTS_HALVES))
        slopes = slopes.view(HALF) if CONVERTS_HALVES else slopes
        offsets = room("offsets", self._from_data.shape)
        tiles = room("tiles", (7, max(side * side, depth * POINT) + POINT))
        wide, deep, slices = axis_of(side), axis_of(depth), block.reshape(depth, -1)
        transform_slices(planes, slices, tiles, wide, False)
        filter_depth(planes, self._from_data, offsets, tiles, deep, True)
        for step in range(steps):
            shrink_gradients(planes, slopes, threshold, tiles, wide, step == 0)
            filter_depth(planes, self._from_gradients, offsets, tiles, deep, False)
        transform_slices(planes, slices, tiles, wide, True)
        if not self._blend:
            return None
        offsets *= self._blend[0]
        filter_depth(planes, self._blend[1], offsets, tiles, deep, False)
        transform_slices(planes, offsets.reshape(depth, -1), tiles, wide, True)
        return offsets.reshape(block.shape)
