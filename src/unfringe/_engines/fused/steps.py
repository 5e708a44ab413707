"""The pointwise work of a step of L-BFGS or ADMM, in as few passes over memory as it allows.

`protocol.Steps` says what each one computes. Images come as addresses, and a job is `ROWS` rows of
one unknown. Which pixels are free is worked out anew in each pass, since that is cheaper than
storing it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..protocol import BLEND_AT_BOUND, Box, Terms
from .compiling import inline, kernel
from .elementary import clip
from .launching import Launcher, address, addresses
from .sharing import finish, jobs
from .simd import LANES, Real, if_less, load, splat, store, total, unless_zero

ROWS = 16


class Region(NamedTuple):
    """A `Box`, and how the images are cut into jobs."""

    bounds: np.ndarray  # (2, Q)
    support: int
    pixels: int  # of one unknown
    cols: int


class Place(NamedTuple):
    """One job's part of a `Region`."""

    lower: float
    upper: float
    support: int  # shifted, so that the images' offsets serve


@inline
def _place(region: Region, job: int) -> Place:
    q = job * ROWS * region.cols // region.pixels
    support = region.support - 4 * q * region.pixels if region.support else 0
    return Place(region.bounds[0, q], region.bounds[1, q], support)


@inline
def _if_free(value: Real, x: Real, slope: Real, place: Place, at: int) -> Real:
    rising, falling = if_less(x, place.upper, value, 0.0), if_less(place.lower, x, value, 0.0)
    free = if_less(slope, 0.0, rising, falling)
    return unless_zero(load(place.support, at), free) if place.support else free


@inline
def _projected(x: Real, place: Place, at: int) -> Real:
    kept = clip(x, place.lower, place.upper)
    return kept * load(place.support, at) if place.support else kept


@inline
def _blend(x: Real, place: Place, ramp: float) -> Real:
    room = if_less(x - place.lower, place.upper - x, x - place.lower, place.upper - x)
    return clip(BLEND_AT_BOUND + room * ramp, 0.0, 1.0) if ramp else splat(1.0)


@inline
def _sum(start: Real, factors: np.ndarray, images: np.ndarray, at: int) -> Real:
    for k in range(len(images)):
        start += factors[k] * load(images[k], at)
    return start


@inline
def _dot(left: int, start: int, line: np.ndarray, cols: int) -> float:
    """Of a row that was just read, and so is in the cache."""
    part = splat(0.0)
    for at in range(0, cols, LANES):
        part += load(left, start + at) * load(line, at)
    return total(part)


@kernel
def remember(
    counters: np.ndarray,
    tiles: np.ndarray,
    region: Region,
    x: int,
    gradient: int,
    steps: np.ndarray,
    change: int,
    sums: np.ndarray,
) -> None:
    cols, step, frees, changes = region.cols, steps[-1], tiles[0], tiles[1]
    for job in jobs(counters[0], len(sums)):
        place = _place(region, job)
        for start in range(job * ROWS * cols, (job + 1) * ROWS * cols, cols):
            for at in range(start, start + cols, LANES):
                value, slope = load(x, at), load(gradient, at)
                changed = slope - load(change, at)
                store(step, at, value - load(step, at))
                store(change, at, changed)
                store(changes, at - start, changed)
                store(frees, at - start, _if_free(slope, value, slope, place, at))
            for k in range(len(steps)):
                sums[job, k, 0] += _dot(steps[k], start, frees, cols)
                sums[job, k, 1] += _dot(steps[k], start, changes, cols)
    finish(counters, 0)


