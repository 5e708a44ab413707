"""One view under the panel's settings: quickly and binned, or in full as `scan` would do it."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import Geometry, InputError, Result, Views, beta_delta, focus, prepare, retrieve
from .. import open as open_data
from .background import muted
from .reader import in_microns

Options = dict[str, Any]  # by the keywords of `scan`, which are also the keys of its TOML file
QUICK = 400  # the side in pixels that the first image is binned towards
_PREPARING, _RETRIEVING = (set(inspect.signature(f).parameters) for f in (prepare, retrieve))


@dataclass(frozen=True, eq=False)
class Request:
    """What the controls say. Where they say None, the options that the panel began with hold."""

    view: int = 0
    method: str = "nltikh"
    bounded: bool | None = None  # φ ≤ 0
    focus: tuple[float, ...] = (1.0,)  # factors on the Fresnel numbers
    beta_delta: float | None = None
    strength: float = 1.0  # a factor on the regularization
    blur: float = 0.0
    support: np.ndarray | None = field(default=None, repr=False)


@dataclass(frozen=True, eq=False)
class Outcome:
    request: Request
    phase: np.ndarray  # at full size
    misfit: float
    binning: int
    options: Options | None  # with which `scan` repeats it; None for a quick one


class Tuning:
    """`quick` and `full` may run at the same time, each in one thread."""

    def __init__(self, inputs: list[str], options: Options) -> None:
        self.inputs, self.options = inputs, options
        self._first = self._prepare(options | {"refine_flat": False})  # which takes many views
        if self._first.fresnel_numbers is None:
            raise InputError("The files do not give the geometry. Enter the Fresnel numbers.")
        self.count, _, *self.shape = self._first.shape
        self._bin, geometry = options.get("bin", 1), self._first.geometry
        self.fresnel = self._first.fresnel_numbers / self._bin**2  # as `scan` is given them
        self._energies = (
            options.get("energy")
            if geometry is None
            else [f"{e!r} keV" for e in geometry.energies.tolist()]
        )
        with open_data(inputs[0]) as data:
            pixel, self._detector = data.pixel_size, data.frames.shape[1:]
            self._is_scan = len(data.frames) == self.count
            if self._energies is None and data.geometry is not None:
                self._energies = f"{float(data.geometry.energies[0])!r} keV"
        self.pixels = [pixel] * len(inputs)  # of each input, in the sample
        if geometry is not None:
            sizes = (
                geometry.effective_pixel
                / self._bin
                * geometry.magnifications[0]
                / geometry.magnifications
            )
            self.pixels = [(size, size) for size in sizes.tolist()]
        self._exact = self._key(options), self._first
        self._holograms: dict[bool, tuple[object, np.ndarray]] = {}

    def placement(self) -> dict[str, Any]:
        """Of a prepared image, so that it lies on the first input's frames."""
        placed = in_microns(self.pixels[0])
        starts = [
            part.partition(":")[0].strip() or 0
            for part in self.options.get("crop", ":,:").split(",")
        ]
        corner = np.array(starts, int) % self._detector + (self._bin - 1) / 2
        scale = np.array(placed["scale"])
        return placed | {"scale": self._bin * scale, "translate": corner * scale}

    def beta_delta(self) -> float:
        """That of the first hologram, before any control is moved."""
        if (material := self.options.get("material")) and self._energies:
            return float(np.ravel(beta_delta(material, self._energies))[0])
        first = str(np.ravel(self.options.get("beta_delta", 0))[0]).partition(",")[0]
        return 0.0 if first.lower() in ("free", "none") else float(first)

    def quick(self, request: Request, watch: Callable[[Any], None]) -> Outcome | None:
        """None if the view is so small that the full image is as quick."""
        if (k := min(math.ceil(math.sqrt(math.prod(self.shape)) / QUICK), *self.shape)) < 2:
            return None
        holograms = _binned(self._view(self._first, request.view, exact=False), k)
        result = self._retrieve(holograms, request, self._options(request), k, watch)
        phase = result.phase.repeat(k, axis=0).repeat(k, axis=1)
        missing = [(0, full - size) for full, size in zip(self.shape, phase.shape, strict=True)]
        return Outcome(request, np.pad(phase, missing, "edge"), result.misfit, k, None)

    def full(self, request: Request, watch: Callable[[Any], None]) -> Outcome:
        options = self._options(request)
        if self._exact[0] != self._key(options):
            self._exact = self._key(options), self._prepare(options)
        holograms = self._view(self._exact[1], request.view, exact=True)
        result = self._retrieve(holograms, request, options, 1, watch)
        options = _without(options, "tv") | _regularization(result.alpha, result.tv)
        if self._is_scan:
            options["retrieve"] = {"view": request.view}
        return Outcome(request, result.phase, result.misfit, 1, options)

    def focused(self, request: Request) -> tuple[float, ...] | None:
        """The factors on the Fresnel numbers at which this view is sharp."""
        options = self._options(request)
        wanted = {
            name: options[name]
            for name in ("phase_max", "beta_delta", "material")
            if name in options
        }
        holograms, guess = (
            self._view(self._first, request.view, exact=False),
            self._numbers(options),
        )
        found = focus(holograms, guess, energies=self._energies, **wanted)
        ratios = (found.fresnel_numbers / self.fresnel / self._bin**2).reshape(len(guess), -1)
        return tuple(np.nan_to_num(ratios[:, 0], nan=1.0).tolist()) if found.found else None

    def _options(self, request: Request) -> Options:
        options = _without(self.options, "support", "blur") | {"method": request.method}
        if request.method != "nltikh":
            options = _without(options, "tv", "solver")
        if request.method != self.options.get("method", "nltikh"):
            options = _without(options, "alpha", "tv")  # they were meant for another method
        if request.bounded is not None:
            options = _without(options, "phase_max") | (
                {"phase_max": 0.0} if request.bounded else {}
            )
        if set(request.focus) != {1}:
            numbers = (self.fresnel.T * request.focus).T
            options = _without(options, "distance") | {"fresnel": numbers.tolist()}
            options |= _moved_sample(self._first.geometry, request.focus[0])
        if request.beta_delta is not None:
            options = _without(options, "material", "density") | {"beta_delta": request.beta_delta}
        if request.support is not None or self.options.get("support") == "auto":
            options["support"] = "auto" if request.support is None else request.support
        return options | ({"blur": request.blur} if request.blur else {})

    def _key(self, options: Options) -> object:
        """What the preparation depends on: distances are registered through their fringes."""
        ratio = options.get("material") or options.get("beta_delta", 0)
        return len(self.fresnel) > 1 and str(options.get("fresnel")), str(ratio) in ("0", "0.0")

    def _prepare(self, options: Options) -> Views:
        """Closed, so that its files are open only while they are read."""
        with prepare(self.inputs, **{k: v for k, v in options.items() if k in _PREPARING}) as views:
            return views

    def _view(self, views: Views, view: int, exact: bool) -> np.ndarray:
        known, holograms = self._holograms.get(exact, (None, None))
        if holograms is None or known != (views, view):
            self._holograms[exact] = (views, view), (holograms := views[view])
        return holograms

    def _numbers(self, options: Options) -> np.ndarray:
        given = options.get("fresnel")
        return np.array(given if isinstance(given, list) else self.fresnel) * self._bin**2

    def _retrieve(
        self, holograms: np.ndarray, request: Request, options: Options, k: int, watch: Any
    ) -> Result:
        """On holograms that are binned by `k` once more."""
        wanted = {name: value for name, value in options.items() if name in _RETRIEVING}
        wanted |= {
            "blur": request.blur / self._bin / k,
            "callback": watch,
            "energies": self._energies,
        }
        if request.support is not None:
            wanted["support"] = _binned(request.support[None], k)[0] > 0
        if wanted.get("tv"):
            wanted["tv"] /= k
        fresnel = self._numbers(options) * k**2
        if request.strength != 1:  # a first step tells what would be chosen
            with muted():
                usual = retrieve(
                    holograms, fresnel, **_without(wanted, "support", "max_iter"), max_iter=1
                )
            low, high, beyond, *emptiness = usual.alpha
            low, high, tv = (request.strength * value for value in (low, high, usual.tv))
            levels = (
                low,
                high,
                max(beyond, high) if request.method == "nltikh" else high,
                *emptiness,
            )
            wanted = _without(wanted, "tv") | _regularization(levels, tv)
        return retrieve(holograms, fresnel, **wanted)


