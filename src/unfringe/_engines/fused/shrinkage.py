"""ADMM for total variation on a block, in two sweeps over memory for each step.

One sweep filters along the depth. The other takes each slice out of its plane, shrinks the
gradients and transforms it again, all in the cache.
"""

import threading

import numpy as np

from .compiling import kernel
from .cosines import Axis, arranged, axis_of, filter_depth, from_plane, to_plane, transform_slices
from .elementary import inverse_root
from .launching import HALF, aligned
from .simd import CONVERTS_HALVES, LANES, POINT, if_less, load, splat, store


@kernel
def shrink_gradients(
    planes: np.ndarray,
    dual: np.ndarray,
    threshold: float,
    tiles: np.ndarray,
    axis: Axis,
    is_first: bool,
) -> None:
    """Shrink ∇x + `dual` by `threshold`, where x has these `planes`. At first, `dual` counts as 0.

    What is taken off becomes the new `dual`, and the planes become those of ∇ᵀ(rest − dual).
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
        taken = dual[z]
        if z < last:
            from_plane(below, planes[z + 1], tiles, axis, taken)
        for row in range(side):
            start, down = row * side, side * (row < side - 1)
            for col in range(0, side, LANES):
                at = start + col
                x = load(here, at)
                u = load(below, at) - x if z < last else splat(0.0)
                v = load(here, at + down) - x
                w = (load(here, at + 1) - x) * load(inside, col)
                if not is_first:
                    u += load(taken, 3 * at)
                    v += load(taken, 3 * at + LANES)
                    w += load(taken, 3 * at + 2 * LANES)
                share = threshold * inverse_root(u * u + v * v + w * w + 1e-12)
                share = if_less(share, 1.0, share, 1.0)
                store(taken, 3 * at, u * share)
                store(taken, 3 * at + LANES, v * share)
                store(taken, 3 * at + 2 * LANES, w * share)
                kept = 1.0 - share - share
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
    """For blocks of one shape, whose sides are `fast_length`s and multiples of 32.

    From x = `from_data` ∗ block, each step makes that plus `from_gradients` ∗ ∇ᵀ(rest − dual).
    All filters are given on the block's cosine transform.
    """

    def __init__(
        self, from_data: np.ndarray, from_gradients: np.ndarray, blend: list[np.ndarray]
    ) -> None:
        """`blend` is empty, or has a filter for the first x and one for the last."""
        self._from_data, self._from_gradients, *self._blend = map(
            arranged, (from_data, from_gradients, *blend)
        )
        self._own = threading.local()

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_own": None}

    def __call__(self, block: np.ndarray, steps: int, threshold: float) -> np.ndarray | None:
        """x takes the place of the `block`. Return the sum of what the `blend` gives."""
        (depth, side, _), self._own = block.shape, self._own or threading.local()
        if not (own := vars(self._own)):
            # The spare room keeps the planes from starting in the same cache sets.
            own["planes"] = aligned((depth, side * side + POINT))
            own["dual"] = aligned((depth, 3 * side * side), HALF if CONVERTS_HALVES else np.float32)
            own["offsets"] = aligned(self._from_data.shape)
            own["tiles"] = aligned((7, max(side * side, depth * POINT) + POINT))
        planes, dual, offsets, tiles = own.values()
        wide, deep, slices = axis_of(side), axis_of(depth), block.reshape(depth, -1)
        transform_slices(planes, slices, tiles, wide, False)
        filter_depth(planes, self._from_data, offsets, tiles, deep, True)
        for step in range(steps):
            shrink_gradients(planes, dual, threshold, tiles, wide, step == 0)
            filter_depth(planes, self._from_gradients, offsets, tiles, deep, False)
        transform_slices(planes, slices, tiles, wide, True)
        if not self._blend:
            return None
        offsets *= self._blend[0]
        filter_depth(planes, self._blend[1], offsets, tiles, deep, False)
        transform_slices(planes, offsets.reshape(depth, -1), tiles, wide, True)
        return offsets.reshape(block.shape)
