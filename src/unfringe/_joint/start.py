"""The volume that a fit starts from, in the fit's own units and width."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from .._tomo.backprojection import BackProjection
from .._tomo.circle import outside_the_circle
from .._tomo.slicer import Slicer, Slicing, slices_of
from .model import SLAB


class Start:
    """`treated` makes the slices as `run` would give them, and `plain` back-projects them."""

    def __init__(self, plain: Slicer, treated: Slicing, handles: Any) -> None:
        self._plain, self._treated, self.handles, plan = plain, treated, handles, plain.plan
        self.height = math.lcm(treated.height, SLAB)
        # A sample that leaves the field gets room on all sides, as far as its views fade out.
        self.rim = 0 if plan.has_air else plain.size // 2
        if plan.cone:
            self.rim = min(self.rim, int(plan.cone.source - plain.size - 2) // 2)
        self.size, self.memory = plain.size + 2 * self.rim, treated.memory
        # From the fit's values to the slices'.
        self.scale = float(-plan.scale * np.cos(np.radians(plan.tilt)))

    def slabs(self, rows: range) -> Iterator[tuple[int, np.ndarray]]:
        """Each with its first row. `rows` begin at a slab's, and rows beyond them are 0."""
        images, rim = slices_of(self._treated, rows), self.rim
        inside = ~outside_the_circle(self._plain.size)
        for first in rows[::SLAB]:
            slab, own = (
                np.zeros((SLAB, self.size, self.size), "f4"),
                rows[first - rows.start :][:SLAB],
            )
            if rim:
                slab[: len(own)] = self._widened(own)
            for image in slab[: len(own)]:
                middle = image[rim : self.size - rim, rim : self.size - rim]
                np.divide(next(images), self.scale, out=middle, where=inside)
            yield first, slab

    def _widened(self, rows: range) -> np.ndarray:
        """The back-projection continues the views in the same way, and keeps only the middle."""
        plain, plan = self._plain, self._plain.plan
        beam = self.rim, plan.cone, plain.count
        back_project = BackProjection(plan.angles, plan.axis, plain.width, "hann", -1.0, *beam)
        return back_project(plain.sinograms(back_project.rows_of(rows)), rows)
