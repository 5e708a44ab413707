"""Optical constants, from xraydb's tables."""

import contextlib
import re

import numpy as np

from .._errors import InputError
from .._typing import Quantity
from .geometry import KEV_METRES
from .units import quantity

ELECTRON_RADIUS = 2.81794e-15  # m, the classical one
# By their names: the formula, and the density in g/cm³. Bone and soft tissue are those of the
# ICRU's report 44. Most of the short names could also be read as formulas.
_NAMED = {
    "su8": ("C87H118O16", 1.2),
    "epoxy": ("C21H24O4", 1.17),
    "paraffin wax": ("C25H52", 0.9),
    "ps polystyrene": ("C8H8", 1.05),
    "pe polyethylene hdpe ldpe": ("C2H4", 0.94),
    "pp polypropylene": ("C3H6", 0.9),
    "pi polyimide": ("C22H10N2O5", 1.42),
    "pc polycarbonate": ("C16H14O3", 1.2),
    "pu pur polyurethane": ("C25H42N2O6", 1.2),
    "pvc": ("C2H3Cl", 1.4),
    "pvp": ("C6H9NO", 1.2),
    "pva pvoh": ("C2H4O", 1.19),
    "pvdf": ("C2H2F2", 1.78),
    "pps": ("C6H4S", 1.35),
    "psu": ("C27H22O4S", 1.24),
    "pet": ("C10H8O4", 1.38),
    "ptfe": ("C2F4", 2.2),
    "peek": ("C19H12O3", 1.32),
    "pdms": ("C2H6OSi", 0.97),
    "pla": ("C3H4O2", 1.25),
    "pom": ("CH2O", 1.41),
    "pa pa6 nylon": ("C6H11NO", 1.14),
    "bone": ("H3.373C1.29N0.3O2.719Na0.004Mg0.008P0.333S0.009Ca0.561", 1.92),
    "softtissue tissue": ("H10.119C1.191N0.243O4.425Na0.009P0.01S0.009Cl0.006K0.008", 1.06),
}


class Tabulated(list[float]):
    """Ratios that were looked up. Near an edge they exceed 1 without being mistaken for δ/β."""


def beta_over_delta(material: str, density: Quantity | None, energies: np.ndarray) -> list[float]:
    """β/δ of a chemical formula or a named material, at each energy in keV.

    Both β and δ grow in proportion to the density, so it is checked but may be left out.
    """
    grams = 1.0 if density is None else _grams(density, "density")
    return Tabulated(ratio for _, ratio in _constants(material, grams, energies))


def optical_constants(
    material: str, density: Quantity | None, energy: float, option: str
) -> tuple[float, float]:
    """δ and β/δ. `option` is the density's. An element or a named material has its usual one."""
    import xraydb

    ((delta, ratio),) = _constants(material := material.strip(), 1.0, np.array([energy]))
    if density is not None:
        return delta * _grams(density, option), ratio
    if named := _named(material):
        return delta * named[1], ratio
    if list(xraydb.chemparse(material)) == [material]:
        return delta * xraydb.atomic_density(material), ratio
    raise InputError(f"The density of {material} is not known. Give `{option}`.")


def electrons_per_delta(energy: float) -> float:
    """Per nm³, at an energy in keV that is far from any edge: δ = rₑ·λ²·ρₑ/2π."""
    return 2 * np.pi / (ELECTRON_RADIUS * (KEV_METRES / energy) ** 2) * 1e-27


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
            "as water, SU8, paraffin or bone."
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


def composition(material: str) -> str:
    """What it is taken for: a name's formula, or a formula's elements."""
    import xraydb

    if named := _named(material := material.strip()):
        return named[0]
    return ", ".join(map(xraydb.atomic_name, xraydb.chemparse(material)))


def _formula(material: str) -> str:
    return named[0] if (named := _named(material)) else material


def _named(material: str) -> tuple[str, float] | None:
    """A name is told from a formula by its case: TiN is the nitride, and tin or Tin the metal.

    PU is polyurethane, and Pu plutonium.
    """
    import xraydb

    elements: list[str] = []
    with contextlib.suppress(ValueError, KeyError):
        elements = list(xraydb.chemparse(material))
    key = re.sub(r"[-_ ]", "", material.lower())
    if elements != [material] and (not elements or material.isupper()):
        for names, found in _NAMED.items():
            if key in names.split():
                return found
    known = None if elements else xraydb.get_materials().get(material.lower())
    return known and (known.formula, known.density)
