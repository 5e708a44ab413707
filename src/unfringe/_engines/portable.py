"""The engine for any array API library: NumPy, CuPy or PyTorch, in either precision."""

import contextlib
import functools
import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .._system.threads import thread_count
from .arrays import detached, is_foreign, namespace, to_numpy
from .portable_steps import PortableSteps
from .protocol import (
    INTENSITY_EPSILON,
    LOG_AMPLITUDE,
    Array,
    Box,
    Shape,
    Terms,
    WaveModel,
    signed_frequencies,
)

AXES = (-2, -1)


class PortableEngine:
    def __init__(
        self, xp: Any, device: Any, dtype: str, context: Callable[[], Any] = contextlib.nullcontext
    ) -> None:
        self.xp, self.device, self.dtype, self.context = xp, device, dtype, context
        self._fft, self._fft_options = getattr(xp, "fft", None), {}
        if xp.__name__.endswith("numpy"):
            import scipy.fft

            self._fft, self._fft_options = scipy.fft, {"workers": thread_count()}

    def transform(self, name: str, x: Array, **options: Any) -> Array:
        """An FFT over the last two axes that scales in neither direction.

        PyTorch 2.13 applies the scale twice to some shapes on a CPU (pytorch issue 169670), so
        it is folded into the filters instead.
        """
        norm = "forward" if name.startswith("i") else "backward"
        return getattr(self._fft, name)(x, axes=AXES, norm=norm, **options, **self._fft_options)

    def asarray(self, values: Any) -> Array:
        dtype = self.dtype
        if not is_foreign(values) or namespace(values) is not self.xp:
            values = to_numpy(values)
            if values.dtype.kind == "c":
                dtype = np.result_type(dtype, np.complex64).name
            values = np.require(values, dtype, ["C", "W"])
        return self.xp.asarray(detached(values), dtype=getattr(self.xp, dtype), device=self.device)

    def holds(self, values: Any) -> bool:
        return namespace(values) is self.xp and values.device == self.device

    @functools.cached_property
    def _wide(self) -> Any:
        """float64, unless the device lacks it, as Apple's do."""
        try:
            return self.xp.zeros(1, dtype=self.xp.float64, device=self.device).dtype
        except (TypeError, ValueError, RuntimeError):
            return self.xp.float32

    def clip(self, image: Array, lower: float, upper: float) -> Array:
        """The compatibility layer's own `clip` would wait for the device twice for each bound."""
        for bound, limit in ((lower, self.xp.maximum), (upper, self.xp.minimum)):
            if math.isfinite(bound):
                image = limit(image, self.xp.full((), bound, dtype=image.dtype, device=self.device))
        return image

    def zeros(self, shape: tuple[int, ...]) -> Array:
        return self.xp.zeros(shape, dtype=getattr(self.xp, self.dtype), device=self.device)

    def workspace(self) -> "PortableWorkspace":
        return PortableWorkspace(self)

    def each(self, task: Callable[[int], None], count: int) -> None:
        for index in range(count):
            task(index)

    def misfit(self, model: WaveModel) -> "PortableMisfit":
        return PortableMisfit(self, model)

    def fourier_map(self, gains: np.ndarray, source: Shape, target: Shape) -> "PortableMap":
        return PortableMap(self, gains, source, target)

    def combine(self, out: Array, terms: Terms, box: Box | None = None) -> None:
        total = _add([float(factor) * image for factor, image in terms])
        out[...] = total
        if box is not None and box.binds:
            for q, (lower, upper) in enumerate(zip(box.lower, box.upper, strict=True)):
                out[q, ...] = self.clip(total[q, ...], lower, upper)
            if box.support is not None:
                out *= box.support

    def dots(self, left: Sequence[Array], right: Sequence[Array]) -> np.ndarray:
        sums = self.xp.stack([self.total(a * b) for a in left for b in right])
        return to_numpy(sums).reshape(len(left), len(right))

    def total_variation(self, x: Array, gradient: Array, weight: float, smoothing: float) -> float:
        xp = self.xp
        down, across = (xp.roll(x, -1, axis=axis) - x for axis in AXES)
        length = xp.sqrt(down**2 + across**2 + smoothing**2)
        for axis, difference in zip(AXES, (down, across), strict=True):
            flux = weight * difference / length
            gradient += xp.roll(flux, 1, axis=axis) - flux
        return weight * float(self.total(length - smoothing))

    def steps(self, box: Box, shape: tuple[int, ...]) -> PortableSteps:
        return PortableSteps(self, box)

    def penalties(
        self,
        x: Array,
        gradient: Array,
        ridge: Sequence[float],
        l1_weights: Array | None,
        weight: float,
        smoothing: float,
    ) -> np.ndarray:
        for q, factor in enumerate(ridge):
            gradient[q, ...] += float(factor) * x[q, ...]
        sums = np.zeros(3)
        others = [gradient] if l1_weights is None else [gradient, l1_weights]
        sums[: len(others)] = self.dots([x], others)[0]
        if l1_weights is not None:
            gradient -= l1_weights
        if weight:
            sums[2] = self.total_variation(x, gradient, weight, smoothing)
        return sums

    def total(self, image: Array) -> Array:
        """Sum rows in the working precision, and those sums in the widest one."""
        return self.xp.sum(self.xp.astype(self.xp.sum(image, axis=-1), self._wide))


