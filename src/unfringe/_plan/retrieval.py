"""A retrieval's options, checked against each other and against the holograms' shape."""

import math
import os
from typing import Any

import numpy as np

from .._engines.arrays import real_array, to_numpy
from .._engines.protocol import Shape
from .._errors import InputError, size_text
from .._findings import Finding, finding
from .._options.checks import whole
from .._options.option import Settings
from .._physics import regularization
from .._physics.regularization import Levels, beyond_the_aperture
from .._records.values import RetrievalRecord
from .._retrieval.choice import choice_of
from .._retrieval.options import Options, count_mismatch
from .._retrieval.statistics import LEAST_SIDE
from . import checks
from .optics import Optics


def check_options(
    shape: Any, fresnel: np.ndarray, energies: np.ndarray | None, settings: Settings
) -> Options:
    if settings["method"] == "auto":  # a scan may then find that a cheaper one will do
        settings = settings.replace(method="nltikh")
    count, method = len(fresnel), settings["method"]
    shape = _shape(shape, count)
    beta_delta = checks.beta_delta(settings.given, settings["beta_delta"], energies)
    factors = factors_of(beta_delta, checks.phase_scales(energies, count))
    unknowns = factors.shape[1]
    auto = isinstance(settings["support"], str)
    support = None if auto else _support(settings["support"], shape)
    lower, upper = _phase_range(settings["phase_min"], settings["phase_max"], settings["support"])
    if auto and (lower == 0 or upper not in (0, math.inf)):
        raise InputError(
            "`support='auto'` looks for a negative phase on a background of 0. Leave out "
            "`phase_min` and `phase_max`, or give your own support."
        )
    upper = 0.0 if auto else upper
    tv = settings["tv"] or 0.0
    _check_combination(method, settings["solver"], tv, factors, fresnel)
    least_absorption = settings["absorption_min"]
    if least_absorption is not None and least_absorption > 0:
        raise InputError(
            "`absorption_min` is above 0. Give 0, a lower value, or -inf for no bound."
        )
    alpha = [_alpha(settings, "alpha", _default_alpha(factors, tv), count)]
    if unknowns == 2:
        alpha.append(_alpha(settings, "alpha_absorption", regularization.ABSORPTION, count))
    elif settings["alpha_absorption"] is not None:
        raise InputError(
            "`alpha_absorption` applies only when absorption is free: `beta_delta=None`."
        )
    return Options(
        method=method,
        solver=settings["solver"],
        device=settings["device"],
        dtype=settings["dtype"],
        margin=settings["margin"],
        blur=settings["blur"],
        tol=settings["tol"],
        max_iter=settings["max_iter"],
        callback=settings.get("callback"),
        shape=shape,
        fresnel=fresnel,
        beta_delta=beta_delta,
        factors=factors,
        alpha=tuple(alpha),
        emptiness=_emptiness(settings, upper),
        follows_data=settings["alpha"] is None
        and unknowns == 1
        and method not in ("ap", "raar")
        and settings["solver"] != "paper",
        alpha_given=settings["alpha"] is not None,
        tv_given=settings["tv"] is not None,
        lower=(lower, -math.inf if least_absorption is None else least_absorption)[:unknowns],
        upper=(upper, math.inf)[:unknowns],
        tv=tv,
        support=support,
        finds_support=auto,
        weights=check_weights(settings["weights"], shape, count),
        initial=_initial(settings["initial"], shape, unknowns),
        probe=_probe(settings["probe"], shape, count, method),
    )


def _shape(shape: Any, count: int) -> Shape:
    if np.ndim(shape) != 1 or len(shape) not in (2, 3):
        raise InputError(f"The shape is {shape!r}. Holograms are (rows, cols) or (J, rows, cols).")
    if 0 in shape:
        raise InputError(f"The holograms are empty, with shape {shape}. Give at least one pixel.")
    *stack, rows, cols = (whole(1)(size, "shape") for size in shape)
    if stack and stack[0] != count:
        raise count_mismatch(stack[0], count)
    return rows, cols


