"""The one check of every path that is to be written, against every file that is read."""

import contextlib
import errno
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from .._errors import InputError
from .source import may_be_hdf5
from .writing import writing

_OF_A_ZARR = "zarr.json", ".zattrs"  # each stands for all that its folder holds


def check_target(path: Path, inputs: Iterable[Path], folder: bool = False) -> None:
    """Refuse, before any work is done, a place that is an input or cannot be written to."""
    exists, inputs = path.exists(), set(inputs)
    if exists:
        inputs |= set(linked_from(inputs))
    above = set(_folders_of(path))
    for file in sorted(inputs):
        is_inside = file.name in _OF_A_ZARR and file.parent.resolve() in above
        if is_inside or (exists and file.exists() and _holds(path, file)):
            raise InputError(
                f"Writing {path} would overwrite the input {file.parent if is_inside else file}. "
                "Choose another name."
            )
    if exists and path.is_dir() != folder:
        raise InputError(f"{path} is {'not ' * folder}a folder. Choose another name.")
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        if not os.access(path.parent, os.W_OK):
            raise PermissionError(errno.EACCES, "")


def _holds(path: Path, file: Path) -> bool:
    return path.samefile(file) or (path.is_dir() and path.resolve() in _folders_of(file))


def _folders_of(path: Path) -> list[Path]:
    """Those above a name, and above where it leads if it is a symbolic link."""
    return [*(path.parent.resolve() / path.name).parents, *path.resolve().parents]


def linked_from(inputs: Iterable[Path]) -> Iterator[Path]:
    """Whatever HDF5 files refer to, at any depth, whether or not it is read."""
    seen, left = set[Path](), [path for path in inputs if may_be_hdf5(path)]
    while left:
        from .hdf5 import linked_files

        with contextlib.suppress(InputError, OSError, RuntimeError, KeyError):
            for file in linked_files(left.pop()):
                if (real := file.resolve()) not in seen:
                    seen.add(real)
                    left.append(file)
                    yield file
