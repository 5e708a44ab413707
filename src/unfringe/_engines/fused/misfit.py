"""The misfit and its gradient in three sweeps over memory.

The propagator is a convolution along rows times one along columns. So:

1. Along rows: form the exit wave, and propagate it to each detector.
2. Along columns: propagate, compare with the hologram, and propagate the residual back.
3. Along rows: propagate back, add up the holograms, and apply the chain rule.

Columns of the margin are dropped after the first sweep, since nothing measured them.
"""

from typing import NamedTuple

import numpy as np

from ..protocol import DARKNESS, WaveModel
from . import fft
from .compiling import inline, kernel, routine
from .elementary import amplitude_of, phasor
from .launching import Launcher, aligned, strips
from .sharing import jobs
from .sheets import read_rows, write_rows
from .simd import (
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


class Wave(NamedTuple):
    factors: np.ndarray
    new: np.ndarray
    exponential: bool
    absorbing: bool
    probe: np.ndarray  # (J, 2, rows, cols), or empty
    probe_gradient: np.ndarray  # the same


class Convolution(NamedTuple):
    plan: fft.Plan
    transfer: np.ndarray  # (J, length), in the plan's order and with the inverse FFT's scale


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
def multiply(target: np.ndarray, source: np.ndarray, factors: np.ndarray, back: bool) -> None:
    sign = np.float32(-1 if back else 1)
    for k in range(len(factors)):
        factor = pair(factors[k].real, sign * factors[k].imag)
        store(target, k * POINT, load_point(source, k * POINT) * factor)


@routine
def clear(tile: np.ndarray, start: int, stop: int) -> None:
    for at in range(start * POINT, stop * POINT, LANES):
        store(tile, at, splat(0.0))


@routine
def propagate(tile: np.ndarray, along: Convolution, j: int, back: bool) -> None:
    fft.forward(tile, along.plan)
    multiply(tile, tile, along.transfer[j], back)
    fft.backward(tile, along.plan)


@routine
def plain_strip(tile: np.ndarray, strip: int, x: np.ndarray, wave: Wave, j: int) -> None:
    cols = x.shape[2]
    for col in range(0, cols, LANES):
        to = col * POINT
        for lane in range(LANES):
            at = (strip * LANES + lane) * cols + col
            store(tile, to + lane * POINT, exit_wave(x, at, wave, j))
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
            store(tile, (col + lane) * POINT, lit)
    for col in range(0, cols, LANES):
        for part in range(col * POINT, (col + 1) * POINT, LANES):
            transpose(tile, part, POINT, tile, part, POINT)


@kernel
def sweep_forward(
    counter: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    along: Convolution,
) -> None:
    spectrum, tile = tiles[0], tiles[1]
    for strip in jobs(counter, x.shape[1] // LANES):
        for j in range(len(sheets)):
            if wave.new[j]:
                if len(wave.probe):
                    lit_strip(spectrum, strip, x, wave, j)
                else:
                    plain_strip(spectrum, strip, x, wave, j)
                fft.forward(spectrum, along.plan)
            multiply(tile, spectrum, along.transfer[j], np.bool_(False))
            fft.backward(tile, along.plan)
            write_rows(sheets[j], strip, tile)


@routine
def compare(tile: np.ndarray, data: np.ndarray, weights: np.ndarray, amplitude: bool) -> float:
    """Return the misfit of the waves in `tile`, and replace them by its derivative."""
    value = 0.0
    for first in range(0, len(data), 32):
        squares = splat(0.0)
        for row in range(first, min(first + 32, len(data))):
            wave = load_point(tile, row * POINT)
            model, measured = re(wave) * re(wave) + im(wave) * im(wave), load(data, row * LANES)
            slope = splat(4.0)
            if amplitude:
                model, measured = (
                    sqrt(model + DARKNESS),
                    sqrt(if_less(measured, 0.0, 0.0, measured)),
                )
                slope = 2.0 / model
            weighted = (model - measured) * load(weights, row * LANES)
            squares += weighted * (model - measured)
            store(tile, row * POINT, wave * (slope * weighted))
        value += total(squares)
    return value


@kernel
def sweep_detector(
    counter: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    along: Convolution,
    data: np.ndarray,
    weights: np.ndarray,
    amplitude: bool,
    values: np.ndarray,
) -> None:
    for strip in jobs(counter, sheets.shape[1]):
        for j in range(len(sheets)):
            tile = sheets[j, strip]
            propagate(tile, along, j, np.bool_(False))
            weight = weights[j % len(weights), strip]
            values[j, strip] = compare(tile, data[j, strip], weight, amplitude)
            clear(tile, data.shape[2], along.transfer.shape[1])
            propagate(tile, along, j, np.bool_(True))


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


@kernel
def sweep_adjoint(
    counter: np.ndarray,
    tiles: np.ndarray,
    sheets: np.ndarray,
    x: np.ndarray,
    wave: Wave,
    along: Convolution,
    gradient: np.ndarray,
) -> None:
    spectrum, tile = tiles[0], tiles[1]
    rows, cols = x.shape[1:]
    for strip in jobs(counter, rows // LANES):
        for j in range(len(sheets)):
            line = spectrum if wave.new[j] else tile
            read_rows(line, sheets[j], strip)
            clear(line, sheets.shape[1] * LANES, cols)
            fft.forward(line, along.plan)
            transfer = along.transfer[j]
            if wave.new[j]:
                multiply(spectrum, spectrum, transfer, np.bool_(True))
            else:
                for k in range(cols):
                    term = load_point(tile, k * POINT) * transfer[k].conjugate()
                    store(spectrum, k * POINT, load_point(spectrum, k * POINT) + term)
            if j + 1 == len(sheets) or wave.new[j + 1]:
                fft.backward(spectrum, along.plan)
                chain_rule(gradient, strip, spectrum, x, wave, j)


@kernel
def cut_into_strips(
    counter: np.ndarray, tiles: np.ndarray, out: np.ndarray, images: np.ndarray
) -> None:
    """Copy `(J, rows, cols)` to `(J, strips, rows, LANES)`, filling the last strip with zeros."""
    count, rows, cols = images.shape
    bands = (rows + 15) // 16
    for job in jobs(counter, count * bands):
        j, top = job // bands, job % bands * 16
        for strip in range(out.shape[1]):
            for row in range(top, min(top + 16, rows)):
                if (strip + 1) * LANES <= cols:
                    store(out[j, strip], row * LANES, load(images[j, row], strip * LANES))
                    continue
                for lane in range(LANES):
                    col = strip * LANES + lane
                    out[j, strip, row, lane] = images[j, row, col] if col < cols else 0


def _convolution(transfer: np.ndarray) -> Convolution:
    plan = fft.plan(transfer.shape[1])
    ordered = transfer[:, plan.frequency] / transfer.shape[1]
    return Convolution(plan, np.ascontiguousarray(ordered, np.complex64))


class FusedMisfit:
    def __init__(self, launcher: Launcher, model: WaveModel) -> None:
        self._launcher, self._shape, self._amplitude = launcher, model.shape, model.amplitude
        factors = np.ascontiguousarray(model.factors, np.complex64)
        absorbing, none = bool(factors.real.any()), aligned((0, 0, 0, LANES))
        self._wave = self._plane = Wave(
            factors, model.new_wave, model.exponential, absorbing, none, none
        )
        self._down = _convolution(model.row_transfer)
        self._across = _convolution(model.col_transfer)
        self._data = self._weights = aligned((0, 0, 0, LANES))
        self._unweighted: tuple[int, ...] = ()  # the window that `_weights` holds ones for

    def load(self, holograms: np.ndarray, weights: np.ndarray | None) -> None:
        self._window = holograms.shape[1:]
        self._data = self._in_strips(holograms, self._data)
        if weights is not None:
            self._weights, self._unweighted = self._in_strips(weights, self._weights), ()
        elif self._unweighted != self._window:
            ones = np.ones((1, *self._window), np.float32)
            self._weights, self._unweighted = self._in_strips(ones, self._weights), self._window

    def illuminate(self, probe: np.ndarray | None, gradient: np.ndarray | None = None) -> None:
        self._wave = plane = self._plane
        if probe is not None:
            gradient = plane.probe_gradient if gradient is None else gradient
            kind = plane.exponential, plane.absorbing
            self._wave = Wave(plane.factors, np.ones_like(plane.new), *kind, probe, gradient)

    def __call__(self, x: np.ndarray, gradient: np.ndarray) -> float:
        launcher, (rows, cols) = self._launcher, self._shape
        sheets = launcher.sheets(len(self._data), self._window[1], rows)
        values, work = np.zeros(sheets.shape[:2]), 4 * sheets.size
        measured = self._data, self._weights, self._amplitude
        launcher.run(sweep_forward, work, cols, sheets, x, self._wave, self._across)
        launcher.run(sweep_detector, work, 0, sheets, self._down, *measured, values)
        launcher.run(sweep_adjoint, work, cols, sheets, x, self._wave, self._across, gradient)
        return float(values.sum())

    def _in_strips(self, images: np.ndarray, reusable: np.ndarray) -> np.ndarray:
        count, rows, cols = images.shape
        shape = (count, strips(cols), rows, LANES)
        out = reusable if reusable.shape == shape else aligned(shape)
        self._launcher.run(
            cut_into_strips, out.size, 0, out, np.require(images, np.float32, ["C", "W"])
        )
        return out
