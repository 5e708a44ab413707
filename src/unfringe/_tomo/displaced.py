"""Views of a displaced sample, brought to where its record says that it was."""

import dataclasses
from typing import NamedTuple

import numpy as np

from .._images.stack import WHOLE, Dose, Window
from .integrals import LineIntegrals, Survey
from .missing_rays import MissingRays
from .straightening import straight_rows


class Movement(NamedTuple):
    """Of the sample, by its record. Both are `(views, 2)` in pixels."""

    known: np.ndarray
    unsigned: np.ndarray  # whose sign along each axis is still to be found


class CommonPart:
    """A stack of the part that all views show, or else of their middle half, which most do."""

    dtype = "float32"

    def __init__(self, integrals: LineIntegrals, positions: np.ndarray) -> None:
        self._integrals, self._positions = integrals, positions
        sizes = np.array(integrals.shape)
        self.corner = np.minimum(np.ceil(abs(positions).max(axis=0)), sizes // 4).astype(int)
        rows, cols = (sizes - 2 * self.corner).tolist()
        self.shape = rows, cols

    def __len__(self) -> int:
        return len(self._positions)

    def name(self, index: int) -> str:
        return f"view {index}"

    def dose(self, index: int) -> Dose:
        return Dose()

    def read(self, index: int, window: Window = WHOLE) -> np.ndarray:
        (top, left), (rows, cols) = self.corner, self.shape
        band = range(top, top + rows)[window[0]]
        image = straight_rows(self._integrals, index, band, 0.0, self._positions[index])
        return image[:, left : left + cols][:, window[1]]


def moved_back(survey: Survey, angles: np.ndarray, shifts: np.ndarray) -> Survey:
    """With each view's column means at the sample's columns."""
    places = np.arange(survey.columns.shape[1])
    pairs = zip(survey.columns, shifts[:, 1], strict=True)
    columns = np.array([np.interp(places + shift, places, line) for line, shift in pairs], "f4")
    MissingRays(angles, shifts, (1, len(places))).fill(columns)
    return dataclasses.replace(survey, columns=columns)
