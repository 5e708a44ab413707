"""Reading physical quantities, which must carry a unit."""

import functools
import math
import re
from typing import Any

from .._errors import InputError

# For each kind: the unit that is used inside the package, and an example for messages.
KINDS = {
    "length": ("m", "'6.5 um' or '156 mm'"),
    "energy": ("keV", "'8 keV'"),
    "density": ("g/cm**3", "'2.2 g/cm^3'"),
    "angle": ("deg", "'180 deg'"),
    "time": ("s", "'30 s' or '10 min'"),
}
NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# Pint would work out any expression. Only a name, or a quotient of two, gets that far.
_QUANTITY = re.compile(
    rf"\s*({NUMBER})\s*([^\W\d]+|°)(?:\s*/\s*([^\W\d³]+)(?:\^|\*\*)?([3³])?)?\s*"
)
_SPELLINGS = {"kev": "keV", "ev": "eV", "°": "deg", "microns": "um", "metres": "m", "meters": "m"}
_SPELLINGS |= {"degrees": "deg", "radians": "rad", "a": "angstrom", "å": "angstrom"}

# In the package's units. Pint knows all others, but takes most of a second to load.
USUAL = {
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "nm": 1e-9},
    "energy": {"keV": 1.0, "eV": 1e-3},
    "angle": {"deg": 1.0, "degree": 1.0, "rad": 180 / math.pi},
    "time": {"s": 1.0, "min": 60.0},
}


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def quantity(value: Any, kind: str, name: str) -> float:
    """Convert text such as '6.5 um', or a Pint quantity, to the package's unit for `kind`."""
    unit, example = KINDS[kind]
    advice = f"Give `{name}` as a number with a unit of {kind}, such as {example}."
    match = None if hasattr(value, "magnitude") else _QUANTITY.fullmatch(str(value))
    if not hasattr(value, "magnitude") and (
        not match or re.fullmatch(rf"\s*{NUMBER}\s*", str(value))
    ):
        fault = "cannot be read" if re.search(r"[^\d\s.eE+-]", str(value)) else "has no unit"
        raise InputError(f"`{name}` {value!r} {fault}. {advice}")
    try:
        if match is None:
            number = float(value.to(unit).magnitude)
        else:
            given = _SPELLINGS.get(match[2].lower(), match[2])
            given += f"/{match[3]}{'**3' if match[4] else ''}" if match[3] else ""
            if factor := USUAL.get(kind, {}).get(given):
                number = float(match[1]) * factor
            else:
                number = float(_registry().Quantity(float(match[1]), given).to(unit).magnitude)
    except (TypeError, AttributeError, ValueError) as error:  # the bases of Pint's errors
        raise InputError(f"`{name}` {value!r} has no unit of {kind}. {advice}") from error
    if not math.isfinite(number):
        raise InputError(f"`{name}` {value!r} is not finite. {advice}")
    return number


def quantities(values: Any, kind: str, name: str) -> tuple[float, ...]:
    """One quantity, a sequence of them, or a text that separates them by commas."""
    if isinstance(values, str):
        values = values.split(",")
    try:
        values = list(values)
    except TypeError:
        values = [values]
    if not values:
        raise InputError(f"`{name}` is empty. Give at least one value, such as {KINDS[kind][1]}.")
    return tuple(quantity(value, kind, name) for value in values)


def length_text(metres: float) -> str:
    for unit, size in (("m", 1.0), ("mm", 1e-3), ("µm", 1e-6)):
        if abs(metres) >= size:
            return f"{metres / size:.5g} {unit}"
    return f"{metres / 1e-9:.5g} nm"
