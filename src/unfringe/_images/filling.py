"""Smooth values for pixels that were not measured: the margin, and holes."""

import numpy as np


def continued(images: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    """Extend `(..., rows, cols)` to the periodic grid by repeating the nearest border pixel."""
    for axis, length in zip((-2, -1), grid, strict=True):
        size, index = images.shape[axis], np.arange(length)
        images = images.take(
            np.where(index < (size + length) // 2, np.minimum(index, size - 1), 0), axis
        )
    return images


def fill_holes(image: np.ndarray, holes: np.ndarray) -> None:
    """Give lone pixels their neighbours' mean, and larger holes that of ever wider surroundings."""
    rows, cols = np.divmod(np.flatnonzero(holes), image.shape[1])
    image[rows, cols] = 0
    total, count = np.zeros(len(rows)), np.zeros(len(rows))
    for down, across in ((-1, 0), (1, 0), (0, -1), (0, 1)):
        near = (
            np.clip(rows + down, 0, len(image) - 1),
            np.clip(cols + across, 0, image.shape[1] - 1),
        )
        total += image[near]
        count += ~holes[near]
    image[rows, cols] = total / np.maximum(count, 1)
    deep = rows[count == 0], cols[count == 0]
    if deep[0].size:
        known = np.ones(image.shape, np.uint8)
        known[deep] = 0
        image[deep] = _from_coarser(image, known, deep)


def _from_coarser(sums: np.ndarray, known: np.ndarray, at: tuple[np.ndarray, ...]) -> np.ndarray:
    """Interpolate at the pixels `at` in an image binned by 2, whose own holes are filled alike."""
    from scipy.ndimage import map_coordinates

    if sums.size == 1:
        return np.ones(len(at[0]))  # nothing was measured: the empty beam

    def binned(image: np.ndarray) -> np.ndarray:
        if any(size % 2 for size in image.shape):
            image = np.pad(image, [(0, size % 2) for size in image.shape])
        pairs = image[::2] + image[1::2]
        return np.add(pairs[:, ::2], pairs[:, 1::2], dtype=sums.dtype)

    sums, known = binned(sums), binned(known)
    mean, empty = sums / np.maximum(known, 1), np.divmod(np.flatnonzero(known == 0), sums.shape[1])
    if empty[0].size:
        mean[empty] = _from_coarser(sums, known, empty)
    return map_coordinates(mean, [(index - 0.5) / 2 for index in at], order=1, mode="nearest")