@kernel
def before_filter(
    counters: np.ndarray,
    tiles: np.ndarray,
    region: Region,
    x: int,
    gradient: int,
    factors: np.ndarray,
    images: np.ndarray,
    ramp: float,
    out: np.ndarray,
) -> None:
    size = ROWS * region.cols
    for job in jobs(counters[0], out.size // size):
        place = _place(region, job)
        for at in range(job * size, (job + 1) * size, LANES):
            value, slope = load(x, at), load(gradient, at)
            weighted = _sum(slope, factors, images, at) * _blend(value, place, ramp)
            store(out, at, _if_free(weighted, value, slope, place, at))
    finish(counters, 0)


@kernel
def after_filter(
    counters: np.ndarray,
    tiles: np.ndarray,
    region: Region,
    x: int,
    gradient: int,
    factors: np.ndarray,
    images: np.ndarray,
    ramp: float,
    plain: float,
    out: np.ndarray,
    sums: np.ndarray,
) -> None:
    cols, line = region.cols, tiles[0]
    for job in jobs(counters[0], len(sums)):
        place = _place(region, job)
        for start in range(job * ROWS * cols, (job + 1) * ROWS * cols, cols):
            for at in range(start, start + cols, LANES):
                value, slope = load(x, at), load(gradient, at)
                blend, unfiltered = (_blend(value, place, ramp), _sum(slope, factors, images, at))
                mixed = blend * load(out, at) + (1.0 - blend * blend) * plain * unfiltered
                mixed = _if_free(mixed, value, slope, place, at)
                store(out, at, mixed)
                store(line, at - start, mixed)
            sums[job, 0] += _dot(gradient, start, line, cols)
            for k in range(len(images)):
                sums[job, 1 + k] += _dot(images[k], start, line, cols)
    finish(counters, 0)


@kernel
def move(
    counters: np.ndarray,
    tiles: np.ndarray,
    region: Region,
    x: int,
    gradient: int,
    factors: np.ndarray,
    images: np.ndarray,
    out: np.ndarray,
) -> None:
    size = ROWS * region.cols
    for job in jobs(counters[0], out.size // size):
        place = _place(region, job)
        for at in range(job * size, (job + 1) * size, LANES):
            value, step = load(x, at), _sum(splat(0.0), factors, images, at)
            moved = value + _if_free(step, value, load(gradient, at), place, at)
            store(out, at, _projected(moved, place, at))
    finish(counters, 0)


@kernel
def split(
    counters: np.ndarray,
    tiles: np.ndarray,
    region: Region,
    images: np.ndarray,
    momentum: float,
    sums: np.ndarray,
) -> None:
    filtered, offset, x, multiplier, old_x, old_multiplier = (
        images[0],
        images[1],
        images[2],
        images[3],
        images[4],
        images[5],
    )
    cols = region.cols
    for job in jobs(counters[0], len(sums)):
        place = _place(region, job)
        for start in range(job * ROWS * cols, (job + 1) * ROWS * cols, cols):
            primal = dual = size = splat(0.0)
            for at in range(start, start + cols, LANES):
                before, pull = load(x, at), load(multiplier, at)
                if momentum:
                    before += momentum * (before - load(old_x, at))
                    pull += momentum * (pull - load(old_multiplier, at))
                free = load(filtered, at) + load(offset, at)
                kept = _projected(free + pull, place, at)
                store(old_x, at, kept)
                store(old_multiplier, at, pull + (free - kept))
                primal += (free - kept) * (free - kept)
                dual += (kept - before) * (kept - before)
                size += kept * kept
            sums[job, 0] += total(primal)
            sums[job, 1] += total(dual)
            sums[job, 2] += total(size)
    finish(counters, 0)


class FusedSteps:
    def __init__(self, launcher: Launcher, box: Box, shape: tuple[int, ...]) -> None:
        bounds, (count, rows, cols) = np.array([box.lower, box.upper], np.float32), shape
        self._launcher, self._shape, self._box = launcher, shape, box  # which keeps the support
        self._region = Region(bounds, address(box.support), rows * cols, cols)
        self._jobs = count * rows // ROWS
        self._known: dict[int, tuple[int, np.ndarray]] = {}  # a solver's few images, by their id

    def remember(
        self, x: np.ndarray, gradient: np.ndarray, steps: Sequence[np.ndarray], change: np.ndarray
    ) -> np.ndarray:
        sums, at = np.zeros((self._jobs, len(steps), 2)), self._at(x, gradient, change, *steps)
        self._run(remember, len(at), at[0], at[1], at[3:], at[2], sums)
        return sums.sum(axis=0)

    def before_filter(
        self, out: np.ndarray, x: np.ndarray, gradient: np.ndarray, terms: Terms, ramp: float
    ) -> None:
        self._run(before_filter, 3 + len(terms), *self._at_terms(x, gradient, terms), ramp, out)

    def after_filter(
        self,
        out: np.ndarray,
        x: np.ndarray,
        gradient: np.ndarray,
        terms: Terms,
        ramp: float,
        plain: float,
    ) -> np.ndarray:
        sums, given = np.zeros((self._jobs, 1 + len(terms))), self._at_terms(x, gradient, terms)
        self._run(after_filter, 3 + len(terms), *given, ramp, plain, out, sums)
        return sums.sum(axis=0)

    def move(self, out: np.ndarray, x: np.ndarray, gradient: np.ndarray, terms: Terms) -> None:
        self._run(move, 3 + len(terms), *self._at_terms(x, gradient, terms), out)

    def split(
        self,
        filtered: np.ndarray,
        offset: np.ndarray,
        now: Sequence[np.ndarray],
        old: Sequence[np.ndarray],
        momentum: float,
    ) -> np.ndarray:
        sums = np.zeros((self._jobs, 3))
        self._run(split, 6, self._at(filtered, offset, *now, *old), float(momentum), sums)
        return sums.sum(axis=0)

    def _at(self, *images: np.ndarray) -> np.ndarray:
        for image in images:
            if id(image) not in self._known:
                self._known[id(image)] = addresses([image], self._shape)[0], image
        return np.array([self._known[id(image)][0] for image in images])

    def _at_terms(self, x: np.ndarray, gradient: np.ndarray, terms: Terms) -> tuple[object, ...]:
        at = self._at(x, gradient, *(image for _, image in terms))
        return at[0], at[1], np.array([factor for factor, _ in terms], np.float32), at[2:]

    def _run(self, work: Callable[..., None], images: int, *arguments: object) -> None:
        cols = self._region.cols
        floats = self._jobs * ROWS * cols * images // 4
        self._launcher.run(work, floats, cols // LANES, self._region, *arguments)
