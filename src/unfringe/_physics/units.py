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


@functools.cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()


def quantity(value: Any, kind: str, name: str) -> float:
    """Convert text such as '6.5 um', or a Pint quantity, to the package's unit for `kind`."""
    unit, example = KINDS[kind]
    advice = f"Give `{name}` as a number with a unit of {kind}, such as {example}."
    if not hasattr(value, "magnitude"):
        match = _QUANTITY.fullmatch(str(value))
        if match is None or re.fullmatch(rf"\s*{NUMBER}\s*", str(value)):
            fault = "cannot be read" if re.search(r"[^\d\s.eE+-]", str(value)) else "has no unit"
            raise InputError(f"`{name}` {value!r} {fault}. {advice}")
    try:
        amount = value
        if not hasattr(value, "magnitude"):
            assert match is not None
            given = _SPELLINGS.get(match[2].lower(), match[2])
            if match[3]:
                given += f"/{match[3]}" + ("**3" if match[4] else "")
            amount = _registry().Quantity(float(match[1]), given)
        number = float(amount.to(unit).magnitude)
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
