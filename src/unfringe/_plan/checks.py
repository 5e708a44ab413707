"""Checks of arrays and optics. Each returns its value in the form that the code inside trusts."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._engines.arrays import real_array
from .._errors import InputError, size_text
from .._findings import Finding, finding
from .._physics.geometry import Geometry, positive
from .._physics.materials import Tabulated, beta_over_delta


def image(values: Any, name: str, shapes: Sequence[tuple[int, ...]] = ()) -> np.ndarray:
    """A finite real array: in one of `shapes` if any are given, and else two-dimensional."""
    array = real_array(values, name)
    if array.shape not in shapes and (shapes or array.ndim != 2):
        wanted = " or ".join(map(size_text, shapes)) or "rows×cols"
        raise InputError(f"`{name}` has shape {array.shape}. Give it as {wanted}.")
    if not np.isfinite(array).all():
        raise InputError(f"`{name}` holds NaN or Inf. Replace those with finite values.")
    return array


def fresnel(values: Any) -> np.ndarray:
    """Return `(J, 2)`: each hologram's number along rows and along columns."""
    if isinstance(values, Geometry):
        values = values.fresnel_numbers
    if values is None:
        raise InputError("`fresnel_numbers` is None. Give the numbers, or a Geometry.")
    array = np.atleast_1d(real_array(values, "fresnel_numbers")).astype(float)
    if array.ndim > 2 or array.shape[1:] not in ((), (1,), (2,)):
        raise InputError(
            f"`fresnel_numbers` has shape {array.shape}. Give one number for each hologram, "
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
            f"`{name}` has {values.size} values for {count} Fresnel number(s). "
            "Give one, or one for each hologram."
        )
    return np.broadcast_to(values, (count,)).astype(float)


def energies(given: Any, geometry: Any) -> np.ndarray | None:
    """In keV: those that were `given`, or those of `geometry` if it is one."""
    if not isinstance(geometry, Geometry):
        return None if given is None else positive(given, "energy", "energies")
    if given is not None:
        raise InputError("The Geometry has the energies already. Leave out `energies`.")
    return geometry.energies


def phase_scales(energies: np.ndarray | None, count: int) -> np.ndarray:
    """Each hologram's phase over the first one's. δ goes as 1/E², so the phase as 1/E."""
    values = per_hologram(np.ones(1) if energies is None else energies, "energies", count)
    return values[0] / values


def beta_delta(given: Mapping[str, Any], value: Any, energies: np.ndarray | None) -> Any:
    """β/δ of the material among the options that were `given`, or else `value`."""
    if given.get("material") is None:
        if given.get("density") is not None:
            raise InputError("A density was given with no material. Add `material='SiO2'` or so.")
        return value
    if "beta_delta" in given and (value is None or real_array(value, "beta_delta").any()):
        raise InputError("Both `material` and `beta_delta` were given. Give one.")
    if energies is None:
        raise InputError(
            "`material` needs the energy. Give it with the geometry, or as in `energies='8 keV'`."
        )
    return beta_over_delta(given["material"], given.get("density"), energies)


def ratios(values: Any, count: int) -> np.ndarray:
    """β/δ for each hologram."""
    numbers = per_hologram(real_array(values, "beta_delta"), "beta_delta", count)
    if not (np.isfinite(numbers) & (numbers >= 0)).all():
        raise InputError(f"`beta_delta` is {values!r}. Give β/δ, a finite number from 0 up.")
    return numbers


def doubts_of(beta_delta: Any) -> list[Finding]:
    if beta_delta is None or isinstance(beta_delta, Tabulated):
        return []
    ratio = float(real_array(beta_delta, "beta_delta").max())
    return [finding("inverted-ratio", ratio=ratio, inverse=1 / ratio)] if ratio > 1 else []
