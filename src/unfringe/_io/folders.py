"""Many image files as one stack, with flats and darks told by their names, as at DESY's P05."""

import itertools
import re
import string
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError
from . import record
from .source import Frames, Source
from .text import read_text

SUFFIXES = (".tif", ".tiff", ".edf", ".png", ".jpg", ".jpeg", ".npy")  # in order of preference
Stacker = Callable[[Sequence[Path]], Frames]


def natural_order(path: Path) -> list[tuple[int, str]]:
    """A key that puts img2 before img10."""
    return [
        (int(part), "") if part.isdecimal() else (-1, part)
        for part in re.split(r"(\d+)", str(path).lower())
    ]


def image_files(folder: Path) -> list[Path]:
    """The files of the folder's commonest image format, so that a stray preview is passed over."""
    visible = [
        file for file in folder.iterdir() if not file.name.startswith(".") and not file.is_dir()
    ]
    kinds = [
        [file for file in visible if file.suffix.lower().startswith(suffix[:3])]
        for suffix in SUFFIXES
    ]
    files = max(
        ([file for file in kind if file.suffix.lower() in SUFFIXES] for kind in kinds), key=len
    )
    if not files:
        others = sorted(
            file.name for file in visible if file.suffix in (".h5", ".nx", ".nxs", ".hdf5")
        )
        remedy = (
            f"Name the file, such as {folder / others[0]}."
            if others
            else "Give a folder that does."
        )
        raise InputError(f"{folder} holds no TIFF, EDF, PNG, JPEG or .npy files. {remedy}")
    return sorted(files, key=natural_order)


def _roles(files: Sequence[Path]) -> list[str]:
    """What all names share is the sample's name, and says nothing."""
    names = [file.name.lower() for file in files]
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = len("".join(letters[0] for letters in same).rstrip(string.ascii_lowercase))

    def role(name: str) -> str:
        if "dark" in name:
            return "dark"
        return "flat" if re.search("flat|white|(?<![a-z])ref|ref(?![a-z])", name) else "view"

    roles = [role(name[shared:]) for name in names]
    return roles if "view" in roles else ["view"] * len(files)


def open_files(files: Sequence[Path], stack: Stacker) -> Source:
    roles = np.array(_roles(files))

    def chosen(mask: np.ndarray) -> Frames:
        return stack(list(itertools.compress(files, mask)))

    views, is_flat = chosen(roles == "view"), roles == "flat"
    before = np.cumsum(roles == "view") * len(views) / np.count_nonzero(roles == "view")
    places = np.unique(before[is_flat])
    flats = tuple((float(count) - 0.5, chosen(is_flat & (before == count))) for count in places)
    return Source("image files", views, flats=flats, darks=chosen(roles == "dark"))


def own_record(folder: Path) -> dict[str, Any] | None:
    path = folder / record.FOLDER_RECORD
    return record.decode(read_text(path), path) if path.is_file() else None


def frame_file(folder: Path, channel: str, index: int) -> Path:
    return folder / f"{channel}_{index:05d}.tif"


def open_own_folder(
    folder: Path, ours: dict[str, Any], channel: str | None, stack: Stacker
) -> Source:
    """A folder that `scan` or `tomo` wrote."""
    if channel not in (None, *ours["channels"]):
        raise InputError(
            f"{folder} has no {channel!r}. Pick one of: {', '.join(ours['channels'])}."
        )
    files = [frame_file(folder, channel or ours["channels"][0], k) for k in ours["indices"]]
    source = Source(
        "TIFF folder", stack(files), record=ours, other_files=(folder / record.FOLDER_RECORD,)
    )
    return record.described(source)
