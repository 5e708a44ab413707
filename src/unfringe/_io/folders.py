"""What the readers and writers of folders share."""

import re
from pathlib import Path

from .._errors import InputError, listed
from .._records.encoding import decode
from .._records.values import StackRecord
from .naming import is_only_a_role, roles_of_folders, says_projections
from .readers import FORMATS
from .source import Request
from .text import read_text

UNFINISHED, FOLDER_RECORD = ".partial", "unfringe.json"
LEAST = 5  # files; fewer are rather the distances of one view, and may be numbered anyhow
LITTER = re.compile(r"\.DS_Store|\._.*|Thumbs\.db|desktop\.ini")
_IMAGES = tuple(suffix for entry in FORMATS for suffix in entry.suffixes)


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A key that puts img2 before img10."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(path).lower())
    ]


def visible_files(folder: Path) -> list[Path]:
    files = (file for file in folder.iterdir() if not (file.name.startswith(".") or file.is_dir()))
    return sorted(files, key=natural_order)


def is_empty(path: Path) -> bool:
    """Or absent. A folder may hold hidden files, and what file managers leave behind."""
    if not path.is_dir():
        return not (path.exists() and path.stat().st_size)
    return all(item.name[0] == "." or LITTER.fullmatch(item.name) for item in path.iterdir())


def scan_files(folder: Path) -> list[Path]:
    """A folder's own files. If it has subfolders of flats or darks, also theirs and the views'."""
    own, subfolders = visible_files(folder), _subfolders(folder)
    images = [file for file in own if file.name.lower().endswith(_IMAGES)]
    roles = roles_of_folders([sub.name for sub in subfolders])
    references = [sub for sub, role in zip(subfolders, roles, strict=True) if role != "view"]
    others = [sub for sub in subfolders if sub not in references]
    named = [sub for sub in others if says_projections(sub.name)]
    if len(images) >= LEAST or (images and not named):  # the views lie here, beside anything
        references, others = [sub for sub in references if is_only_a_role(sub.name)], []
    if not references:
        return own
    views = {sub: files for sub in others if (files := _images_in(sub))}
    views = {sub: views[sub] for sub in named if sub in views} or views
    views = {sub: files for sub, files in views.items() if len(files) >= LEAST} or views
    if len(views) > 1:
        raise InputError(
            f"{folder} has several folders that may hold views: {listed(s.name for s in views)}. "
            "Name one, or one for each distance, and the others with `flat` and `dark`."
        )
    files = [file for sub in references for file in _images_in(sub)]
    return sorted([*files, *next(iter(views.values()), own)], key=natural_order)


def _subfolders(folder: Path) -> list[Path]:
    found = (sub for sub in folder.glob("[!.]*/") if sub.is_dir() and sub.suffix != UNFINISHED)
    return sorted(found, key=natural_order)


def _images_in(folder: Path) -> list[Path]:
    """None of Unfringe's own, which may have been written beside the raw frames."""
    if folder.name == "lost+found" or (folder / FOLDER_RECORD).exists():
        return []
    return [file for file in visible_files(folder) if file.name.lower().endswith(_IMAGES)]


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
        if not others and (inner := next(filter(_images_in, _subfolders(folder)), None)):
            remedy = f"Name the folder of the views, such as {inner}."
        *names, last = (entry.name for entry in FORMATS if entry.suffixes)
        raise InputError(f"{folder} holds no {', '.join(names)} or {last} files. {remedy}")
    return files


def own_record(folder: Path) -> StackRecord | None:
    path = folder / FOLDER_RECORD
    record = decode(read_text(path), path) if path.is_file() else None
    return record if isinstance(record, StackRecord) else None


def frame_file(folder: Path, channel: str, index: int) -> Path:
    return folder / f"{channel}_{index:05d}.tif"
