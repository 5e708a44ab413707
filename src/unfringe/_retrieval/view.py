"""One view's holograms: checked, and made ready for the methods."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._engines.arrays import is_foreign, namespace, real_array, to_numpy
from .._engines.protocol import Array, Engine, Shape
from .._errors import InputError, size_text
from .._findings import Finding, finding
from .._images.filling import fill_holes
from .._images.pixels import FEW_PIXELS, RAW_LEVEL, background_level, is_left_out
from .._physics.model import mean_fresnel
from .buffers import Buffer
from .choice import DRIFT
from .gaps import predict, with_gaps
from .level import Level
from .options import Options, count_mismatch
from .probe.illumination import Illumination
from .statistics import LEAST_INTENSITY, Statistics, measure

BORDER_DEPTH = 8  # pixels that are averaged to continue the border without its noise; empirical


@dataclass(frozen=True)
class View:
    holograms: Array  # (J, rows, cols), finite, with left-out pixels filled in
    weights: np.ndarray | None  # (1 or J, rows, cols), on the host
    contrast: Array  # holograms − 1 on the finest grid, with the margin filled in
    statistics: Statistics
    holes: np.ndarray | None = None  # flat indices of the pixels that are not finite, if many are
    findings: tuple[Finding, ...] = ()
    levels: Any = 1.0  # that each hologram was divided by, `(J, 1, 1)`
    earlier: Array | None = None  # a result under other options, on the finest grid
    illumination: Illumination | None = None


def as_stack(holograms: Any) -> Any:
    """Return `(J, rows, cols)`, still in the caller's array library."""
    if isinstance(holograms, np.ma.MaskedArray):
        values = real_array(holograms.filled(0), "holograms")
        holograms = values + np.where(holograms.mask, np.nan, 0)
    if isinstance(holograms, list | tuple) and holograms and all(map(is_foreign, holograms)):
        if len({(type(x), tuple(x.shape), str(x.device)) for x in holograms}) > 1:
            raise InputError("The holograms differ in shape or device. Give one regular array.")
        holograms = namespace(holograms[0]).stack(list(holograms))
    if not is_foreign(holograms):
        holograms = real_array(holograms, "holograms")
    elif namespace(holograms).isdtype(holograms.dtype, "complex floating"):
        raise InputError("holograms is complex. Give real numbers: intensities, not waves.")
    if holograms.ndim not in (2, 3):
        raise InputError(
            f"The holograms have shape {tuple(holograms.shape)}. Give (rows, cols) or "
            "(J, rows, cols), one view at a time."
        )
    return holograms[None, ...] if holograms.ndim == 2 else holograms


def _fill_margin(engine: Engine, image: Array, window: Shape) -> None:
    """Blend from each border of the window to the opposite one, across the periodic margin."""
    xp, (rows, cols) = engine.xp, window

    def rise(length: int) -> Array:
        return engine.asarray(np.sin(np.pi / 2 * (np.arange(length) + 0.5) / length) ** 2)

    if extra := image.shape[1] - cols:
        depth, weights = min(BORDER_DEPTH, cols), rise(extra)
        last = xp.mean(image[:rows, cols - depth : cols], axis=1, keepdims=True)
        first = xp.mean(image[:rows, :depth], axis=1, keepdims=True)
        for part in (slice(top, min(top + 128, rows)) for top in range(0, rows, 128)):
            image[part, cols:] = last[part, :] + (first - last)[part, :] * weights
    if extra := image.shape[0] - rows:
        depth = min(BORDER_DEPTH, rows)
        last = xp.mean(image[rows - depth : rows, :], axis=0)
        first = xp.mean(image[:depth, :], axis=0)
        blend = (first - last) * rise(extra)[:, None]
        blend += last
        image[rows:, :] = blend


def _flat_scale_errors(images: Array, means: np.ndarray, finest: Level) -> np.ndarray:
    """What a pure phase object's holograms must be divided by, since it conserves the light.

    A periodic model cannot fit a flat that is a per cent too dim, and so ignores that error. One
    with a margin would fit it by a lens as wide as the image. So the mean is set to 1, except for
    the light that the fringes at the border may have carried across it.
    """
    options, xp = finest.options, finest.engine.xp
    if options.factors.real.any() or finest.shape == options.shape or abs(means - 1).max() < DRIFT:
        return np.ones(len(means))
    zone = max(1, min(round(mean_fresnel(options.fresnel) ** -0.5), *options.shape))
    sides = images[:, :zone, :], images[:, -zone:, :], images[:, :, :zone], images[:, :, -zone:]
    contrast = np.mean(
        [to_numpy(xp.std(side / xp.mean(side), axis=(1, 2))) for side in sides], axis=0
    )
    carried = DRIFT + contrast * zone / min(options.shape)
    return 1 + (means - 1) * -np.expm1(-(((means - 1) / carried) ** 2))


