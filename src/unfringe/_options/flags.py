"""Options as the command writes them: in messages, and in a line that repeats a run."""

import os
import re
import shlex
from collections.abc import Sequence
from typing import Any

from .._errors import MARK
from . import declarations
from .option import Settings, declared, described, is_default

_OTHER_NAMES = {"fresnel_numbers": "fresnel", "energies": "energy", "client": "scheduler"}
# These also name options of commands that have not been imported, as in a report from Python.
FLAGS = {"output", "scheduler", *declared(declarations.RunOptions)}
_NOT_REPEATED = "overwrite", "follow", "timeout", "workers"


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
        return f"--{'no-' * (value == 'False')}{flag}"
    text = "free" if value == "None" else "".join(c for c in value if c not in "[]()'\" ")
    return f"--{flag} {text}"


def command_line(
    command: str,
    inputs: Sequence[str],
    output: Any,
    settings: Settings,
    spelt: dict[str, dict[str, Any]],
) -> str:
    """For a POSIX shell. An array, which has no flag, stands there as the words "an array".

    `spelt` has other options that say the same as one that was given.
    """
    words, options = (
        ["unfringe", command, *inputs, "-o", os.fspath(output)],
        declared(settings.group),
    )
    for given, value in settings.given.items():
        option = options[given].option
        if given in _NOT_REPEATED or is_default(option, value):
            continue
        for name, part in spelt.get(given, {given: value}).items():
            flag, part = name.replace("_", "-"), described(part)
            if part is True or part is False:
                words.append(
                    f"--{flag}=auto"
                    if name == "denoise" and part
                    else f"--{'no-' * (not part)}{flag}"
                )
            else:
                items = part if option.flag == "repeated" and isinstance(part, list) else [part]
                words += [f"--{flag}={_text(name, item)}" for item in items]
    return shlex.join(words)


def _text(name: str, value: Any, separator: str = ",") -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, slice):
        return ":".join(
            "" if x is None else str(x) for x in (value.start, value.stop, value.step)
        ).removesuffix(":")
    if isinstance(value, list | range):
        return separator.join(_text(name, item, ":") for item in value)
    if value is None:
        return "free" if name == "beta_delta" else "0"
    return value.__name__ if isinstance(value, type) else str(value)
