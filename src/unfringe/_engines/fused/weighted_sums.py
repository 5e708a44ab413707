"""Resampling an image of any size: each pixel is a weighted sum along columns, then along rows."""

from typing import NamedTuple

import numpy as np

from .compiling import kernel
from .launching import Launcher, strips
from .sharing import finish, jobs
from .simd import LANES, POINT, load, load_point, pair, splat, store, transpose


class Taps(NamedTuple):
    """Along one axis, output i is Σ_k weights[i, k]·input[places[i, k]]."""

    places: np.ndarray  # int64
    weights: np.ndarray  # float32


@kernel
def weighted_sums(
    counters: np.ndarray,
    tiles: np.ndarray,
    image: np.ndarray,
    down: Taps,
    across: Taps,
    out: np.ndarray,
) -> None:
    """A job is a strip of the output. It is turned in the cache, so that lanes are rows."""
    (rows, cols), width = out.shape, image.shape[1]
    lines, turned = tiles[0], tiles[1]
    whole, room = width // POINT * POINT, (max(width, cols) // LANES + 1) * LANES
    for strip in jobs(counters[0], (rows + LANES - 1) // LANES):
        count = min(LANES, rows - strip * LANES)
        for lane in range(count):
            places, weights = down.places[strip * LANES + lane], down.weights[strip * LANES + lane]
            for col in range(0, whole, POINT):
                value = splat(0.0) * 0j
                for k in range(len(places)):
                    value += weights[k] * load_point(image, places[k] * width + col)
                store(lines, lane * room + col, value)
            for col in range(whole, width):
                rest = np.float32(0)
                for k in range(len(places)):
                    rest += weights[k] * image[places[k], col]
                lines[lane * room + col] = rest
        for col in range(0, width, LANES):
            transpose(turned, col * LANES, LANES, lines, col, room)
        square = turned[room * LANES :]
        for first in range(0, cols, LANES):
            for col in range(first, min(first + LANES, cols), 2):  # two, to hide the sums' latency
                a = b = splat(0.0)
                for k in range(across.places.shape[1]):
                    other = min(col + 1, cols - 1)
                    a += across.weights[col, k] * load(turned, across.places[col, k] * LANES)
                    b += across.weights[other, k] * load(turned, across.places[other, k] * LANES)
                store(square, (col - first) * LANES, pair(a, b))
            transpose(lines, first, room, square, 0, LANES)
        for lane in range(count):
            line, target = lines[lane * room :], out[strip * LANES + lane]
            for col in range(cols):
                target[col] = line[col]
    finish(counters, 0)


def resample_into(out: np.ndarray, image: np.ndarray, down: Taps, across: Taps) -> None:
    """`out` is contiguous float32, with one row for each of `down` and one column for `across`."""
    image = np.require(image, np.float32, ["C", "W", "A"])
    line = LANES * strips(max(image.shape[1], out.shape[1]))
    Launcher().run(weighted_sums, image.size, line, image, down, across, out)