def _add(images: Sequence[Array]) -> Array:
    return functools.reduce(operator.add, images)


class PortableWorkspace:
    def __init__(self, engine: PortableEngine) -> None:
        self._engine = engine
        self._buffers: dict[str, Array] = {}

    def buffer(self, name: str, shape: tuple[int, ...]) -> Array:
        if name not in self._buffers or tuple(self._buffers[name].shape) != shape:
            self._buffers[name] = self._engine.zeros(shape)
        return self._buffers[name]


class PortableMap:
    def __init__(
        self, engine: PortableEngine, gains: np.ndarray, source: Shape, target: Shape
    ) -> None:
        self._engine, self._target = engine, target
        self._cols = min(source[1], target[1]) // 2 + 1
        rows = signed_frequencies(target[0])
        self._gains = engine.asarray(
            gains[..., : self._cols].take(np.abs(rows), axis=2) / math.prod(source)
        )
        self._rows = None
        if source[0] != target[0]:
            self._rows = engine.xp.asarray(rows % source[0], device=engine.device)

    def __call__(self, x: Array, out: Array) -> None:
        engine = self._engine
        spectra = engine.transform("rfftn", x)[..., : self._cols]
        if self._rows is not None:
            spectra = engine.xp.take(spectra, self._rows, axis=1)
        mixed = _add([self._gains[:, j, ...] * spectra[j, ...] for j in range(x.shape[0])])
        out[...] = engine.transform("irfftn", mixed, s=self._target)


