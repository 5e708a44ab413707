"""Writing files so that nothing is lost: all or nothing."""

import contextlib
import errno
import os
import shutil
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np

from .._errors import InputError, note

IMAGE_SUFFIXES = (".tif", ".tiff", ".npy")
PICTURE_SUFFIXES = (".png", ".jpg", ".jpeg", ".pdf", ".svg")
REPORT_MARK = b'name="generator" content="Unfringe'
SUMMARY_MARK = b'"software": "unfringe",\n "kind": "summary"'
PICTURE_MARK = "Unfringe, with Matplotlib"
_MAY_BE_OPEN = (5, 32)  # Windows replaces no open file: "access denied", "sharing violation"
Stored = tuple[int, Sequence[np.ndarray]]  # a frame's number in the input, and each channel's image


@contextlib.contextmanager
def writing(path: Path, then: str = "run the command again") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG) or "written" in str(error)
        reason = os.strerror(error.errno) if error.errno else str(error).partition("\n")[0]
        remedy = f"Free some space and {then}." if full else "Choose a place that you may write to."
        if getattr(error, "winerror", None) in _MAY_BE_OPEN:
            remedy = f"If a program has it open, close it there and {then}."
        raise InputError(f"Cannot write {path}: {reason}. {remedy}") from error


@contextlib.contextmanager
def atomically(path: Path) -> Iterator[IO[bytes]]:
    """Yield a new file that takes `path`'s place once it is complete and on the disk."""
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_at(path: Path, pieces: Iterable[tuple[int, Any]], size: int | None = None) -> None:
    """Put each piece at its offset in a file that exists, on the disk for certain."""
    with path.open("r+b") as file:
        for offset, data in pieces:
            file.seek(offset)
            file.write(data)
        if size is not None:
            file.truncate(size)
        file.flush()
        os.fsync(file.fileno())


def check_room(path: Path, size: int) -> None:
    """Refuse, before any work is done, to write `size` more bytes than the disk has room for."""
    free = shutil.disk_usage(path.parent).free
    if size > free > 0:  # some network file systems always say 0
        raise InputError(
            f"{path} needs {size / 1e9:.3g} GB, and its disk has {free / 1e9:.3g} GB free. Free "
            "some space, choose another disk, or make less with `bin`, `views` or `slices`."
        )


def check_picture(path: Path, output: Path | None = None) -> None:
    if path.suffix.lower() not in PICTURE_SUFFIXES:
        raise InputError(f"{path} is not a name for a picture. End it in .png.")
    if output is not None and path.resolve() == output.resolve():
        raise InputError(f"{path} is both the output and the preview. Give each a name of its own.")


def is_anothers_picture(path: Path) -> bool:
    with writing(path), contextlib.suppress(FileNotFoundError), path.open("rb") as file:
        return PICTURE_MARK.encode() not in file.read(1000)
    return False


def check_report(path: Path) -> None:
    _check_name(path, "report", (".html", ".htm"), REPORT_MARK)


def check_summary(path: Path) -> None:
    _check_name(path, "summary", (".json",), SUMMARY_MARK)


def _check_name(path: Path, option: str, suffixes: tuple[str, ...], mark: bytes) -> None:
    """An earlier file of its kind is replaced, but no other."""
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{path} is not a name for a {option}. End it in {suffixes[0]}.")
    if path.is_file() and path.stat().st_size:
        with writing(path), path.open("rb") as file:
            if mark not in file.read(1000):
                raise InputError(
                    f"{path} is not a {option} of Unfringe's. Move it away, or give another name."
                )


def write_report(path: Path, page: str) -> None:
    with writing(path), atomically(path) as file:
        file.write(page.encode(errors="replace"))
    note(f"Wrote {path}.")


def write_picture(path: Path, figure: Any) -> None:
    with writing(path), atomically(path) as file:
        kind = path.suffix[1:].lower()
        marks = {"Software": PICTURE_MARK} if kind == "png" else None
        figure.savefig(file, format=kind, dpi=100, metadata=marks)
    note(f"Wrote {path}.")


def write_image(path: Path, image: np.ndarray, description: str, pixel: float | None) -> None:
    """Write a float32 TIFF or .npy. In .npy the record follows the array, which NumPy allows."""
    with atomically(path) as file:
        if path.suffix.lower() == ".npy":
            np.save(file, image.astype(np.float32, copy=False))
            file.write(description.encode())
        else:
            from .writers.tiff import write_tiff

            write_tiff(file, image, description, pixel)