def factors_of(beta_delta: Any, scales: np.ndarray) -> np.ndarray:
    count = len(scales)
    if beta_delta is not None:
        return (scales * (1j + checks.ratios(beta_delta, count)))[:, None]
    if (scales != 1).any():
        raise InputError("Several energies need one material. Give `beta_delta` for each energy.")
    return np.tile([1j, -1], (count, 1))


def _check_combination(
    method: str, solver: str, tv: float, factors: np.ndarray, fresnel: np.ndarray
) -> None:
    if method != "nltikh" and (tv or solver == "thorough"):
        raise InputError(f"{'`tv`' if tv else 'The thorough solver'} needs `method='nltikh'`.")
    if not math.isfinite(tv):
        raise InputError("`tv` is infinite. Give a finite weight, such as 0.01.")
    if (method in ("ap", "raar") or solver == "thorough") and (factors != factors[0]).any():
        raise InputError(
            "ap, raar and the thorough solver need one energy and one `beta_delta`. "
            "Use the default method and solver."
        )
    if method in ("paganin", "ict") and (factors.shape[1] == 2 or (factors != factors[0]).any()):
        raise InputError(
            f"{method} needs one energy and one material. Give its `beta_delta`, or use the "
            "default method."
        )
    if method == "paganin" and (fresnel < 0).any():
        raise InputError("paganin needs positive Fresnel numbers. Use `method='ict'`.")
    if np.isinf(fresnel).all() and (factors.shape[1] == 2 or not factors.real.any()):
        raise InputError(
            "Every Fresnel number is infinite, and a contact image holds no phase contrast. "
            "Add a hologram from a distance, or give `beta_delta`."
        )


def record_of(options: Options, optics: Optics, settings: Settings) -> RetrievalRecord:
    return RetrievalRecord(
        kind="phase",
        units="rad",
        settings=settings.recorded(),
        geometry=optics.recorded(),
        pixel_aspect=optics.aspect,
        fresnel_numbers=options.fresnel,
        method=options.method,
        solver=options.solver,
        beta_delta=options.beta_delta,
        alpha=(choice_of(options).alpha, *options.alpha[1:]),
        tv=options.tv,
        source_to_sample=optics.source_distance,
    )


def doubts_of(options: Options) -> list[Finding]:
    is_free = options.unknowns == 2 and options.support is None and not options.finds_support
    is_ill_posed = is_free and len(np.unique(options.fresnel, axis=0)) == 1
    found = checks.doubts_of(options.beta_delta) + ([finding("ill-posed")] if is_ill_posed else [])
    if options.follows_data and min(options.shape) < LEAST_SIDE <= max(options.shape) // 4:
        found.append(finding("narrow", side=min(options.shape), least=LEAST_SIDE))
    return found


def _default_alpha(factors: np.ndarray, tv: float) -> tuple[float, float]:
    low, high = regularization.default_levels(factors[:, 0])
    return low, regularization.HIGH_BESIDE_TV if tv else high


def _alpha(settings: Settings, name: str, default: tuple[float, float], count: int) -> Levels:
    value, method = settings[name], settings["method"]
    levels = real_array(default if value is None else value, name).astype(float)
    if levels.ndim > 1 or levels.size > 3 + (name == "alpha") or (np.ravel(levels)[3:] > 1).any():
        raise InputError(
            f"`{name}` is {value!r}. Give a number, (low, high) or (low, high, beyond). "
            "For the phase, a weight of emptiness up to 1 may follow."
        )
    if not (np.isfinite(levels) & (levels >= 0)).all():
        raise InputError(
            f"`{name}` is {value!r}. It cannot be negative or infinite; try `{name}=(1e-3, 0.1)`."
        )
    if levels.size == 1:
        return (levels.item(),) * 3
    low, high, *beyond = levels.tolist()
    return (
        low,
        high,
        beyond[0] if beyond else beyond_the_aperture(count, high) if method == "nltikh" else high,
    )


