"""Typical levels of an image, and binning."""

import numpy as np

RAW_LEVEL = 4.0  # no flat-corrected hologram is this bright on average
CACHED = 2**16  # pixels that stay in the cache through several operations
LEFT_OUT = np.uint32(0x7FC0_FADE).view(np.float32)  # a NaN that `prepare` has accounted for
FEW_PIXELS = 1e-3  # a smaller share of left-out pixels does not show in a result


def is_left_out(values: np.ndarray) -> np.ndarray:
    return values.astype(np.float32).view(np.uint32) == LEFT_OUT.view(np.uint32)


def quantile_of(values: np.ndarray, share: float) -> float:
    """Of the finite ones, or NaN. It is NumPy's, but with one partition, which is vectorised."""
    if not (values := values[np.isfinite(values)]).size:
        return np.nan
    values.partition(below := int(place := share * (values.size - 1)))
    low = float(values[below])
    return (
        low + (place - below) * (float(values[below + 1 :].min()) - low) if place > below else low
    )


def typical(image: np.ndarray, quantile: float = 0.5) -> float:
    """The median, or another quantile, of a sample of the finite pixels."""
    return quantile_of(image.ravel()[:: max(1, image.size // 20_000) | 1].copy(), quantile)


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
    # Mean shift, with a window of 2 %: about the unevenness of an empty beam.
    for _ in range(10 if level > 0 else 0):
        level = np.average(means, weights=np.exp(-(((means / level - 1) / 0.02) ** 2)) + 1e-30)
    return float(level)


def binned(image: np.ndarray, factor: int | tuple[int, int]) -> np.ndarray:
    """The mean of each block's finite pixels. Rows and columns that are left over are dropped."""
    down, across = (factor, factor) if isinstance(factor, int) else factor
    if down == across == 1:
        return image
    rows, cols = image.shape[0] // down, image.shape[1] // across

    image = image[: rows * down, : cols * across]
    bands = image.reshape(rows, down, -1).sum(axis=1, dtype=np.float32)
    if across > 8:
        means = bands.reshape(rows, cols, across).sum(axis=2) / (down * across)
    else:  # NumPy is slow along so short an axis
        means = sum((bands[:, k::across] for k in range(1, across)), bands[:, ::across]) / (
            down * across
        )
    if (holes := ~np.isfinite(means)).any():
        blocks = image.reshape(rows, down, cols, across).swapaxes(1, 2)[holes]
        known = np.isfinite(blocks)
        with np.errstate(invalid="ignore"):
            means[holes] = np.where(known, blocks, 0).sum(axis=(1, 2)) / known.sum(axis=(1, 2))
    return means


def thumbnail(image: np.ndarray, cells: int) -> np.ndarray:
    """Bin to about `cells` along each side."""
    return binned(image, (max(1, image.shape[0] // cells), max(1, image.shape[1] // cells)))


def running_median(lines: np.ndarray, width: int) -> np.ndarray:
    """Along the last axis, over an odd `width`. SciPy is fastest on one long line."""
    from scipy.ndimage import median_filter

    padded = np.pad(np.atleast_2d(lines), ((0, 0), (width // 2, width // 2)), "reflect")
    smooth = median_filter(padded.ravel(), width).reshape(padded.shape)
    return smooth[:, width // 2 : -(width // 2)].reshape(lines.shape)
