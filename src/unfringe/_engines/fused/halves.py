"""The three sweeps, cut at the detector: holograms come out, and slopes go back in.

The waves at the detector wait in the sheets between the two kernels.
"""

import numpy as np

from . import fft
from .compiling import kernel
from .exit_waves import Wave
from .prefetching import nothing
from .sharing import finish, jobs, wait_for
from .simd import LANES, POINT, im, load, load_point, re, store
from .sweeps import Convolution, sweep_adjoint, sweep_forward


@kernel
def to_the_detector(
    counters: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    across: Convolution,
    down: Convolution,
    out: np.ndarray,
) -> None:
    sweep_forward(counters[0], tiles, sheets, x, wave, across)
    wait_for(counters[0])
    count, rows, cols = out.shape
    for strip in jobs(counters[1], sheets.shape[1]):
        for j in range(count):
            tile, image = sheets[j, strip], out[j]
            fft.convolve(tile, down.transfer[j], down.plan, nothing(), nothing())
            for row in range(rows):
                scattered = load_point(tile, row * POINT)
                contrast = re(scattered) * (re(scattered) + 2.0) + im(scattered) * im(scattered)
                store(image, row * cols + strip * LANES, contrast)
    finish(counters, 1)


@kernel
def from_the_detector(
    counters: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    across: Convolution,
    down: Convolution,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    count, rows, cols = slopes.shape
    for strip in jobs(counters[0], sheets.shape[1]):
        for j in range(count):
            tile, image = sheets[j, strip], slopes[j]
            for row in range(rows):
                slope = 2.0 * load(image, row * cols + strip * LANES)
                store(tile, row * POINT, (load_point(tile, row * POINT) + (1 + 0j)) * slope)
            fft.convolve(tile, down.adjoint[j], down.plan, nothing(), nothing())
    wait_for(counters[0])
    sweep_adjoint(counters[1], tiles, sheets, x, wave, across, gradient)
    finish(counters, 1)