class PortableMisfit:
    def __init__(self, engine: PortableEngine, model: WaveModel) -> None:
        self._engine, self._model = engine, model
        self._down = engine.asarray(model.row_transfer[:, :, None] / math.prod(model.shape))
        self._across = engine.asarray(model.col_transfer[:, None, :])
        self._complex = self._down.dtype
        self.illuminate(None)

    def illuminate(self, probe: Array | None, gradient: Array | None = None) -> None:
        self._probe, self._probe_gradient = probe, gradient
        new = self._model.new_wave | (probe is not None)
        groups = np.split(np.arange(len(new)), np.flatnonzero(new)[1:])
        self._groups = [group.tolist() for group in groups]

    def load(
        self,
        holograms: Array,
        weights: Array | None,
        half_precision: bool = False,
        offset: float = 0.0,
    ) -> None:
        engine, self._data = self._engine, holograms + offset if offset else holograms
        if self._model.amplitude:
            self._data = engine.xp.sqrt(engine.clip(self._data, 0.0, math.inf))
        self._weights = weights
        self._window = (slice(holograms.shape[1]), slice(holograms.shape[2]))

    def __call__(self, x: Array, gradient: Array | None) -> float:
        values = []
        for group in self._groups:
            wave, detected = self._forward(x, group)
            found = [self._compare(one, j) for one, j in zip(detected, group, strict=True)]
            values += [value for value, _ in found]
            if gradient is not None:
                self._backward(wave, [slope for _, slope in found], group, gradient)
        return float(_add(values))

    def predict(self, x: Array, out: Array) -> None:
        xp, self._waves = self._engine.xp, [self._forward(x, group) for group in self._groups]
        for j, wave in enumerate(one for _, detected in self._waves for one in detected):
            out[j, ...] = xp.real(wave) ** 2 + xp.imag(wave) ** 2 - 1

    def pull_back(self, x: Array, slopes: Array, gradient: Array) -> None:
        for group, (wave, detected) in zip(self._groups, self._waves, strict=True):
            scaled = [one * (2 * slopes[j, ...]) for one, j in zip(detected, group, strict=True)]
            self._backward(wave, scaled, group, gradient)

    def _transfer(self, j: int) -> Array:
        return self._down[j, ...] * self._across[j, ...]

    def _beam(self, j: int) -> Array:
        assert self._probe is not None
        return self._joined(self._probe[j, 0, ...], self._probe[j, 1, ...])

    def _forward(self, x: Array, group: list[int]) -> tuple[Array, list[Array]]:
        """The exit wave that these holograms share, and the wave at each one's detector."""
        transform = self._engine.transform
        wave = self._exit_wave(x, [complex(factor) for factor in self._model.factors[group[0]]])
        spectrum = transform("fftn", wave if self._probe is None else wave * self._beam(group[0]))
        return wave, [transform("ifftn", spectrum * self._transfer(j)) for j in group]

    def _backward(
        self, wave: Array, slopes: list[Array], group: list[int], gradient: Array
    ) -> None:
        """`slopes` are the derivatives by the waves at the detectors."""
        transform, xp, first = self._engine.transform, self._engine.xp, group[0]
        returned = xp.zeros_like(wave)
        for slope, j in zip(slopes, group, strict=True):
            returned += transform("fftn", slope) * xp.conj(self._transfer(j))
        back = transform("ifftn", returned)
        if self._probe_gradient is not None:
            by_probe = back * xp.conj(wave)
            self._probe_gradient[first, 0, ...] += xp.real(by_probe)
            self._probe_gradient[first, 1, ...] += xp.imag(by_probe)
        if self._probe is not None:
            back *= xp.conj(self._beam(first))
        if self._model.exponential:
            back *= xp.conj(wave)
        for q, factor in enumerate(map(complex, self._model.factors[first])):
            gradient[q, ...] += factor.real * xp.real(back) + factor.imag * xp.imag(back)

    def _exit_wave(self, x: Array, factors: list[complex]) -> Array:
        xp = self._engine.xp
        real = _add([factor.real * x[q, ...] for q, factor in enumerate(factors)])
        imag = _add([factor.imag * x[q, ...] for q, factor in enumerate(factors)])
        if self._model.exponential:
            amplitude = xp.exp(self._engine.clip(real, *LOG_AMPLITUDE))
            real, imag = amplitude * xp.cos(imag), amplitude * xp.sin(imag)
        return self._joined(real, imag)

    def _joined(self, real: Array, imag: Array) -> Array:
        xp = self._engine.xp
        return xp.astype(real, self._complex) + 1j * xp.astype(imag, self._complex)

    def _compare(self, wave: Array, j: int) -> tuple[Array, Array]:
        """Return hologram j's misfit, and its derivative by the wave at the detector."""
        xp = self._engine.xp
        detected = wave[self._window]
        model = xp.real(detected) ** 2 + xp.imag(detected) ** 2
        if self._model.amplitude:
            model = xp.sqrt(model + INTENSITY_EPSILON)
        residual = weighted = model - self._data[j, ...]
        if self._weights is not None:
            weighted = residual * self._weights[j % self._weights.shape[0], ...]
        slope = xp.zeros_like(wave)
        slope[self._window] = detected * (
            2 * weighted / model if self._model.amplitude else 4 * weighted
        )
        return self._engine.total(weighted * residual), slope
