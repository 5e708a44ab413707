"""Optical constants, from xraydb's tables."""

import contextlib

import numpy as np

from .._errors import InputError
from .._typing import Quantity
from .units import quantity


class Tabulated(list[float]):
    """Ratios that were looked up. Near an edge they exceed 1 without being mistaken for δ/β."""


def beta_over_delta(material: str, density: Quantity | None, energies: np.ndarray) -> list[float]:
    """β/δ of a chemical formula or a named material, at each energy in keV.

    Both β and δ grow in proportion to the density, so it is checked but may be left out.
    """
    grams = 1.0 if density is None else _grams(density, "density")
    return Tabulated(ratio for _, ratio in _constants(material, grams, energies))


def optical_constants(
    material: str, density: Quantity | None, energy: float
) -> tuple[float, float]:
    """δ and β/δ of an inclusion. An element or a named material has its usual density."""
    import xraydb

    ((delta, ratio),) = _constants(material := material.strip(), 1.0, np.array([energy]))
    if density is not None:
        return delta * _grams(density, "inclusion_density"), ratio
    if _formula(material) != material:
        return delta * xraydb.get_materials()[material.lower()].density, ratio
    if list(xraydb.chemparse(material)) == [material]:
        return delta * xraydb.atomic_density(material), ratio
    raise InputError(f"The density of {material} is not known. Give `inclusion_density`.")


def _grams(density: Quantity, name: str) -> float:
    if (grams := quantity(density, "density", name)) <= 0:
        raise InputError(f"`{name}` is {density!r}. Give a value above zero.")
    return grams


def _constants(material: str, grams: float, energies: np.ndarray) -> list[tuple[float, float]]:
    import xraydb

    if not all(0.1 <= energy <= 800 for energy in energies):
        raise InputError("The tables of materials span 0.1 to 800 keV. Give `beta_delta` instead.")
    if not isinstance(material, str):
        raise InputError(f"`material` is {material!r}. Give a formula or name, such as 'SiO2'.")
    formula = _formula(material.strip())
    try:
        constants = [xraydb.xray_delta_beta(formula, grams, 1e3 * energy) for energy in energies]
    except (ValueError, IndexError, KeyError, ZeroDivisionError, TypeError) as error:
        raise InputError(
            f"Unknown material {material!r}. Give a formula such as SiO2 or C8H8, or a name such "
            "as water or kapton."
        ) from error
    for energy, (delta, _, _) in zip(energies, constants, strict=True):
        if not delta > 0:
            raise InputError(
                f"δ of {material} is not positive at {energy:g} keV, which is at an absorption "
                "edge, so β/δ cannot tie the absorption to the phase. Retrieve both with "
                "`beta_delta=None` in place of `material`, or choose an energy off the edge."
            )
    return [(float(delta), float(beta / delta)) for delta, beta, _ in constants]


def scattering_share(material: str, energy: float) -> float:
    """The beam's whole loss in a material over its photoabsorption, which is all that β counts."""
    import xraydb

    masses = {
        element: count * xraydb.atomic_mass(element)
        for element, count in xraydb.chemparse(_formula(material.strip())).items()
    }
    total, photo = (
        sum(mass * xraydb.mu_elam(element, 1e3 * energy, kind) for element, mass in masses.items())
        for kind in ("total", "photo")
    )
    return float(total / photo)


def _formula(material: str) -> str:
    """A name is told from a formula by its case: TiN is the nitride, and tin or Tin the metal."""
    import xraydb

    named = xraydb.get_materials().get(material.lower())
    if named is None:
        return material
    with contextlib.suppress(ValueError, KeyError):
        if xraydb.chemparse(material):
            return material
    return named.formula
