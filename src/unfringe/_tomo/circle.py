"""The circle within which a slice is known."""

import functools

import numpy as np


@functools.lru_cache(2)
def outside_the_circle(size: int) -> np.ndarray:
    """All callers share it."""
    offsets = np.arange(size) - (size - 1) / 2
    return np.hypot(offsets[:, None], offsets) > size / 2


def beyond_the_circle(image: np.ndarray) -> np.ndarray:
    """Fill a slice's corners from its rim, so that a filter sees no edge there."""
    corners, rim = _nearest_on_the_rim(len(image))
    image = np.ascontiguousarray(image)
    image.ravel()[corners] = image.ravel()[rim]
    return image


@functools.lru_cache(1)
def _nearest_on_the_rim(size: int) -> tuple[np.ndarray, np.ndarray]:
    places, middle = np.nonzero(outside_the_circle(size)), (size - 1) / 2
    offsets = np.array(places) - middle
    rim = np.rint(middle + offsets * max(size / 2 - 2, 0) / np.hypot(*offsets)).astype(int)
    return np.ravel_multi_index(places, (size, size)), np.ravel_multi_index(
        tuple(rim), (size, size)
    )