def _moved_sample(geometry: Geometry | None, factor: float) -> Options:
    """In a cone beam, another focus means another place of the sample, and so another pixel size.

    The first Fresnel number is in proportion to 1/(M − 1). The magnifications keep their ratios.
    """
    if geometry is None or (zooms := geometry.magnifications).min() <= 1:
        return {}
    far = geometry.distances * zooms / (zooms - 1)
    near = far / zooms * zooms[0] / (1 + (zooms[0] - 1) / factor)
    lengths = {"source_to_sample": near, "source_to_detector": far}
    return {name: ",".join(f"{z:.12g} m" for z in values) for name, values in lengths.items()}


def _regularization(alpha: tuple[float, ...], tv: float) -> Options:
    return {"alpha": list(alpha)} | ({"tv": tv} if tv else {})


def _without(options: Options, *names: str) -> Options:
    return {name: value for name, value in options.items() if name not in names}


def _binned(images: np.ndarray, k: int) -> np.ndarray:
    """The mean of each block's finite pixels. A block without any keeps its first, NaN as it is."""
    if k == 1:
        return images
    count, rows, cols = len(images), images.shape[1] // k, images.shape[2] // k
    known = np.isfinite(part := images[:, : rows * k, : cols * k])
    sums, counts = (
        x.reshape(count, rows, k, -1).sum(2, np.float32).reshape(count, rows, cols, k).sum(3)
        for x in (np.where(known, part, 0), known)
    )
    return np.divide(sums, counts, out=part[:, ::k, ::k].astype(np.float32), where=counts > 0)
