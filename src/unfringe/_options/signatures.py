"""Public signatures and docstrings, from the declarations.

A public function takes `**options: Unpack[SomeOptions]`, which editors and type checkers complete.
`spelt_out` shows the same keywords to `help`, notebooks and the manual, and checks their names.
"""

import functools
import inspect
import textwrap
import typing
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar

from .option import declared, refuse_unknown

P = ParamSpec("P")
R = TypeVar("R")
PLACE = "{options}"  # the line of a docstring's Args that stands for the options


def spelt_out(function: Callable[P, R]) -> Callable[P, R]:
    signature = inspect.signature(function)
    *parameters, last = signature.parameters.values()
    if last.kind is not last.VAR_KEYWORD:
        parameters.append(last)
    options = declared(*typing.get_args(last.annotation)) if last.kind is last.VAR_KEYWORD else {}
    parameters += [
        inspect.Parameter(name, last.KEYWORD_ONLY, default=option.default, annotation=kind)
        for name, (kind, option) in options.items()
    ]
    known = [parameter.name for parameter in parameters if parameter.name != "self"]

    shown: Any = function
    shown.__signature__ = signature.replace(parameters=parameters)
    shown.__annotations__ = {p.name: p.annotation for p in parameters if p.name in known}
    shown.__annotations__["return"] = signature.return_annotation
    entries = (
        textwrap.fill(f"{name}: {option.help}", 92, subsequent_indent=" " * 4)
        for name, (_, option) in options.items()
    )
    text = textwrap.indent("\n".join(entries), " " * 4).lstrip()
    shown.__doc__ = inspect.cleandoc(function.__doc__ or "").replace(PLACE, text) or None

    @functools.wraps(function)
    def public(*arguments: P.args, **keywords: P.kwargs) -> R:
        refuse_unknown(keywords, known)
        return function(*arguments, **keywords)

    return public
