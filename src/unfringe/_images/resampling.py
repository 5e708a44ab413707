"""Lanczos interpolation: its taps, and undistorting, magnifying and shifting an image."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .filling import fill_holes

LOBES = 4  # for holograms, whose fringes reach nearly to the Nyquist frequency
FRACTIONS = np.arange(257) / 256.0001  # of a pixel, to which a distorted place is rounded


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


def is_seen(size: int, shift: float, zoom: float = 1.0) -> np.ndarray:
    """Which pixels of a line an image covers, once it is magnified and its `shift` is undone."""
    return abs(_sources(np.arange(size) + shift, size, zoom) - (size - 1) / 2) <= size / 2


def _sources(places: np.ndarray, size: int, zoom: float) -> np.ndarray:
    return (places - (size - 1) / 2) / zoom + (size - 1) / 2


class Resampling:
    """Undoes one image's `distortion`, `(2, rows, cols)` in pixels, and magnifies it by `zoom`.

    The image's NaN pixels are filled in place.
    """

    def __init__(
        self, image: np.ndarray, zoom: float, distortion: np.ndarray | None = None
    ) -> None:
        self._image, self._zoom, self._distortion = image, zoom, distortion
        holes = None if math.isfinite(np.einsum("ij->", image)) else ~np.isfinite(image)
        if holes is not None:
            fill_holes(image, holes)
        self._holes = holes

    def __call__(self, shift: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
        """Magnify about the centre, and undo `shift`. What the image did not cover is NaN."""
        shape, holes, zoom = self._image.shape, self._holes, self._zoom
        out = np.empty(shape, np.float32) if out is None else out
        sources = [_sources(np.arange(n) + s, n, zoom) for n, s in zip(shape, shift, strict=True)]
        if self._distortion is not None:
            out[self._warp(out, sources, min(zoom, 1.0))] = np.nan
        elif zoom == 1 and not shift.any():
            out[...] = self._image
        else:
            self._interpolate(out, sources, min(zoom, 1.0))
        if holes is not None and self._distortion is None:
            down, across = (np.rint(source).astype(int) for source in sources)
            out[holes.take(down, 0, mode="clip").take(across, 1, mode="clip")] = np.nan
        down, across = (~is_seen(n, s, zoom) for n, s in zip(shape, shift, strict=True))
        out[down] = out[:, across] = np.nan
        return out

    def reduced(
        self, shape: tuple[int, int], shift: Sequence[float] | np.ndarray = (0, 0)
    ) -> np.ndarray:
        """The same, smoothed to fewer pixels over the same area. It has no NaN."""
        steps = [size / count for size, count in zip(self._image.shape, shape, strict=True)]
        sources = [
            _sources((np.arange(count) + 0.5) * step - 0.5 + move, size, self._zoom)
            for size, count, step, move in zip(self._image.shape, shape, steps, shift, strict=True)
        ]
        out = np.empty(shape, np.float32)
        resample = self._interpolate if self._distortion is None else self._warp
        resample(out, sources, min(self._zoom / max(steps), 1.0), 2)
        return out

    def _interpolate(
        self, out: np.ndarray, sources: list[np.ndarray], scale: float, lobes: int = LOBES
    ) -> None:
        from .._engines.kernels import Taps, load_kernels, resample_into

        load_kernels()
        taps = []
        for source, size in zip(sources, self._image.shape, strict=True):
            pixels, weights = lanczos_taps(source, lobes, scale)
            taps.append(Taps(pixels.clip(0, size - 1), weights))
        resample_into(out, self._image, *taps)

    def _warp(
        self, out: np.ndarray, sources: list[np.ndarray], scale: float, lobes: int = LOBES
    ) -> np.ndarray:
        """Return where `out` has no measured value."""
        from .._engines.kernels import warp

        table, lost = lanczos_taps(FRACTIONS, lobes, scale)[1], np.empty(out.shape, bool)
        holes = np.zeros(self._image.shape, bool) if self._holes is None else self._holes
        padded = np.pad(self._image, table.shape[1] // 2, "edge").ravel()
        warp(padded, holes, self._distortion, *sources, table, out, lost)
        return lost
