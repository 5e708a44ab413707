"""δ's level in an interior scan, from the medium that most of it consists of."""

from collections.abc import Sequence

import numpy as np

from .circle import outside_the_circle
from .slicer import Slab, Slicing, slices_of


def usual_value(slicer: Slicing, rows: Sequence[int]) -> float:
    """The median within the slices' circle."""
    inside = ~outside_the_circle(slicer.size)
    return float(np.median([image[inside] for image in slices_of(slicer, rows)]))


class Rescaled:
    """Another's slices, with a constant added within their circle, and then times a factor."""

    def __init__(self, slicer: Slicing, constant: float, factor: float) -> None:
        self._slicer, self._constant, self._factor = slicer, np.float32(constant), factor
        self.size, self.height, self.memory = slicer.size, slicer.height, slicer.memory

    def slab(self, row: int) -> Slab:
        return self._slicer.slab(row)

    def slices(self, slab: Slab, rows: Sequence[int]) -> list[np.ndarray]:
        more = self._constant * ~outside_the_circle(self.size)
        return [(image + more) * self._factor for image in self._slicer.slices(slab, rows)]
