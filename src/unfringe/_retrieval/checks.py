"""Checks of single arguments. Each returns its value in the form that the code inside trusts."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._engines.arrays import to_numpy
from .._errors import InputError, size_text, warn
from .._physics.geometry import Geometry, positive


def real_array(values: Any, name: str) -> np.ndarray:
    try:
        array = to_numpy(values)
    except (ValueError, TypeError) as error:
        raise InputError(f"The parts of {name} differ in shape. Give one regular array.") from error
    if array.dtype.kind == "c":
        raise InputError(f"{name} is complex. Give real numbers: intensities, not waves.")
    if array.dtype.kind not in "buif":
        raise InputError(f"{name} does not hold numbers. Give a real number or array.")
    if array.size == 0:
        raise InputError(f"{name} is empty, with shape {array.shape}. Give at least one value.")
    return array


def image(values: Any, name: str, shapes: Sequence[tuple[int, ...]] = ()) -> np.ndarray:
    """A finite real array: in one of `shapes` if any are given, and else two-dimensional."""
    array = real_array(values, name)
    if array.shape not in shapes and (shapes or array.ndim != 2):
        wanted = " or ".join(map(size_text, shapes)) or "rows×cols"
        raise InputError(f"{name} has shape {array.shape}. Give it as {wanted}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} holds NaN or Inf. Replace those with finite values.")
    return array


def number(value: Any, name: str, least: float = -math.inf) -> float:
    array = real_array(value, name)
    if array.size != 1 or math.isnan(array.item()) or array.item() < least:
        limit = f" from {least:g} up" if math.isfinite(least) else ""
        raise InputError(f"{name} is {value!r}. Give one number{limit}.")
    return float(array.item())


def whole(value: Any, name: str, least: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} is {value!r}. Give a whole number from {least} up.")
    return int(value)


def choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"Unknown {name} {value!r}. Choose from {', '.join(choices)}.")
    return value.lower()


def precision(dtype: Any) -> str:
    name = getattr(dtype, "__name__", str(dtype)).rpartition(".")[2]
    return choice("float64" if name == "float" else name, "dtype", ("float32", "float64"))


def margin(value: Any) -> int | None:
    """None stands for "auto"."""
    if isinstance(value, str) and value == "auto":
        return None
    return whole(value, "margin, which may also be 'auto',", 0)


def fresnel(values: Any) -> np.ndarray:
    """Return `(J, 2)`: each hologram's number along rows and along columns."""
    if isinstance(values, Geometry):
        values = values.fresnel_numbers
    array = np.atleast_1d(real_array(values, "fresnel_numbers")).astype(float)
    if array.ndim > 2 or array.shape[1:] not in ((), (1,), (2,)):
        raise InputError(
            f"fresnel_numbers has shape {array.shape}. Give one number for each hologram, "
            "or a pair (rows, columns) for each."
        )
    if not (np.abs(array) > 1e-12).all():
        raise InputError(
            f"A Fresnel number is 0 or NaN: {array.tolist()}. Give pixel²/(wavelength·distance), "
            "typically 1e-4 to 1e-1."
        )
    return np.broadcast_to(array.reshape(len(array), -1), (len(array), 2)).copy()


def per_hologram(values: np.ndarray, name: str, count: int) -> np.ndarray:
    if values.shape not in ((), (1,), (count,)):
        raise InputError(
            f"{name} has {values.size} values for {count} Fresnel number(s). "
            "Give one, or one for each hologram."
        )
    return np.broadcast_to(values, (count,)).astype(float)


def beta_delta(values: Any, count: int) -> np.ndarray:
    ratios = per_hologram(real_array(values, "beta_delta"), "beta_delta", count)
    if not (np.isfinite(ratios) & (ratios >= 0)).all():
        raise InputError(f"beta_delta is {values!r}. Give β/δ, a finite number from 0 up.")
    if ratios.max() > 1:
        warn(
            f"beta_delta is {ratios.max():g}, which looks like δ/β. This option is β/δ: did you "
            f"mean {1 / ratios.max():.3g}? On the command line, --material looks it up."
        )
    return ratios


def phase_scales(energies: Any, geometry: Any, count: int) -> np.ndarray:
    """Each hologram's phase over the first one's. δ goes as 1/E², so the phase as 1/E."""
    if isinstance(geometry, Geometry):
        if energies is not None:
            raise InputError("The Geometry has the energies already. Leave out `energies`.")
        values = geometry._energies
    else:
        values = np.ones(1) if energies is None else positive(energies, "energy", "energies")
    values = per_hologram(values, "energies", count)
    return values[0] / values
