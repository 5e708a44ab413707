"""The options' declarations as flags, and the library's messages in terms of flags."""

import inspect
import re
import typing
from collections.abc import Callable, Collection
from pathlib import Path
from typing import Annotated, Any, TypeVar

from cyclopts import Group, Parameter

from .._errors import MARK
from .._options import declarations
from .._options.option import Declared, declared
from .._typing import PathLike

Command = TypeVar("Command", bound=Callable[..., Any])

# The headings of --help. An option stands under the first one whose group has it.
_HEADINGS = {
    "Geometry": (declarations.GeometryOptions,),
    "Retrieval": (declarations.MethodOption, declarations.RetrievalOptions),
    "Preparation": (declarations.PreparationOptions,),
    "Slices": (declarations.SliceOptions,),
    "Angles": (declarations.AngleOptions,),
}
_GROUPS = {title: Group(title, sort_key=order) for order, title in enumerate(_HEADINGS, 1)}
_OTHER_NAMES = {"fresnel_numbers": "fresnel", "energies": "energy", "client": "scheduler"}
_FLAGS = {"output", "scheduler"}  # and those of every command that `with_flags` has made


def in_flags(text: str) -> str:
    """Turn the options that `text` marks into flags: `bin=2` into --bin 2."""
    return MARK.sub(_as_flag, text)


def _as_flag(match: re.Match[str]) -> str:
    name, value = _OTHER_NAMES.get(match[1], match[1]), match[2]
    if name.startswith("unfringe."):
        return f"`{name.replace('.', ' ')}`"
    if name not in _FLAGS:
        return match[0][1:-1]
    flag = name.replace("_", "-")
    if value in (None, "True", "False"):
        return f"--{'no-' * (value == 'False')}{flag}"
    text = "free" if value == "None" else "".join(c for c in value if c not in "[]()'\" ")
    return f"--{flag} {text}"


def _flag_type(entry: Declared) -> Any:
    """Switches and plain numbers are parsed by the command. All else is passed on as text."""
    kinds = set(typing.get_args(entry.type) or [entry.type]) - {type(None)}
    if entry.option.flag == "repeated":
        return list[str] | None
    if kinds in ({bool}, {int}, {float}):
        return entry.type
    return Path | None if kinds == set(typing.get_args(PathLike)) else str | None


def _parameter(name: str, entry: Declared) -> inspect.Parameter:
    option, kind = entry.option, _flag_type(entry)
    titles = (
        t for t, groups in _HEADINGS.items() if any(declared(g).get(name) == entry for g in groups)
    )
    flag = Parameter(
        help=in_flags(option.help),
        group=_GROUPS.get(next(titles, ""), "Parameters"),
        allow_leading_hyphen=kind != Path | None,
        negative=() if option.role == "steers the run" else None,
    )
    as_text = kind == str | None and option.default is not None
    default = str(option.default) if as_text else option.default
    return inspect.Parameter(
        name,
        inspect.Parameter.KEYWORD_ONLY,
        default=default,
        annotation=Annotated[kind, flag],
    )


def with_flags(group: type, but: Collection[str] = ()) -> Callable[[Command], Command]:
    """Give a command a flag for each option of `group`. Its `**options` gets the ones given."""
    options = {
        name: e
        for name, e in declared(group).items()
        if e.option.flag != "none" and name not in but
    }
    _FLAGS.update(options)

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        parameters = list(signature.parameters.values())[:-1]
        parameters += [_parameter(name, entry) for name, entry in options.items()]
        command.__signature__ = signature.replace(parameters=parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate
