"""From what a user typed to a `Source`. Files are told apart by their content."""

import dataclasses
import functools
import glob
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError, marked
from .._typing import PathLike
from . import folders, readers
from .handles import Handles
from .numbering import further_parts
from .source import Frames, Request, Source, reading, unreadable

UNFINISHED = folders.UNFINISHED
HEAD = 4104  # bytes, enough for every signature


def open_source(
    spec: PathLike, handles: Handles, angle_unit: str | None = None, role: str = "view"
) -> Source:
    """Open a file, `FILE::NAME`, a folder or a glob pattern. Its files are kept by `handles`.

    `role` is what it was given as: "view", "flat" or "dark".
    """
    path, name = _parts(spec)
    if any(
        part.endswith(UNFINISHED) for part in (path.name, path.parent.name, path.parent.parent.name)
    ):
        raise InputError(
            f"{path} belongs to an unfinished run. Run its command again to finish it."
        )
    if path.exists() and not path.is_dir():
        source = _open_file(path, name, handles, angle_unit)
        return dataclasses.replace(source, findings=(*source.findings, *further_parts(path)))
    if not path.exists() and Path(f"{path}{UNFINISHED}").is_dir():
        raise InputError(
            f"{path} is unfinished. Run the command that makes it again, to finish it."
        )
    with reading(path):
        files = files_of(spec)
    if not (files or path.is_dir()):
        raise InputError(f"{path} does not exist. Check the path.")
    if len(files) == 1 and not path.is_dir():  # more files may come, so it gives no length
        return dataclasses.replace(_open_file(files[0], name, handles, angle_unit), length=None)
    stack = functools.partial(_stack, handles=handles)
    return _read(Request(path, name, handles, stack, angle_unit, files=tuple(files), role=role))


def files_of(spec: PathLike) -> list[Path]:
    """The file that `spec` names, or those of its folder or pattern."""
    path, _ = _parts(spec)
    if path.exists():
        return folders.scan_files(path) if path.is_dir() else [path]
    return list(filter(Path.is_file, matches_of(path)))


def matches_of(pattern: Path) -> list[Path]:
    """A name that exists is no pattern."""
    if pattern.exists():
        return [pattern]
    return sorted(map(Path, glob.glob(_pattern(pattern))), key=folders.natural_order)  # noqa: PTH207


def _parts(spec: PathLike) -> tuple[Path, str | None]:
    text, name = os.fspath(spec), None
    if "::" in text and not os.path.exists(text):  # noqa: PTH110  (Path would raise on a long name)
        text, _, name = text.rpartition("::")
    return Path(text).expanduser(), name


def _pattern(path: Path) -> str:
    """`path` as a pattern in which the folders that exist are taken literally."""
    folder = next((parent for parent in path.parents if parent.is_dir()), Path())
    return str(Path(glob.escape(str(folder)), path.relative_to(folder)))


def _open_file(path: Path, name: str | None, handles: Handles, angle_unit: str | None) -> Source:
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    with reading(path):
        with path.open("rb") as file:
            head = file.read(HEAD)
        stack = functools.partial(_stack, handles=handles)
        return _read(Request(path, name, handles, stack, angle_unit, head))


def _read(request: Request) -> Source:
    for entry, read in readers.readers(request):
        if request.name is not None and not entry.named:
            raise InputError(f"{request.path} has no named arrays. Leave out ::{request.name}.")
        if (source := read(request)) is not None:
            request.handles.opened.update(source.files, [request.path] if request.head else [])
            return source
    *names, last = (entry.name for entry in readers.FORMATS if entry.name)
    raise InputError(
        f"{request.path} is {'not in a known format' if request.head else 'empty'}. "
        f"Give {', '.join(names)} or {last}."
    )


def _stack(files: Sequence[Path], name: str | None, handles: Handles) -> Frames:
    """All frames of `files`. An unreadable file keeps its place, and fails when it is read."""
    opened: list[Frames | str] = []
    for file in files:
        try:
            opened.append(_frames_in(file, name, handles))
        except InputError as error:
            opened.append(marked(error))
    counts = [len(part) for part in opened if isinstance(part, Frames)]
    if opened and not counts:
        raise InputError(opened[0])
    usual = int(np.median(counts)) if counts else 0
    return Frames.joined(
        [
            part if isinstance(part, Frames) else unreadable(file, part, usual)
            for file, part in zip(files, opened, strict=True)
        ]
    )


def _frames_in(file: Path, name: str | None, handles: Handles) -> Frames:
    """A growing folder is opened again and again, but each of its files only until it is whole."""
    read = functools.partial(_open_file, file, name, handles, None)
    return (handles.cached(file, f"frames of {name}", read) if handles.live else read()).frames
