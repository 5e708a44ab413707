"""What the readers and writers of folders share."""

import re
from pathlib import Path
from typing import Any

from .._errors import InputError
from . import record
from .readers import FORMATS
from .source import Request
from .text import read_text


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A key that puts img2 before img10."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(path).lower())
    ]


def visible_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not (file.name.startswith(".") or file.is_dir()))
    return sorted(files, key=natural_order)


def image_files(request: Request) -> list[Path]:
    """All that a pattern matched, or the files of a folder's commonest image format, so that a
    stray preview is passed over."""
    folder, visible = request.path, list(request.files or ())
    if not folder.is_dir():
        return visible
    files = max(
        ([file for file in visible if file.name.lower().endswith(f.suffixes)] for f in FORMATS),
        key=len,
    )
    if not files:
        others = [file for file in visible if file.suffix in (".h5", ".nx", ".nxs", ".hdf5")]
        remedy = f"Name the file, such as {others[0]}." if others else "Give a folder that does."
        *names, last = (entry.name for entry in FORMATS if entry.suffixes)
        raise InputError(f"{folder} holds no {', '.join(names)} or {last} files. {remedy}")
    return files


def own_record(folder: Path) -> dict[str, Any] | None:
    path = folder / record.FOLDER_RECORD
    return record.decode(read_text(path), path) if path.is_file() else None


def frame_file(folder: Path, channel: str, index: int) -> Path:
    return folder / f"{channel}_{index:05d}.tif"
