"""A cone beam's opposite views, made into the mirror images that a parallel beam's are."""

import contextlib
import functools
from collections.abc import Callable

import numpy as np

from .._errors import InputError
from .._physics.angles import Angles
from .._physics.cone import Cone
from . import axis

PAIRS = 4  # of a full turn, since each view is gathered from many


class Rebinned:
    """Each column comes from the view in which its rays run at the wanted angle. Without a `cone`,
    the views are left as they are.

    Opposite rays still cross each other on their way up or down, so rows are blurred by as much.
    A half turn has opposite rays only for one half of its first view, and the other of its last.
    """

    def __init__(
        self,
        view: Callable[[int], np.ndarray],
        shape: tuple[int, int],
        angles: Angles,
        cone: Cone | None,
    ) -> None:
        self._view, self._shape, self._all, self._cone = view, shape, angles, cone
        self._views, self._cut, self.angles = np.arange(len(angles)), 0, angles
        self.whole = view
        if cone is None:
            return
        self._fan, self.whole = cone.fan(np.arange(shape[1])), functools.cache(self._whole)
        if angles.missing_wedge(360):
            most = abs(self._fan).max()
            inwards = np.clip((angles.span - 180) / 2, 0, most)
            spare = np.minimum(angles.turned, angles.turned.max() - angles.turned)
            self._views = np.flatnonzero(spare >= inwards - angles.step)
            self._cut, self.angles = int(shape[1] / 2 * (1 - inwards / most)), angles[self._views]

    def column(self, details: bool = False) -> float:
        def find(read: Callable[[int], np.ndarray]) -> float:
            seen = (lambda k: axis.details_of(read(k))) if details else read
            return axis.find_axis(seen, self.angles, self._most)

        with contextlib.suppress(InputError):  # that half may be empty
            if self._cut:
                return round(find(self._part(self.whole)) + self._cut / 2, 2)
        return find(self.whole)

    def tilt(self) -> float:
        return axis.find_tilt(self._part(self.whole), self.angles, self._most)

    def mismatch(self) -> float:
        """Of opposite views and of their details."""
        return float(np.prod(axis.mismatches(self._part(self.whole), self.angles, PAIRS)) ** 0.5)

    @property
    def _most(self) -> int:
        return PAIRS if self._cone else axis.MOST_PAIRS

    def _part(self, read: Callable[[int], np.ndarray]) -> Callable[[int], np.ndarray]:
        def part(k: int) -> np.ndarray:
            is_left = (self._all.turned[self._views[k]] < self._all.span / 2) == (self._fan[0] < 0)
            return read(k)[:, : -self._cut] if is_left else read(k)[:, self._cut :]

        return part if self._cut else read

    @functools.cached_property
    def _blur(self) -> np.ndarray:
        from scipy import sparse

        assert self._cone is not None
        rows = np.arange(self._shape[0], dtype=np.float32)
        away = (rows - rows[:, None]) / (self._cone.spread(rows, self._shape[1] / 2)[:, None] + 0.1)
        bells = np.exp(-(away**2)) * (abs(away) < 2.5)
        return sparse.csr_array(bells / bells.sum(axis=1, keepdims=True), dtype=np.float32)

    def _whole(self, k: int) -> np.ndarray:
        order, turned = self._all.order, np.sort(self._all.turned)
        wanted = self._all.turned[self._views[k]] - self._fan
        if not self._all.missing_wedge(360):
            order, turned, wanted = np.r_[order, order[0]], np.r_[turned, 360], wanted % 360
        places, out = np.interp(wanted, turned, range(len(turned))), np.zeros(self._shape, "f4")
        for place in np.unique([np.floor(places), np.ceil(places)]).astype(int):
            columns = np.flatnonzero((shares := 1 - abs(places - place)) > 0)
            out[:, columns] += self._view(order[place])[:, columns] * shares[columns].astype("f4")
        return self._blur @ out
