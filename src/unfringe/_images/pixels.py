"""Hot and dead pixels, typical levels, and binning."""

import numpy as np

Window = tuple[slice, slice]
WHOLE: Window = (slice(None), slice(None))
RAW_LEVEL = 4.0  # no flat-corrected hologram is this bright on average


def isolated_peaks(image: np.ndarray, above: float, ratio: float) -> tuple[np.ndarray, np.ndarray]:
    """The pixels over `above` that exceed all eight neighbours by `ratio`. No optics does that."""
    candidates = image > above
    candidates[1:] &= ~(image[1:] <= ratio * image[:-1])  # this alone leaves few
    rows, cols = np.divmod(np.flatnonzero(candidates), image.shape[1])
    for down, across in ((0, 1), (1, 0), (0, -1), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1)):
        near = (
            np.clip(rows + down, 0, len(image) - 1),
            np.clip(cols + across, 0, image.shape[1] - 1),
        )
        itself = (near[0] == rows) & (near[1] == cols)
        stands_out = itself | ~(image[rows, cols] <= ratio * image[near])
        rows, cols = rows[stands_out], cols[stands_out]
    return rows, cols


def typical(image: np.ndarray) -> float:
    """The median of a sample of the finite pixels."""
    sample = image.ravel()[:: max(1, image.size // 50_000) | 1]
    sample = sample[np.isfinite(sample)]
    return float(np.median(sample)) if sample.size else np.nan


def background_level(image: np.ndarray) -> float:
    """The empty beam's level in a raw image: the commonest among the brighter blocks' means."""
    blocks = (
        block
        for band in np.array_split(image, min(12, image.shape[0]))
        for block in np.array_split(band, min(12, image.shape[1]), axis=1)
    )
    parts = [good for block in blocks if (good := block[np.isfinite(block)]).size]
    means = np.array([part.mean(dtype=float) for part in parts] or [np.nan])
    level = np.quantile(means, 0.75, method="nearest")
    for _ in range(10 if level > 0 else 0):
        level = np.average(means, weights=np.exp(-(((means / level - 1) / 0.02) ** 2)) + 1e-30)
    return float(level)


def without_defects(flat: np.ndarray, dark: np.ndarray | None) -> np.ndarray:
    """A dark-corrected flat, with NaN at the pixels that are dead, weak or hot."""
    level = typical(flat)
    good = np.where(np.isfinite(flat) & (flat > max(1e-3 * level, 0)), flat, np.nan)
    defects = [isolated_peaks(good, 0, 1.6), isolated_peaks(1 / good, 0, 2.0)]
    if dark is not None:
        defects.append(isolated_peaks(dark, typical(dark) + 0.1 * level, 2.0))
    for defect in defects:
        good[defect] = np.nan
    return good


def binned(image: np.ndarray, factor: int | tuple[int, int]) -> np.ndarray:
    """The mean of each block's finite pixels. Rows and columns that are left over are dropped."""
    down, across = (factor, factor) if isinstance(factor, int) else factor
    if down == across == 1:
        return image
    rows, cols = image.shape[0] // down, image.shape[1] // across

    def sums(values: np.ndarray) -> np.ndarray:
        bands = values[: rows * down].reshape(rows, down, -1).sum(axis=1, dtype=np.float32)
        return bands[:, : cols * across].reshape(rows, cols, across).sum(axis=2)

    total = sums(image)
    if np.isfinite(total).all():
        return total / (down * across)
    known = np.isfinite(image)
    with np.errstate(invalid="ignore"):
        return sums(np.where(known, image, 0)) / sums(known)


def thumbnail(image: np.ndarray, cells: int) -> np.ndarray:
    """Bin to about `cells` along each side."""
    return binned(image, (max(1, image.shape[0] // cells), max(1, image.shape[1] // cells)))
