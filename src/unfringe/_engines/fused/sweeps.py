"""The misfit and its gradient in three sweeps over memory.

The propagator is a convolution along rows times one along columns. So:

1. Along rows: form the exit wave, and propagate it to each detector.
2. Along columns: propagate, compare with the hologram, and propagate the residual back.
3. Along rows: propagate back, add up the holograms, and apply the chain rule.

Columns of the margin are dropped after the first sweep, since nothing measured them. Waves and
holograms are stored minus the empty beam's 1, so that faint ones keep their digits.
"""

from typing import NamedTuple

import numpy as np

from ..protocol import INTENSITY_EPSILON
from . import fft
from .compiling import kernel, routine
from .exit_waves import Wave, chain_rule, lit_strip, plain_chain_rule, plain_strip
from .prefetching import nothing, rows_of, stretch
from .sharing import finish, jobs, wait_for
from .sheets import read_rows, write_rows
from .simd import LANES, POINT, if_less, im, load, load_point, re, splat, sqrt, store, total


class Measured(NamedTuple):
    data: np.ndarray  # (J, strips, rows, LANES)
    weights: np.ndarray  # the same, but the first hologram or strip may stand for several
    amplitude: bool


class Convolution(NamedTuple):
    plan: fft.Plan
    transfer: np.ndarray  # (J, length), in the plan's order and with the inverse FFT's scale
    adjoint: np.ndarray  # its conjugate


@routine
def clear(tile: np.ndarray, start: int, stop: int) -> None:
    for at in range(start * POINT, stop * POINT, LANES):
        store(tile, at, splat(0.0))


@routine
def sweep_forward(
    counter: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    along: Convolution,
) -> None:
    spectrum, tile, size = tiles[0], tiles[1], LANES * x.shape[2]
    for strip in jobs(counter, x.shape[1] // LANES):
        following = stretch(x, (strip + 1) * size, size)
        for j in range(len(sheets)):
            target = rows_of(sheets, j, strip)
            if wave.new[j]:
                if len(wave.probe):
                    lit_strip(spectrum, strip, x, wave, j)
                else:
                    plain_strip(spectrum, strip, x, wave, j)
                if j + 1 == len(sheets) or wave.new[j + 1]:
                    fft.convolve(spectrum, along.transfer[j], along.plan, target, following)
                    write_rows(sheets[j], strip, spectrum)
                    continue
                fft.forward(spectrum, along.plan, following)
            fft.backward_from(tile, spectrum, along.transfer[j], along.plan, target)
            write_rows(sheets[j], strip, tile)


@routine
def compare(tile: np.ndarray, data: np.ndarray, weights: np.ndarray, amplitude: bool) -> float:
    """Return the misfit of the waves in `tile`, and replace them by its derivative."""
    value = 0.0
    for first in range(0, len(data), 32):
        squares = splat(0.0)
        for row in range(first, min(first + 32, len(data))):
            scattered, measured = load_point(tile, row * POINT), load(data, row * LANES)
            wave, slope = scattered + (1 + 0j), splat(4.0)
            residual = re(scattered) * (re(wave) + 1.0) + im(wave) * im(wave) - measured
            if amplitude:
                model = sqrt(re(wave) * re(wave) + im(wave) * im(wave) + INTENSITY_EPSILON)
                residual = model - sqrt(if_less(measured, -1.0, 0.0, measured + 1.0))
                slope = 2.0 / model
            weighted = residual * load(weights, row * LANES)
            squares += weighted * residual
            store(tile, row * POINT, wave * (slope * weighted))
        value += total(squares)
    return value


@routine
def copy(target: np.ndarray, source: np.ndarray, points: int) -> None:
    for at in range(0, points * POINT, POINT):
        store(target, at, load_point(source, at))


@routine
def sweep_detector(
    counter: np.ndarray,
    tile: np.ndarray,
    sheets: np.ndarray,
    along: Convolution,
    measured: Measured,
    values: np.ndarray,
    back: bool,
) -> None:
    (count, blocks, room), length = sheets.shape, along.transfer.shape[1]
    for strip in jobs(counter, blocks):
        for j in range(count):
            data, weights = measured.data[j, strip], measured.weights[j % len(measured.weights)]
            weights = weights[max(strip - blocks + len(weights), 0)]
            after = (j + 1) * blocks + strip if j + 1 < count else strip + 1
            following = stretch(sheets, after * room, length * POINT)
            wanted = stretch(data, 0, data.size), stretch(weights, 0, weights.size)
            copy(tile, sheets[j, strip], length)
            fft.convolve(tile, along.transfer[j], along.plan, *wanted)
            values[j, strip] = compare(tile, data, weights, measured.amplitude)
            if back:
                clear(tile, len(data), length)
                fft.convolve(tile, along.adjoint[j], along.plan, following, nothing())
                copy(sheets[j, strip], tile, length)


@routine
def sweep_adjoint(
    counter: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    along: Convolution,
    gradient: np.ndarray,
) -> None:
    spectrum, tile, size = tiles[0], tiles[1], LANES * x.shape[2]
    for strip in jobs(counter, x.shape[1] // LANES):
        for j in range(len(sheets)):
            line, last = spectrum if wave.new[j] else tile, j + 1 == len(sheets)
            read_rows(line, sheets[j], strip)
            clear(line, sheets.shape[1] * LANES, x.shape[2])
            following = rows_of(sheets, 0, strip + 1) if last else rows_of(sheets, j + 1, strip)
            fft.forward_into(spectrum, line, along.adjoint[j], along.plan, following)
            if last or wave.new[j + 1]:
                fft.backward(spectrum, along.plan, stretch(gradient, strip * size, size))
                if len(x) == 1 and wave.exponential and not len(wave.probe_gradient):
                    plain_chain_rule(gradient, strip, spectrum, x, wave, j)
                else:
                    chain_rule(gradient, strip, spectrum, x, wave, j)


@kernel
def three_sweeps(
    counters: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    across: Convolution,
    down: Convolution,
    measured: Measured,
    values: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """`gradient` is empty if only the value is wanted."""
    sweep_forward(counters[0], tiles, sheets, x, wave, across)
    wait_for(counters[0])
    sweep_detector(counters[1], tiles[0], sheets, down, measured, values, len(gradient) > 0)
    wait_for(counters[1])
    if len(gradient):
        sweep_adjoint(counters[2], tiles, sheets, x, wave, across, gradient)
    finish(counters, 2)
