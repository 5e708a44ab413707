"""Rows that a displaced view lacks, from the nearest views in angle that have them."""

import numpy as np

from .._images.resampling import is_seen
from .._physics.angles import Angles

LONGEST = 20.0, 12  # degrees and steps: a row that no view saw for longer than both is missing


class MissingRows:
    """For views of this `height`, in which the vertical `shifts` were undone."""

    def __init__(self, angles: Angles, shifts: np.ndarray, height: int) -> None:
        self._order, self._angles, self._step = angles.order, np.sort(angles.turned), angles.step
        self._seen = np.array([is_seen(height, shift) for shift in shifts[self._order]])

    def gaps(self) -> list[int]:
        """The rows that lack a wedge of angles."""
        ends = self._angles[0] - self._step, self._angles[-1] + self._step
        widest = [
            np.diff(np.r_[ends[0], self._angles[seen], ends[1]]).max() for seen in self._seen.T
        ]
        return np.flatnonzero(np.greater(widest, max(LONGEST[0], LONGEST[1] * self._step))).tolist()

    def fill(self, sinogram: np.ndarray, row: int) -> None:
        """In place."""
        seen = self._seen[:, row]
        if seen.any() and not seen.all():
            known = self._order[seen]
            places = np.interp(self._angles[~seen], self._angles[seen], range(len(known)))
            before, share = places.astype(int), (places % 1).astype("f4")[:, None]
            first, second = (sinogram[known.take(before + k, mode="clip")] for k in (0, 1))
            sinogram[self._order[~seen]] = (1 - share) * first + share * second
