"""One view under the panel's settings: quickly and binned, or in full as `scan` would do it."""

import contextlib
import functools
import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import Geometry, InputError, Views, beta_delta, focus, prepare, retrieve
from .. import open as open_data
from .background import muted
from .geometry import moved_sample, refocused
from .quality import focus_score, is_free, residual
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

    def is_like(self, other: "Request") -> bool:
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())


@dataclass(frozen=True, eq=False)
class Outcome:
    request: Request
    phase: np.ndarray  # at full size
    misfit: float
    score: float  # of the focus; comparable only at the same binning
    residual: Callable[[], np.ndarray]  # makes it, for all distances, as binned as they were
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
        self._bin, self.angles = options.get("bin", 1), self._first.angles
        self.fresnel = self._first.fresnel_numbers / self._bin**2  # as `scan` is given them
        self._geometry = geometry = self._first.geometry or self._geometry_beside_the_numbers()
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

    def beta_delta(self, request: Request) -> float | None:
        """That of the first hologram. None if the absorption is free."""
        if is_free(options := self._options(request)):
            return None
        if (material := options.get("material")) and self._energies:
            return float(np.ravel(beta_delta(material, self._energies))[0])
        return float(str(np.ravel(options.get("beta_delta", 0))[0]).partition(",")[0])

    def fresnel_for(self, request: Request) -> np.ndarray:
        """For the detector's pixels, as `scan` is given them."""
        return (self.fresnel.T * request.focus).T

    def geometry_for(self, request: Request, k: int = 1) -> Geometry | None:
        """Of the prepared holograms, binned by `k` once more."""
        return self._geometry and refocused(self._geometry, request.focus[0], k)

    def binning_towards(self, side: int) -> int:
        return min(math.ceil(math.sqrt(math.prod(self.shape)) / side), *self.shape)

    def binned_options(self, request: Request, k: int) -> Options:
        """For `sweep`, with the holograms binned by `k` once more."""
        options = self._options(request) | {"bin": self._bin * k}
        holograms = _binned(self._view(self._first, request.view, exact=False), k)
        keywords = self.arguments(holograms, request, k)[1]
        return options | {x: keywords[x] for x in ("alpha", "tv", "support") if x in keywords}

    def quick(self, request: Request, watch: Callable[[Any], None]) -> Outcome | None:
        """None if the view is so small that the full image is as quick."""
        if (k := self.binning_towards(QUICK)) < 2:
            return None
        holograms = _binned(self._view(self._first, request.view, exact=False), k)
        return self._retrieve(holograms, request, k, watch)

    def full(self, request: Request, watch: Callable[[Any], None]) -> Outcome:
        options = self._options(request)
        if self._exact[0] != self._key(options):
            self._exact = self._key(options), self._prepare(options)
        holograms = self._view(self._exact[1], request.view, exact=True)
        return self._retrieve(holograms, request, 1, watch)

    def arguments(
        self, holograms: np.ndarray, request: Request, k: int
    ) -> tuple[np.ndarray, Options]:
        """The Fresnel numbers and keywords for holograms that are binned by `k` once more."""
        options = self._options(request)
        wanted = {name: value for name, value in options.items() if name in _RETRIEVING}
        wanted |= {"blur": request.blur / self._bin / k, "energies": self._energies}
        if request.support is not None:
            wanted["support"] = _binned(request.support[None], k)[0] > 0
        if wanted.get("tv"):
            wanted["tv"] /= k
        fresnel = self._numbers(options) * k**2
        if request.strength != 1:
            wanted = settled(holograms, fresnel, wanted, request.strength)
        return fresnel, wanted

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
            numbers = self.fresnel_for(request)
            options = _without(options, "distance") | {"fresnel": numbers.tolist()}
            options |= moved_sample(self._geometry, request.focus[0])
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

    def _geometry_beside_the_numbers(self) -> Geometry | None:
        """Saved settings give Fresnel numbers, and with them a set-up that has the same pixel."""
        plain = _without(self.options, "fresnel") | {"refine_flat": False, "decay": False}
        with muted(), contextlib.suppress(InputError):
            if "fresnel" in self.options and (geometry := self._prepare(plain).geometry):
                factor = self.fresnel.flat[0] * self._bin**2 / geometry.fresnel_numbers[0]
                if geometry.magnifications[0] == 1 or math.isclose(factor, 1, rel_tol=1e-6):
                    return refocused(geometry, factor)
        return None

    def _view(self, views: Views, view: int, exact: bool) -> np.ndarray:
        known, holograms = self._holograms.get(exact, (None, None))
        if holograms is None or known != (views, view):
            self._holograms[exact] = (views, view), (holograms := views[view])
        return holograms

    def _numbers(self, options: Options) -> np.ndarray:
        given = options.get("fresnel")
        return np.array(given if isinstance(given, list) else self.fresnel) * self._bin**2

    def _retrieve(self, holograms: np.ndarray, request: Request, k: int, watch: Any) -> Outcome:
        fresnel, keywords = self.arguments(holograms, request, k)
        result = retrieve(holograms, fresnel, callback=watch, **keywords)
        phase, options = result.phase, None
        if k == 1:
            options = _without(self._options(request), "tv")
            options |= _regularization(result.alpha, result.tv)
            options |= {"retrieve": {"view": request.view}} if self._is_scan else {}
        else:
            phase = phase.repeat(k, axis=0).repeat(k, axis=1)
            missing = [(0, full - size) for full, size in zip(self.shape, phase.shape, strict=True)]
            phase = np.pad(phase, missing, "edge")
        left = functools.partial(residual, holograms, result)
        score = focus_score(result, request.method)
        return Outcome(request, phase, result.misfit, score, left, k, options)


def settled(
    holograms: np.ndarray, fresnel: np.ndarray, keywords: Options, strength: float = 1.0
) -> Options:
    """`keywords` with the regularization that a first step chooses, times `strength`."""
    with muted():
        usual = retrieve(
            holograms, fresnel, **_without(keywords, "support", "max_iter"), max_iter=1
        )
    low, high, beyond, *emptiness = usual.alpha
    low, high, tv = (strength * value for value in (low, high, usual.tv))
    beyond = max(beyond, high) if keywords["method"] == "nltikh" else high
    return _without(keywords, "tv") | _regularization((low, high, beyond, *emptiness), tv)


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
