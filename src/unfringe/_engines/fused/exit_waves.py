"""The two ends of the misfit: from the unknowns to a tile of the exit wave, and back."""

from typing import NamedTuple

import numpy as np

from .compiling import inline, routine
from .elementary import amplitude_of, phasor
from .simd import LANES, POINT, Complex, conj, im, load, load_point, pair, re, store, transpose


class Wave(NamedTuple):
    factors: np.ndarray
    new: np.ndarray
    exponential: bool
    absorbing: bool
    probe: np.ndarray  # (J, 2, rows, cols), or empty
    probe_gradient: np.ndarray  # the same


@inline
def exit_wave(x: np.ndarray, at: int, wave: Wave, j: int) -> Complex:
    z = load(x, at) * wave.factors[j, 0]
    if x.shape[0] == 2:
        z += load(x, at + x.shape[1] * x.shape[2]) * wave.factors[j, 1]
    if not wave.exponential:
        return z
    return phasor(im(z)) * amplitude_of(re(z)) if wave.absorbing else phasor(im(z))


@inline
def probe_at(x: np.ndarray, at: int, wave: Wave, j: int) -> Complex:
    plane = x.shape[1] * x.shape[2]
    return pair(load(wave.probe, at + 2 * j * plane), load(wave.probe, at + (2 * j + 1) * plane))


@routine
def plain_strip(tile: np.ndarray, strip: int, x: np.ndarray, wave: Wave, j: int) -> None:
    cols = x.shape[2]
    for col in range(0, cols, LANES):
        to = col * POINT
        for lane in range(LANES):
            at = (strip * LANES + lane) * cols + col
            store(tile, to + lane * POINT, exit_wave(x, at, wave, j) - (1 + 0j))
        for part in range(to, to + POINT, LANES):
            transpose(tile, part, POINT, tile, part, POINT)


@routine
def lit_strip(tile: np.ndarray, strip: int, x: np.ndarray, wave: Wave, j: int) -> None:
    """Row by row, since three images' rows at once are more than the prefetcher follows."""
    cols = x.shape[2]
    for lane in range(LANES):
        for col in range(0, cols, LANES):
            at = (strip * LANES + lane) * cols + col
            lit = exit_wave(x, at, wave, j) * probe_at(x, at, wave, j)
            store(tile, (col + lane) * POINT, lit - (1 + 0j))
    for col in range(0, cols, LANES):
        for part in range(col * POINT, (col + 1) * POINT, LANES):
            transpose(tile, part, POINT, tile, part, POINT)


@routine
def chain_rule(
    gradient: np.ndarray, strip: int, tile: np.ndarray, x: np.ndarray, wave: Wave, j: int
) -> None:
    """Add Re(conj(∂wave/∂x_q)·tile) to a strip of each unknown's gradient."""
    rows, cols = x.shape[1:]
    for col in range(0, cols, LANES):
        for part in range(col * POINT, (col + 1) * POINT, LANES):
            transpose(tile, part, POINT, tile, part, POINT)
    for lane in range(LANES):
        for col in range(0, cols, LANES):
            at, back = (strip * LANES + lane) * cols + col, load_point(tile, (col + lane) * POINT)
            if wave.exponential:
                back *= conj(exit_wave(x, at, wave, j))
            if len(wave.probe_gradient):
                by_probe = back if wave.exponential else back * conj(exit_wave(x, at, wave, j))
                sums, to = wave.probe_gradient, at + 2 * j * rows * cols
                store(sums, to, load(sums, to) + re(by_probe))
                store(sums, to + rows * cols, load(sums, to + rows * cols) + im(by_probe))
            if len(wave.probe):
                back *= conj(probe_at(x, at, wave, j))
            for q in range(len(x)):
                factor, to = wave.factors[j, q], at + q * rows * cols
                store(
                    gradient,
                    to,
                    load(gradient, to) + factor.real * re(back) + factor.imag * im(back),
                )


@routine
def plain_chain_rule(
    gradient: np.ndarray, strip: int, tile: np.ndarray, x: np.ndarray, wave: Wave, j: int
) -> None:
    """The usual case, with few choices inside its loop: one unknown, in a beam that is known."""
    cols, factor, lit = x.shape[2], wave.factors[j, 0], len(wave.probe) > 0
    for col in range(0, cols, LANES):
        for part in range(col * POINT, (col + 1) * POINT, LANES):
            transpose(tile, part, POINT, tile, part, POINT)
        for lane in range(LANES):
            at, back = (strip * LANES + lane) * cols + col, load_point(tile, (col + lane) * POINT)
            value = load(x, at)
            if lit:
                back *= conj(probe_at(x, at, wave, j))
            slope = re(conj(phasor(value * factor.imag) * factor) * back)
            if factor.real:
                slope *= amplitude_of(value * factor.real)
            store(gradient, at, load(gradient, at) + slope)