def _emptiness(settings: Settings, upper: float) -> float:
    given = settings["alpha"]
    weight = float(0 if given is None else real_array(given, "alpha").ravel()[3:].sum())
    if weight and (upper != 0 or settings["method"] != "nltikh" or settings["solver"] == "paper"):
        raise InputError(
            "The fourth level of `alpha` needs `phase_max=0`, and the default method without the "
            "paper's solver. Give three levels."
        )
    return weight


def _phase_range(lowest: Any, highest: Any, support: Any) -> tuple[float, float]:
    lower = -math.inf if lowest is None else lowest
    upper = math.inf if highest is None else highest
    if lower > upper or lower == math.inf or upper == -math.inf:
        raise InputError(
            f"`phase_min` ({lower:g}) is above `phase_max` ({upper:g}). Matter has a negative "
            "phase: try `phase_min=-5`, `phase_max=0`."
        )
    if support is not None and not lower <= 0 <= upper:
        raise InputError(
            "The phase is 0 outside the support, but `phase_min` to `phase_max` excludes 0. "
            "Widen the range, or drop the support."
        )
    # Rounded inwards, so that a float32 result meets the bounds as they were given.
    return _inwards(lower, upper), _inwards(upper, lower)


def _inwards(bound: float, other: float) -> float:
    rounded = np.float32(np.clip(bound, -1e38, 1e38) if math.isfinite(bound) else bound)
    if math.isfinite(bound) and (float(rounded) - bound) * np.sign(other - bound) < 0:
        rounded = np.nextafter(rounded, np.float32(math.copysign(math.inf, other - bound)))
    return float(rounded)


def _support(values: Any, shape: Shape) -> np.ndarray | None:
    if values is None:
        return None
    support = checks.image(values, "support", [shape]) != 0
    if not support.any():
        raise InputError("The support is empty. Make it true wherever the object may be.")
    return support


def check_weights(values: Any, shape: Shape, count: int) -> np.ndarray | None:
    if values is None:
        return None
    weights = checks.image(values, "weights", [shape, (count, *shape), (1, *shape)])
    if weights.min() < 0 or weights.max() == 0:
        raise InputError("`weights` are negative, or all 0. Give 1 for good pixels and 0 for bad.")
    return weights.reshape(-1, *shape).astype(np.result_type(weights, np.float32))


def _initial(values: Any, shape: Shape, unknowns: int) -> np.ndarray | None:
    if values is None:
        return None
    images = checks.image(values, "initial", [shape, (unknowns, *shape)]).reshape(-1, *shape)
    initial = np.zeros((unknowns, *shape))
    initial[: len(images)] = images
    return initial


def _probe(values: Any, shape: Shape, count: int, method: str) -> np.ndarray | None:
    """A word or a file is for the caller to resolve."""
    if values is not None and method != "nltikh":
        raise InputError("`probe` needs `method='nltikh'`.")
    if values is None or isinstance(values, str | os.PathLike):
        return None
    probe = np.asarray(to_numpy(values))
    if probe.dtype.kind != "c" or probe.shape not in (shape, (1, *shape), (count, *shape)):
        raise InputError(
            f"`probe` is {probe.dtype} of shape {probe.shape}. Give the beam's complex wave at the "
            f"detector, {size_text(shape)}, as `find_probe` returns it."
        )
    probe = probe.reshape(-1, *shape)
    level = np.sqrt(np.mean(abs(probe) ** 2, axis=(1, 2), keepdims=True))
    if not (np.isfinite(level).all() and level.all()):
        raise InputError("`probe` is not finite, or is 0. Give what `find_probe` returns.")
    return None if (probe == 1).all() else np.broadcast_to(probe / level, (count, *shape))
