"""Rays that a displaced view lacks, from the nearest views in angle that have them."""

import numpy as np

from .._images.resampling import is_seen
from .._physics.angles import Angles

LONGEST = 20.0, 12  # degrees and steps: a row that no view saw for longer than both is missing


class MissingRays:
    """For views of `shape` in which `shifts`, `(views, 2)`, were undone."""

    def __init__(self, angles: Angles, shifts: np.ndarray, shape: tuple[int, ...]) -> None:
        self._order, self._angles, self._step = angles.order, np.sort(angles.turned), angles.step
        self._rows, self._cols = (
            np.array([is_seen(size, shift) for shift in shifts[self._order, k]])
            for k, size in enumerate(shape)
        )

    def gaps(self) -> list[int]:
        """The rows that lack a wedge of angles."""
        ends = self._angles[0] - self._step, self._angles[-1] + self._step
        widest = [
            np.diff(np.r_[ends[0], self._angles[seen], ends[1]]).max() for seen in self._rows.T
        ]
        return np.flatnonzero(np.greater(widest, max(LONGEST[0], LONGEST[1] * self._step))).tolist()

    def fill(self, sinogram: np.ndarray, row: int | None = None) -> None:
        """In place. Without a `row`, all views count as having seen it."""
        has_row = np.ones(len(sinogram), bool) if row is None else self._rows[:, row]
        if not has_row.any():
            return
        views, angles, seen = self._order[has_row], self._angles[has_row], self._cols[has_row]
        for side in (1, -1):
            edges = seen[:, ::side].argmax(axis=1)
            if edges.any():
                part = sinogram[:, ::side][:, : edges.max() + 1]
                part[views] = _continued(
                    part[views], seen[:, ::side][:, : part.shape[1]], edges, angles
                )
        if not has_row.all():
            before, after, share = (
                x[~has_row] for x in _neighbours(has_row[:, None], self._angles)
            )
            lines = (sinogram[self._order[near[:, 0]]] for near in (before, after))
            sinogram[self._order[~has_row]] = (1 - share) * next(lines) + share * next(lines)


def _continued(
    values: np.ndarray, seen: np.ndarray, edges: np.ndarray, angles: np.ndarray
) -> np.ndarray:
    """Before its edge each view goes on with the others' slopes. Their offsets may differ."""
    slopes, lacking = np.diff(values), np.arange(values.shape[1] - 1) < edges[:, None]
    before, after, share = _neighbours(seen[:, :-1], angles)
    first, second = (np.take_along_axis(slopes, near, axis=0) for near in (before, after))
    rise = ((first + share * (second - first)) * lacking)[:, ::-1].cumsum(axis=1)[:, ::-1]
    values[:, :-1] = np.where(
        lacking, np.take_along_axis(values, edges[:, None], 1) - rise, values[:, :-1]
    )
    return values


def _neighbours(seen: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, ...]:
    """For each view and column, the other views before and after it that saw that column, and the
    later one's share. If there is one only, it is both, and if there is none, the view is."""
    count, own = len(seen), np.arange(len(seen), dtype=np.int32)[:, None]
    before, after = np.full(seen.shape, -1, np.int32), np.full(seen.shape, count, np.int32)
    before[1:] = np.maximum.accumulate(np.where(seen, own, -1))[:-1]
    after[:-1] = np.minimum.accumulate(np.where(seen, own, count)[::-1])[::-1][1:]
    before = np.where(before >= 0, before, np.where(after < count, after, own))
    after = np.where(after < count, after, before)
    share = (angles[:, None] - angles[before]) / np.maximum(angles[after] - angles[before], 1e-9)
    return before, after, share.clip(0, 1).astype(np.float32)
