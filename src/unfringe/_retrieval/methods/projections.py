"""The baselines: alternating projections and RAAR, both averaged over the distances.

Their iterate is the exit wave, held as its real and imaginary parts. Giving each hologram its
measured modulus and averaging is one gradient step of length 1/(2J) on the amplitude misfit, so
the engines need nothing more. Neither method is regularized.
"""

import dataclasses
import math

import numpy as np

from ..._engines.protocol import INTENSITY_EPSILON, Array
from ..._solvers.stopping import Stop
from ..buffers import Buffers
from ..level import Level
from ..result import Progress, Solution
from ..view import View
from .ctf import CTF

TOLERANCE = 1e-4  # the default `tol`
RELAXATION = 0.75  # RAAR's β; empirical
BLUR = 1.5  # pixels; the last phase, so smoothed, picks the next one's multiple of 2π. Empirical


class AlternatingProjections:
    max_iter = 2500

    def __init__(self, finest: Level, buffers: Buffers) -> None:
        options = finest.options
        self._level, self._buffers, self._start = finest, buffers, CTF(finest, buffers)
        self._factors = [complex(factor) for factor in options.factors[0]]
        parts = np.tile([1, 1j], (options.count, 1))
        model = finest.wave_model()
        self._intensity_misfit = finest.misfit(model)
        free_wave = dataclasses.replace(model, factors=parts, exponential=False, amplitude=True)
        self._misfit = finest.misfit(free_wave)
        self._blur = finest.filter(np.exp(-(BLUR**2) / 2 * finest.laplacian())[None, None])

    def __call__(self, view: View, progress: Progress) -> Solution:
        level, engine, options = self._level, self._level.engine, self._level.options
        x = self._start.estimate(view)
        weights = None if view.weights is None else engine.asarray(view.weights)
        relative = None if weights is None else weights / engine.xp.max(weights)
        self._misfit.load(view.holograms, relative)
        wave, measured, allowed = (level.zeros(2) for _ in range(3))
        new, change = (buffer.on(level) for buffer in self._buffers.iterates)
        self._exit_wave(x, wave)
        for _ in progress.iterations():
            measured[...] = 0.0
            value = self._misfit(wave, measured)
            engine.combine(measured, [(1, wave), (-0.5 / options.count, measured)])
            if options.method == "ap":
                self._nearest_object(measured, x, new)
                self._exit_wave(new, wave)
            else:
                engine.combine(allowed, [(2, measured), (-1, wave)])
                self._nearest_object(allowed, x, new)
                self._exit_wave(new, allowed)
                terms = [(RELAXATION, wave), (RELAXATION, allowed), (1 - 2 * RELAXATION, measured)]
                engine.combine(wave, terms)
            engine.combine(change, [(1, new), (-1, x)])
            x, new = new, x
            residual = math.sqrt(level.mean_square(change) / max(level.mean_square(x), 1e-6))
            progress.record(1.0, value, residual)
            if residual < options.tolerance(TOLERANCE):
                progress.end(Stop.TOLERANCE)
                break
        self._intensity_misfit.load(view.holograms, weights)
        return Solution(x, self._intensity_misfit(x, change))

    def _exit_wave(self, x: Array, out: Array) -> None:
        xp = self._level.engine.xp
        out[0, ...], out[1, ...] = xp.cos(x[0, ...]), xp.sin(x[0, ...])
        for q, factor in enumerate(self._factors):
            if factor.real:
                out *= xp.exp(factor.real * x[q, ...])

    def _nearest_object(self, wave: Array, last: Array, out: Array) -> None:
        """Take the logarithm on the branch nearest to `last`, and meet the constraints."""
        level, xp = self._level, self._level.engine.xp
        self._blur(last[:1, ...], out[:1, ...])
        angle = xp.atan2(wave[1, ...], wave[0, ...])
        out[0, ...] = angle + 2 * math.pi * xp.round((out[0, ...] - angle) / (2 * math.pi))
        ratio = self._factors[0].real
        if ratio or len(self._factors) == 2:
            log_modulus = xp.log(wave[0, ...] ** 2 + wave[1, ...] ** 2 + INTENSITY_EPSILON) / 2
            if ratio:
                out[0, ...] = (out[0, ...] + ratio * log_modulus) / (1 + ratio**2)
            else:
                out[1, ...] = -log_modulus
        level.project(out, out)
