"""Magnifying and shifting an image."""

import numpy as np

from .filling import fill_holes

LOBES = 4  # of the Lanczos kernel


def resampled(image: np.ndarray, zoom: float, shift: np.ndarray) -> np.ndarray:
    """Magnify about the centre, and undo `shift`. What the hologram did not cover is NaN."""
    if zoom == 1 and not shift.any():
        return image
    from scipy.sparse import csr_array

    holes = ~np.isfinite(image)
    if holes.any():
        image = image.copy()
        fill_holes(image, holes)
    outside = []
    for axis, size in enumerate(holes.shape):
        centre = (size - 1) / 2
        source = (np.arange(size) + shift[axis] - centre) / zoom + centre
        scale = min(zoom, 1.0)  # shrinking needs a wider kernel
        taps = np.floor(source)[:, None] + np.arange(
            1 - (half := int(np.ceil(LOBES / scale))), half + 1
        )
        distance = (source[:, None] - taps) * scale
        kernel = np.sinc(distance) * np.sinc(np.clip(distance / LOBES, -1, 1))
        kernel /= kernel.sum(axis=1, keepdims=True)
        places = np.arange(size).repeat(2 * half), np.clip(taps, 0, size - 1).astype(int).ravel()
        matrix = csr_array((kernel.ravel().astype(np.float32), places), (size, size))
        image = np.ascontiguousarray((matrix @ image).T)
        holes = holes.take(np.clip(np.rint(source), 0, size - 1).astype(int), axis)
        outside.append(abs(source - centre) > size / 2)
    image[holes] = image[outside[0]] = image[:, outside[1]] = np.nan
    return image
