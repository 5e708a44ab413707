"""The misfit and its gradient in three sweeps over memory.

The propagator is a convolution along rows times one along columns. So:

1. Along rows: form the exit wave, and propagate it to each detector.
2. Along columns: propagate, compare with the hologram, and propagate the residual back.
3. Along rows: propagate back, add up the holograms, and apply the chain rule.

Columns of the margin are dropped after the first sweep, since nothing measured them. Waves and
holograms are stored less the empty beam's 1, so that faint ones keep their digits.
"""

import math
from typing import NamedTuple

import numpy as np

from ..protocol import DARKNESS, WaveModel
from . import fft
from .compiling import inline, kernel, routine
from .elementary import amplitude_of, phasor
from .launching import HALF, Launcher, aligned, strips
from .prefetching import nothing, rows_of, stretch
from .sharing import finish, jobs, likely_next, wait_for
from .sheets import read_rows, write_rows
from .simd import (
    CONVERTS_HALVES,
    LANES,
    POINT,
    Complex,
    conj,
    if_less,
    im,
    load,
    load_point,
    pair,
    re,
    splat,
    sqrt,
    store,
    total,
    transpose,
)

LARGE = 2**18  # pixels; a smaller grid stays near the processor anyway


class Wave(NamedTuple):
    factors: np.ndarray
    new: np.ndarray
    exponential: bool
    absorbing: bool
    probe: np.ndarray  # (J, 2, rows, cols), or empty
    probe_gradient: np.ndarray  # the same


class Measured(NamedTuple):
    data: np.ndarray  # (J, strips, rows, LANES)
    weights: np.ndarray  # the same, but the first hologram or strip may stand for several
    amplitude: bool


class Convolution(NamedTuple):
    plan: fft.Plan
    transfer: np.ndarray  # (J, length), in the plan's order and with the inverse FFT's scale
    adjoint: np.ndarray  # its conjugate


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
def clear(tile: np.ndarray, start: int, stop: int) -> None:
    for at in range(start * POINT, stop * POINT, LANES):
        store(tile, at, splat(0.0))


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
        following = stretch(x, likely_next(counter, strip) * size, size)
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
                model = sqrt(re(wave) * re(wave) + im(wave) * im(wave) + DARKNESS)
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
            after = (j + 1) * blocks + strip if j + 1 < count else likely_next(counter, strip)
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
            following = (
                rows_of(sheets, 0, likely_next(counter, strip))
                if last
                else rows_of(sheets, j + 1, strip)
            )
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


@kernel
def cut_into_strips(
    counters: np.ndarray, tiles: np.ndarray, out: np.ndarray, images: np.ndarray, less: float
) -> None:
    """Copy `(J, rows, cols)` to `(J, strips, rows, LANES)`, filling the last strip with zeros."""
    (count, rows, cols), rest = images.shape, tiles[0]
    bands, whole = (rows + 31) // 32, cols // LANES
    for job in jobs(counters[0], count * bands):
        j, top = job // bands, job % bands * 32
        for strip in range(out.shape[1]):
            for row in range(top, min(top + 32, rows)):
                if strip < whole:
                    values = load(images[j, row], strip * LANES) - less
                else:
                    store(rest, 0, splat(less))
                    for col in range(whole * LANES, cols):
                        rest[col - whole * LANES] = images[j, row, col]
                    values = load(rest, 0) - less
                store(out[j, strip], row * LANES, values)
    finish(counters, 0)


def _convolution(transfer: np.ndarray) -> Convolution:
    plan = fft.plan(transfer.shape[1])
    ordered = np.ascontiguousarray(transfer[:, plan.frequency] / transfer.shape[1], np.complex64)
    return Convolution(plan, ordered, ordered.conj())


class FusedMisfit:
    def __init__(self, launcher: Launcher, model: WaveModel) -> None:
        self._launcher, self._shape = launcher, model.shape
        factors = np.ascontiguousarray(model.factors, np.complex64)
        absorbing, none = bool(factors.real.any()), aligned((0, 0, 0, LANES))
        self._wave = self._plane = Wave(
            factors, model.new_wave, model.exponential, absorbing, none, none
        )
        self._down = _convolution(model.row_transfer)
        self._across = _convolution(model.col_transfer)
        self._measured, self._no_gradient = (
            Measured(none, none, model.amplitude),
            aligned((0, 0, 0)),
        )

    def load(
        self,
        holograms: np.ndarray,
        weights: np.ndarray | None,
        rough: bool = False,
        less: float = 0.0,
    ) -> None:
        (_, rows, cols), before = holograms.shape, self._measured
        self._cols = cols
        self._half = rough and CONVERTS_HALVES and math.prod(self._shape) >= LARGE
        if weights is None:
            weights = np.ones((1, rows, min(cols, LANES + (cols - 1) % LANES + 1)), np.float32)
        dtype = HALF if self._half else np.float32
        self._measured = Measured(
            self._in_strips(holograms, 1.0 - less, before.data, dtype),
            self._in_strips(weights, 0.0, before.weights, dtype),
            before.amplitude,
        )

    def illuminate(self, probe: np.ndarray | None, gradient: np.ndarray | None = None) -> None:
        self._wave = plane = self._plane
        if probe is not None:
            gradient = plane.probe_gradient if gradient is None else gradient
            kind = plane.exponential, plane.absorbing
            self._wave = Wave(plane.factors, np.ones_like(plane.new), *kind, probe, gradient)

    def __call__(self, x: np.ndarray, gradient: np.ndarray | None) -> float:
        launcher, count = self._launcher, len(self._measured.data)
        (sheets,) = launcher.sheets((count, self._cols, self._shape[0]), half=self._half)
        values = np.zeros(sheets.shape[:2])
        model = self._wave, self._across, self._down, self._measured
        out = values, self._no_gradient if gradient is None else gradient
        launcher.run(three_sweeps, 12 * sheets.size, max(self._shape), sheets, x, *model, *out)
        return float(values.sum())

    def _in_strips(
        self, images: np.ndarray, less: float, old: np.ndarray, dtype: type
    ) -> np.ndarray:
        count, rows, cols = images.shape
        shape = (count, strips(cols), rows, LANES)
        out = old if (old.shape, old.dtype) == (shape, dtype) else aligned(shape, dtype)
        images = np.require(images, np.float32, ["C", "W"])
        self._launcher.run(cut_into_strips, out.size, 0, out, images, less)
        return out
