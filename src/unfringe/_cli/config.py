"""`--config FILE.toml`: flags kept in a file. Those on the command line win."""

import difflib
import tomllib
from pathlib import Path
from typing import Any

import cyclopts

from .._errors import InputError
from .._io.text import read_text
from .._options.option import INVERSE

COMMANDS = (
    *("run", "batch", "sweep", "stitch"),
    *("demo", "retrieve", "scan", "focus", "tomo", "info", "view"),
)
_OF_THE_SCAN = (
    *("--pixel-size", "--energy", "--source-to-sample", "--source-to-detector"),
    *("--views", "--crop", "--bin"),
)
_OF_ONE_RUN = "--output", "--follow", "--timeout"
# A key under one of these names, outside of its own table, means something else to that command.
_NOT_SHARED = {
    "tomo": (*_OF_THE_SCAN, "--align", "--no-align"),
    "batch": ("--inputs", *_OF_ONE_RUN),
    "sweep": _OF_ONE_RUN,
    "stitch": ("--inputs", *_OF_ONE_RUN, "--preview"),
}
# What `run` calls those keys of its stages' tables that mean something else to it, if anything.
_IN_RUN = {
    "tomo": {"--input": "--phase", "--flat": "", "--dark": "", "--projections": ""},
    "scan": {
        "--output": "--phase",
        "--align": "--register",
        "--no-align": "--no-register",
        "--preview": "",
        "--report": "",
        "--summary": "",
    },
    "run": {},
}


def _arguments(app: cyclopts.App, command: str) -> dict[str, Any]:
    collection = app[command].assemble_argument_collection()
    return {
        name: argument
        for argument in collection
        for name in argument.names
        if not argument.children
    }


def with_config(app: cyclopts.App, tokens: list[str]) -> list[str]:
    """`tokens`, followed by the flags of the file that they name."""
    flags = [token.partition("=")[0] for token in tokens]
    if (
        "--config" not in flags[:-1] + [flag for flag in flags[-1:] if "=" in tokens[-1]]
        or tokens[0] not in COMMANDS
    ):
        return tokens
    at = flags.index("--config")
    path, command = Path(tokens[at].partition("=")[2] or tokens[at + 1]), tokens[0]
    table = {key: value for key, value in _table(path).items() if key != "samples"}
    ours = _arguments(app, command)
    known = {name for other in COMMANDS for name in _arguments(app, other)} - {"--config"}
    sections = {name: table.pop(name) for name in COMMANDS if isinstance(table.get(name), dict)}
    values = _flags(table, known, path)
    for stage, names in _IN_RUN.items() if command in ("run", "batch", "sweep") else ():
        own = _flags(sections.get(stage, {}), set(_arguments(app, stage)), path)
        if stage == "tomo" and (scale := sorted(own.keys() & _OF_THE_SCAN)):
            raise InputError(
                f"In {path}, [tomo] has {scale[0][2:]}, but `unfringe.{command}` takes that from "
                "the scan. Give it for the scan, and remove that line."
            )
        values |= {names.get(flag, flag): value for flag, value in own.items()}
    values = {flag: x for flag, x in values.items() if flag not in _NOT_SHARED.get(command, ())}
    values |= _flags(sections.get(command, {}), set(ours), path)
    if isinstance(switch := values.get("--denoise"), bool):
        values["--denoise"] = "auto" if switch else 0
    flags += ["--no-denoise"] * ("--denoise" in flags)
    if _has_positional(tokens[1:], ours):
        flags += ["--inputs", "--input"]
    added = [
        token
        for flag, value in values.items()
        if flag in ours and not set(ours[flag].names) & set(flags)
        for token in _tokens(flag, value, ours[flag], path)
    ]
    return tokens + added


def samples_in(path: Path) -> Any:
    """Its [samples.NAME] tables, with their keys as the library's keywords."""

    def keyword(key: str, value: Any) -> tuple[str, Any]:
        name = key.strip().lower().lstrip("-").replace("-", "_")
        is_negative = name.startswith("no_") and isinstance(value, bool)
        return (name[3:], not value) if is_negative else (name, value)

    if not isinstance(samples := _table(path).get("samples", {}), dict):
        return samples
    return {
        name: dict(keyword(*item) for item in own.items()) if isinstance(own, dict) else own
        for name, own in samples.items()
    }


def _table(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write lines such as energy = "8 keV", and put a '
            "path with backslashes in 'single quotes'."
        ) from error


def _flags(table: dict[str, Any], known: set[str], path: Path) -> dict[str, Any]:
    flags = {}
    for key, value in table.items():
        flag = "--" + key.strip().lower().lstrip("-").replace("_", "-")
        if flag not in known:
            close = difflib.get_close_matches(flag, known, 1)
            remedy = f"Did you mean {close[0][2:]}?" if close else "The keys are the flags' names."
            remedy = INVERSE if flag == "--delta-beta" else remedy
            raise InputError(f"{path} has an unknown key {key!r}. {remedy}")
        flags[flag] = value
    return flags


def _has_positional(tokens: list[str], arguments: dict[str, Any]) -> bool:
    is_value = False
    for token in tokens:
        if not is_value and not token.startswith("-"):
            return True
        is_value = not is_value and token in arguments and not _is_switch(arguments[token])
    return False


def _is_switch(argument: Any) -> bool:
    return argument.hint in (bool, bool | None)


def _tokens(flag: str, value: Any, argument: Any, path: Path) -> list[str]:
    if isinstance(value, dict) or isinstance(value, bool) != _is_switch(argument):
        wanted = (
            "true or false" if _is_switch(argument) else "a number, a text in quotes, or a list"
        )
        raise InputError(f"In {path}, {flag[2:]} is {value!r}. Give {wanted}.")
    if isinstance(value, bool):
        opposite = f"--{flag[5:]}" if flag.startswith("--no-") else f"--no-{flag[2:]}"
        return [flag] if value else [opposite] * (opposite in argument.names)
    items = value if isinstance(value, list) else [value]
    texts = [":".join(map(str, item)) if isinstance(item, list) else str(item) for item in items]
    repeated = argument.hint in (list[str], list[str] | None)
    return [f"{flag}={text}" for text in (texts if repeated else [",".join(texts)])]
