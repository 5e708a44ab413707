"""Lanczos interpolation: its taps, and magnifying and shifting an image with them."""

import math
from typing import Any

import numpy as np

from .filling import fill_holes

LOBES = 4  # for holograms, whose fringes reach nearly to the Nyquist frequency


def lanczos_taps(
    sources: np.ndarray, lobes: int, scale: float = 1.0, dtype: type = np.float32
) -> tuple[np.ndarray, np.ndarray]:
    """The pixels and weights, each `(len(sources), taps)`, that interpolate a line at `sources`.

    A `scale` below 1 widens the kernel, which then passes only that share of the band. The pixels
    are consecutive, and may lie outside the line.
    """
    half = math.ceil(lobes / scale)
    pixels = np.floor(sources).astype(np.int64)[:, None] + np.arange(1 - half, half + 1)
    distance = ((sources[:, None] - pixels) * scale).astype(dtype)
    kernel = np.sinc(distance) * np.sinc(np.clip(distance / lobes, -1, 1))
    return pixels, kernel / kernel.sum(1, keepdims=True)


def tap_matrix(pixels: np.ndarray, weights: np.ndarray, size: int) -> Any:
    """Taps as a sparse matrix, for a line of `size` pixels that goes on with its end values."""
    from scipy.sparse import csr_array

    kept = abs(weights) > 1e-6  # the sinc's zeros are not exact
    places = np.nonzero(kept)[0], pixels[kept].clip(0, size - 1)
    return csr_array((weights[kept].astype(np.float32), places), (len(pixels), size))


class Resampling:
    """Magnifies one image by `zoom`. The image's NaN pixels are filled in place."""

    def __init__(self, image: np.ndarray, zoom: float) -> None:
        self._image, self._zoom = image, zoom
        holes = None if math.isfinite(image.sum()) else ~np.isfinite(image)
        if holes is not None:
            fill_holes(image, holes)
        self._holes = holes

    def __call__(self, shift: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Magnify about the centre, and undo `shift`. What the image did not cover is NaN."""
        shape, holes = self._image.shape, self._holes
        out = np.empty(shape, np.float32) if out is None else out
        sources = [self._sources(np.arange(n) + s, n) for n, s in zip(shape, shift, strict=True)]
        if self._zoom == 1 and not shift.any():
            out[...] = self._image
        else:
            self._interpolate(out, sources, min(self._zoom, 1.0))
        if holes is not None:
            down, across = (np.rint(source).astype(int) for source in sources)
            out[holes.take(down, 0, mode="clip").take(across, 1, mode="clip")] = np.nan
        down, across = (abs(source - (len(source) - 1) / 2) > len(source) / 2 for source in sources)
        out[down] = out[:, across] = np.nan
        return out

    def reduced(self, shape: tuple[int, int]) -> np.ndarray:
        """Magnified, and smoothed to fewer pixels over the same area. It has no NaN."""
        steps = [size / count for size, count in zip(self._image.shape, shape, strict=True)]
        sources = [
            self._sources((np.arange(count) + 0.5) * step - 0.5, size)
            for size, count, step in zip(self._image.shape, shape, steps, strict=True)
        ]
        out = np.empty(shape, np.float32)
        self._interpolate(out, sources, min(self._zoom / max(steps), 1.0))
        return out

    def _sources(self, places: np.ndarray, size: int) -> np.ndarray:
        return (places - (size - 1) / 2) / self._zoom + (size - 1) / 2

    def _interpolate(self, out: np.ndarray, sources: list[np.ndarray], scale: float) -> None:
        from .._engines.fused.precompile import load_kernels
        from .._engines.fused.weighted_sums import Taps, resample_into

        load_kernels()
        taps = []
        for source, size in zip(sources, self._image.shape, strict=True):
            pixels, weights = lanczos_taps(source, LOBES, scale)
            taps.append(Taps(pixels.clip(0, size - 1), weights))
        resample_into(out, self._image, *taps)
