"""What a declaration says of an option, and the checked values of a group of options."""

import copy
import difflib
import functools
import typing
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from .._errors import InputError, UnknownKeyword

Check = Callable[[Any, str], Any]  # (value, name) → the value that the code inside trusts
INVERSE = "Give its inverse as `beta_delta`, such as 0.01 for a δ/β of 100."


@dataclass(frozen=True)
class Option:
    default: Any
    help: str
    check: Check | None = None  # also reads the text of a flag
    # How a resumed run is compared with the first: by this value, by the numbers that it is
    # resolved into, or not at all. An option that steers the run is not recorded either.
    role: Literal["compared", "resolved", "ignored", "steers the run"] = "compared"
    flag: Literal["once", "repeated", "none"] = "once"
    image: bool = False  # it may be a file, and is cropped and binned with the holograms
    words: tuple[str, ...] = ()  # that may stand in place of the image


class Declared(NamedTuple):
    type: Any
    option: Option

    @property
    def takes_none_as_default(self) -> bool:
        return self.option.default is None or self.type is bool

    def checked(self, value: Any, name: str) -> Any:
        optional = value is None and type(None) in typing.get_args(self.type)
        check = _switch if self.type in (bool, bool | None) else self.option.check
        return value if optional or check is None else check(value, name)


def _switch(value: Any, name: str) -> bool:
    """Any text would count as true, "no" included."""
    if getattr(value, "shape", ()) or value not in (True, False):
        raise InputError(f"`{name}` is {value!r}. Give True or False.")
    return bool(value)


@functools.cache
def declared(group: type) -> dict[str, Declared]:
    """The options of a `TypedDict` whose fields are `Annotated[type, Option(...)]`."""
    hints = typing.get_type_hints(group, include_extras=True)
    return {name: Declared(*typing.get_args(hint)) for name, hint in hints.items()}


def refuse_unknown(given: Collection[str], known: Collection[str]) -> None:
    for name in given:
        if name not in known:
            if name == "delta_beta":
                raise UnknownKeyword(f"Unknown option {name!r}. {INVERSE}")
            (nearest,) = difflib.get_close_matches(name.lower(), known, 1, cutoff=0)
            raise UnknownKeyword(f"Unknown option {name!r}. Did you mean `{nearest}`?")


class Settings:
    """A group's values: checked, with the defaults filled in, and never changed."""

    def __init__(self, group: type, given: Mapping[str, Any]) -> None:
        self.group, options = group, declared(group)
        refuse_unknown(given, options)
        self.given = {
            name: value
            for name, value in given.items()
            if value is not None or not options[name].takes_none_as_default
        }
        self._values = {
            name: entry.checked(self.given.get(name, entry.option.default), name)
            for name, entry in options.items()
        }

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def get(self, name: str) -> Any:
        """None also if the group lacks this option."""
        return self._values.get(name)

    def replace(self, **values: Any) -> "Settings":
        """A copy with resolved values. What was given stays on record."""
        other = copy.copy(self)
        other._values = self._values | values
        return other

    @property
    def images(self) -> list[str]:
        """The names of the options that hold an image."""
        options = declared(self.group)
        return [
            k
            for k, v in self._values.items()
            if options[k].option.image and v is not None and not self._is_word(k)
        ]

    def _is_word(self, name: str) -> bool:
        value = self._values[name]
        return isinstance(value, str) and value in declared(self.group)[name].option.words

    def recorded(self) -> dict[str, Any]:
        """What an output says of these settings: those that differ from their defaults."""
        options = declared(self.group)
        return {
            name: described(value)
            for name, value in self.given.items()
            if options[name].option.role != "steers the run"
            and not is_default(options[name].option, value)
        }

    def compared(self) -> dict[str, Any]:
        """The values that a resumed run must share, as far as they differ from their defaults."""
        return {
            name: self._values[name]
            for name, (_, option) in declared(self.group).items()
            if self._is_word(name)
            or (option.role == "compared" and not is_default(option, self._values[name]))
        }


def is_default(option: Option, value: Any) -> bool:
    return isinstance(value, str | int | float | None) and value == option.default


def described(value: Any) -> Any:
    """`value` for a record, which has no room for images."""
    if isinstance(value, list | tuple):
        return [described(item) for item in value]
    if isinstance(value, type):  # a dtype
        return value.__name__
    shape: Any = getattr(value, "shape", ())
    if hasattr(value, "magnitude"):
        return str(value)
    return "an array" if len(shape) > 2 or (len(shape) == 2 and shape[1] > 2) else value