def prepare_view(holograms: Any, finest: Level, buffer: Buffer, quiet: bool = False) -> View:
    """The view's `contrast` lies in `buffer`. NaN pixels are a finding, unless they are
    `prepare`'s or it is to be `quiet`.
    """
    engine, options = finest.engine, finest.options
    stack = as_stack(holograms)
    if stack.shape[0] != options.count:
        raise count_mismatch(stack.shape[0], options.count)
    if tuple(stack.shape[1:]) != options.shape:
        raise InputError(
            f"The holograms are {size_text(tuple(stack.shape[1:]))}, but this Retriever was set up "
            f"for {size_text(options.shape)}. Set up another for this size."
        )
    images, weights, holes = engine.asarray(stack), options.weights, None
    gaps, findings = list[int](), list[Finding]()
    means = _means(finest, images)
    if not np.isfinite(means).all() or (weights is not None and weights.min() == 0):
        unknown = _holes(engine, images)
        quiet = quiet or (isinstance(stack, np.ndarray) and bool(is_left_out(stack[unknown]).all()))
        gaps = with_gaps(unknown)
        weights, holes = _without_holes(unknown, options, quiet, gaps, findings)
        images = _filled(engine, images, weights == 0, gaps, options)
        means = _means(finest, images)
    if not means.min() > LEAST_INTENSITY:
        raise InputError(
            f"A hologram's mean is {means.min():.3g}. Give flat-corrected intensities, in which "
            "the empty beam is 1; not their logarithm, and with nothing subtracted."
        )
    levels = np.ones(len(means))
    if means.max() > RAW_LEVEL:
        levels = np.array([background_level(image) for image in to_numpy(images)])
        findings.append(finding("raw-counts", level=levels.max()))
        images, means = images / engine.asarray(levels[:, None, None]), means / levels
    if ((errors := _flat_scale_errors(images, means, finest)) != 1).any():
        images = images / engine.asarray(errors[:, None, None])
    contrast, (rows, cols) = buffer.on(finest, options.count), options.shape
    found: list[Statistics] = []  # `measure` runs beside the padding, as one more task

    def pad(j: int) -> None:
        if isinstance(contrast, np.ndarray):  # in one pass
            np.subtract(images[j], 1, out=contrast[j, :rows, :cols])
        else:
            contrast[j, :rows, :cols] = images[j, ...] - 1
        _fill_margin(engine, contrast[j, ...], options.shape)

    whole = images[:1, ...] if gaps else images
    engine.each(lambda k: pad(k - 1) if k else found.append(measure(whole)), options.count + 1)
    return View(
        images,
        weights,
        contrast,
        found[0],
        holes,
        tuple(findings),
        (levels * errors)[:, None, None],
    )


def _means(finest: Level, images: Array) -> np.ndarray:
    means, xp = np.zeros(images.shape[0]), finest.engine.xp

    def average(j: int) -> None:
        with np.errstate(invalid="ignore", over="ignore"):
            means[j] = float(xp.mean(xp.mean(images[j, ...], axis=0)))  # NumPy's fastest way

    finest.engine.each(average, len(means))
    return means


def _holes(engine: Engine, images: Array) -> np.ndarray:
    """Where `images` is not finite. From a device, only those pixels' places are fetched."""
    if isinstance(images, np.ndarray):
        return ~np.isfinite(images)
    holes = np.zeros(tuple(images.shape), bool)
    holes[tuple(map(to_numpy, engine.xp.nonzero(~engine.xp.isfinite(images))))] = True
    return holes


def _without_holes(
    holes: np.ndarray, options: Options, quiet: bool, gaps: list[int], findings: list[Finding]
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return weights that skip the holes, and their places if coarse grids need those."""
    weights = options.weights
    broken = holes if weights is None else holes & (weights > 0)
    counts = [np.count_nonzero(mask) for mask in broken]
    if any(2 * n > broken[0].size for j, n in enumerate(counts) if not (quiet and j in gaps)):
        raise InputError(
            f"Over half of a hologram's pixels are NaN or Inf ({max(counts)} of {broken[0].size}). "
            "Check the flat-field correction."
        )
    if any(counts):
        weights = (~broken).astype(options.dtype) if weights is None else weights * ~broken
        if not quiet:
            findings.append(finding("not-finite", count=sum(counts)))
    if weights is None:
        raise InputError("The holograms' values overflow. Give intensities near 1.")
    many = max(counts) >= FEW_PIXELS * broken[0].size
    return weights, np.flatnonzero(broken) if many else None


def _filled(
    engine: Engine, images: Array, holes: np.ndarray, gaps: list[int], options: Options
) -> Array:
    """A copy with smooth values in its holes. Thin holes are filled on the device."""
    holes, xp = np.broadcast_to(holes, tuple(images.shape)), engine.xp
    if not isinstance(images, np.ndarray):
        moves = [(shift, axis) for shift in (-1, 1) for axis in (1, 2)]
        count = sum(np.roll(~holes, *move).astype(np.uint8) for move in moves)
        if np.all(count, where=holes):
            known = engine.asarray(~holes) > 0
            values = xp.where(known, images, xp.zeros_like(images))
            first, *others = (xp.roll(values, shift, axis=axis) for shift, axis in moves)
            means = sum(others, first) / engine.asarray(np.maximum(count, 1))
            return xp.where(known, values, means)
    filled = to_numpy(images).copy()
    for j in sorted(set(range(len(filled))).difference(gaps)):
        fill_holes(filled[j], holes[j])
    if gaps:
        predict(filled, holes, gaps, options)
    return engine.asarray(filled)
