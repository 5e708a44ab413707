"""Options as the command writes them: in messages, and in a line that repeats a run."""

import re
import shlex
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .._errors import MARK
from .._options import declarations
from .._options.option import declared

if TYPE_CHECKING:
    from .._plan.outputs import Command

_OTHER_NAMES = {"fresnel_numbers": "fresnel", "energies": "energy", "client": "scheduler"}
# These also name options of commands that have not been imported, as in a report from Python.
FLAGS = {"output", "scheduler", *declared(declarations.RunOptions), "slice", "vary"}
_FOR_NONE = {"beta_delta": "free", "absorption_min": "-inf", "denoise": "0"}


def in_flags(text: str) -> str:
    """Turn the options that `text` marks into flags: `bin=2` into --bin 2."""
    return MARK.sub(_as_flag, text)


def _as_flag(match: re.Match[str]) -> str:
    name, value = _OTHER_NAMES.get(match[1], match[1]), match[2]
    if name.startswith("unfringe."):
        return f"`{name.replace('.', ' ')}`"
    if name not in FLAGS:
        return match[0][1:-1]
    flag = name.replace("_", "-")
    if value in (None, "True", "False"):
        return f"--no-{flag}" if value == "False" else f"--{flag}"
    text = "free" if value == "None" else "".join(c for c in value if c not in "[]()'\" ")
    return f"--{flag} {text}"


def command_line(command: "Command") -> str:
    """For a POSIX shell."""
    words = ["unfringe", command.name, *command.inputs, "-o", command.output]
    return shlex.join([*words, *flags_of(command.options)])


def flags_of(options: Iterable[tuple[str, Any]]) -> list[str]:
    words = []
    for name, value in options:
        flag = name.replace("_", "-")
        if name == "denoise" and isinstance(value, bool):
            value = "auto" if value else 0
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            words.append(f"--{flag}={_text(name, value)}")
    return words


def _text(name: str, value: Any, separator: str = ",") -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, slice):
        return ":".join(
            "" if x is None else str(x) for x in (value.start, value.stop, value.step)
        ).removesuffix(":")
    if isinstance(value, list | range):
        return separator.join(_text(name, item, ":") for item in value)
    if value is None:
        return _FOR_NONE.get(name, "default")
    return str(value)
