"""Magnifying and shifting an image."""

import math

import numpy as np

from .filling import fill_holes

LOBES = 4  # of the Lanczos kernel


class Resampling:
    """Of one image, which is taken over: its NaN pixels are filled in."""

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
        """Shrinking needs a kernel that is wider by 1/`scale`."""
        from .._engines.fused.precompile import load_kernels
        from .._engines.fused.weighted_sums import Taps, resample_into

        load_kernels()
        taps, half = [], math.ceil(LOBES / scale)
        for source, size in zip(sources, self._image.shape, strict=True):
            places = np.floor(source).astype(np.int64)[:, None] + np.arange(1 - half, half + 1)
            distance = ((source[:, None] - places) * scale).astype(np.float32)
            kernel = np.sinc(distance) * np.sinc(np.clip(distance / LOBES, -1, 1))
            taps.append(Taps(np.clip(places, 0, size - 1), kernel / kernel.sum(1, keepdims=True)))
        resample_into(out, self._image, *taps)
