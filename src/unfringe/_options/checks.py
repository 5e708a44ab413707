"""Checks of plain values. Each takes the value and its name, and reads a flag's text as well."""

import contextlib
import functools
import math
import numbers
import re
from collections.abc import Sequence
from typing import Any

from .._errors import InputError
from .option import Check


def _number(value: Any, name: str, least: float, most: float) -> float:
    one = value[0] if isinstance(value, list | tuple) and len(value) == 1 else value
    try:
        result = math.nan if isinstance(one, str) else float(getattr(one, "item", lambda: one)())
    except (TypeError, ValueError, RuntimeError):
        result = math.nan
    if not least <= result <= most:
        limit = f" from {least:g} up" if math.isfinite(least) else ""
        limit += f" to {most:g}" if math.isfinite(most) else ""
        raise InputError(f"`{name}` is {value!r}. Give one number{limit}.")
    return result


def number(least: float = -math.inf, most: float = math.inf) -> Check:
    return functools.partial(_number, least=least, most=most)


def _whole(value: Any, name: str, least: int, or_else: str = "") -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"`{name}` is {value!r}. Give a whole number from {least} up{or_else}.")
    return int(value)


def whole(least: int) -> Check:
    return functools.partial(_whole, least=least)


def _choice(value: Any, name: str, choices: Sequence[str]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"Unknown `{name}` {value!r}. Choose from {', '.join(choices)}.")
    return value.lower()


def choice(*choices: str) -> Check:
    return functools.partial(_choice, choices=choices)


def precision(dtype: Any, name: str) -> str:
    text = getattr(dtype, "__name__", str(dtype)).rpartition(".")[2]
    return _choice("float64" if text == "float" else text, name, ("float32", "float64"))


def margin(value: Any, name: str) -> int | str:
    if isinstance(value, str) and value == "auto":
        return value
    count = int(value) if isinstance(value, str) and value.isdecimal() else value
    return _whole(count, name, 0, ", or 'auto'")


def function(value: Any, name: str) -> Any:
    if not callable(value):
        raise InputError(f"`{name}` is not callable. Give a function.")
    return value


def _numbers(value: Any, name: str, example: str) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return [float(part) for part in value.split(",")]
    except ValueError as error:
        raise InputError(
            f"`{name}` {value!r} cannot be read. Give numbers, as in `{name}={example}`."
        ) from error


def levels(value: Any, name: str) -> Any:
    return _numbers(value, name, "(1e-3, 0.1)")


def ratios(value: Any, name: str) -> Any:
    if isinstance(value, str) and value.lower() in ("free", "none"):
        return None
    return _numbers(value, name, "0.0135")


def fresnel_numbers(value: Any, name: str) -> Any:
    if not isinstance(value, str):
        return value
    pairs = [
        _numbers(part.replace(":", ","), name, "[1.59e-3, 1.57e-3]") for part in value.split(",")
    ]
    if max(map(len, pairs)) > 2:
        raise InputError(
            f"`{name}` {value!r} cannot be read. Give F or F_ROWS:F_COLS for each distance."
        )
    return [(pair * 2)[:2] for pair in pairs]


def weight_or_auto(value: Any, name: str) -> float | str:
    if value is True or (isinstance(value, str) and value.lower() == "auto"):
        return "auto"
    with contextlib.suppress(ValueError, InputError):
        return _number(float(value) if isinstance(value, str) else value, name, 0, 100)
    raise InputError(f"`{name}` is {value!r}. Give 'auto', or a weight from 0 to 100.")


def inclusion(value: Any, name: str) -> str | list[float]:
    if isinstance(value, str) and re.match(r"\s*[(A-Za-z]", value) and "," not in value:
        return value
    with contextlib.suppress(TypeError, ValueError):
        delta, ratio = map(float, _numbers(value, name, "(1.44e-5, 0.05)"))
        if 0 < delta < 0.01 and 0 <= ratio < 10:
            return [delta, ratio]
    raise InputError(
        f"`{name}` is {value!r}. Give a formula, or δ and then β/δ: `{name}=(1.44e-5, 0.05)`."
    )


def reference(value: Any, name: str) -> str | float:
    if isinstance(value, str) and re.match(r"\s*[(A-Za-z]", value):
        return value
    with contextlib.suppress(TypeError, ValueError):
        if 0 <= float(value) < 0.01:
            return float(value)
    raise InputError(f"`{name}` is {value!r}. Give a material, or its δ as in `{name}=1.1e-6`.")


def bits(value: Any, name: str) -> int | None:
    if isinstance(value, numbers.Integral) and value in (8, 16, 32):
        return None if value == 32 else int(value)
    raise InputError(f"`{name}` is {value!r}. Give 16 or 8, or 32 for float32.")


def interval(value: Any, name: str) -> list[float]:
    with contextlib.suppress(TypeError, ValueError):
        low, high = map(float, _numbers(value, name, "(0, 5e-6)"))
        if -1e30 < low < high - 1e-30 < 1e30:
            return [low, high]
    raise InputError(f"`{name}` is {value!r}. Give a lower and a higher value: `{name}=(0, 5e-6)`.")


def words(value: Any, name: str) -> list[str]:
    found = [part.strip() for part in value.split(",")] if isinstance(value, str) else value
    is_text = isinstance(found, list | tuple) and all(isinstance(x, str) and x for x in found)
    if not is_text or len(set(found)) < len(found):
        raise InputError(f"`{name}` is {value!r}. Give different texts: `{name}=['_d1', '_d2']`.")
    return list(found)
