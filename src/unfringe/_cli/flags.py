"""The options' declarations as flags."""

import inspect
import typing
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Annotated, Any, TypeVar

from cyclopts import Group, Parameter

from .._options import declarations
from .._options.option import Declared, declared
from .._report.flags import FLAGS, in_flags
from .._typing import PathLike

Command = TypeVar("Command", bound=Callable[..., Any])

# The headings of --help. An option stands under the first one whose group has it.
_HEADINGS = {
    "Geometry": (declarations.GeometryOptions,),
    "Retrieval": (declarations.MethodOption, declarations.RetrievalOptions),
    "Preparation": (declarations.PreparationOptions,),
    "Slices": (declarations.SliceOptions, declarations.StorageOptions),
    "Angles": (declarations.AngleOptions,),
}
FIRST, OTHERS = Group("A first run", sort_key=-1), Group("Options", sort_key=0)
_GROUPS = {title: Group(title, sort_key=order) for order, title in enumerate(_HEADINGS, 1)}


def _flag_type(entry: Declared) -> Any:
    """Switches and plain numbers are parsed by the command. All else is passed on as text."""
    kinds = set(typing.get_args(entry.type) or [entry.type]) - {type(None)}
    if entry.option.flag == "repeated":
        return list[str] | None
    if kinds in ({bool}, {int}, {float}):
        return entry.type
    return Path | None if kinds == set(typing.get_args(PathLike)) else str | None


def _parameter(name: str, entry: Declared, is_first: bool) -> inspect.Parameter:
    option, kind = entry.option, _flag_type(entry)
    titles = (
        t for t, groups in _HEADINGS.items() if any(declared(g).get(name) == entry for g in groups)
    )
    flag = Parameter(
        help=in_flags(option.help),
        group=FIRST if is_first else _GROUPS.get(next(titles, ""), OTHERS),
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


def with_flags(
    group: type, but: Collection[str] = (), first: Sequence[str] = ()
) -> Callable[[Command], Command]:
    """Give a command a flag for each option of `group`. Its `**options` gets the ones given.

    Its help begins with those that a `first` run needs.
    """
    options = {
        name: e
        for name, e in declared(group).items()
        if e.option.flag != "none" and name not in but
    }
    FLAGS.update(options)

    def decorate(command: Any) -> Any:
        signature = inspect.signature(command)
        parameters = list(signature.parameters.values())[:-1]
        parameters += [
            _parameter(name, options[name], name in first)
            for name in dict.fromkeys([*first, *options])
        ]
        command.__signature__ = signature.replace(parameters=parameters)
        command.__annotations__ = {p.name: p.annotation for p in parameters}
        return command

    return decorate
