"""Putting a finished stack in the output's place, and touching no file that is not ours.

A file is renamed. A folder may hold the user's files too, so it stays where it is, and the frames
move into it one by one. Meanwhile its record lists the names that are ours, and marks it as
unfinished; after a kill, the same steps are simply taken again.
"""

import contextlib
import re
from pathlib import Path

from .._errors import InputError, listed
from .._io import folders, record
from .._io.writers.layouts import Content
from .._io.writing import atomically

_FRAME = re.compile(r"(phase|absorption|slice)_\d{5,}\.tif")
_DRAFT = re.compile(r"\.((phase|absorption|slice)_\d+\.tif|unfringe\.json|job\.json)\.\d+\.tmp")


def frame_names(content: Content) -> set[str]:
    """The files that a folder with this record holds, or may hold."""
    return set(content.get("replacing", ())) | {
        folders.frame_file(Path(), channel, index).name
        for channel in content.get("channels", ())
        for index in content.get("indices", ())
    }


def is_draft(path: Path) -> bool:
    return _DRAFT.fullmatch(path.name) is not None


def check_names(output: Path, old: Content, new: Content) -> None:
    if taken := [n for n in sorted(frame_names(new) - frame_names(old)) if (output / n).exists()]:
        raise InputError(
            f"{output} holds {listed(taken)}, which Unfringe did not write there and would have to "
            "replace. Move them away, or choose another output."
        )


def discard(stack: Path) -> None:
    """Delete an unfinished stack. Release 0.1 may have moved a user's files into it."""
    if not stack.is_dir():
        stack.unlink(missing_ok=True)
        return
    for path in stack.iterdir():
        if _FRAME.fullmatch(path.name) or is_draft(path) or path.name == record.FOLDER_RECORD:
            path.unlink()
    with contextlib.suppress(OSError):
        stack.rmdir()


def put_in_place(stack: Path, output: Path, content: Content) -> None:
    if stack.is_dir():
        for draft in filter(is_draft, list(stack.iterdir())):
            draft.unlink()
    if not (output.is_dir() and any(output.iterdir())):
        stack.replace(output)
        return
    old, new = folders.own_record(output) or {}, frame_names(content)
    check_names(output, old, content)
    ours = {name for name in frame_names(old) if _FRAME.fullmatch(name)} | new
    marker = {"kind": content["kind"], "identity": content["identity"], "replacing": sorted(ours)}
    with atomically(output / record.FOLDER_RECORD) as file:
        file.write(record.encode(marker).encode())
    for path in sorted(stack.iterdir()):
        if path.name in new or not (
            path.name == record.FOLDER_RECORD or (output / path.name).exists()
        ):
            path.replace(output / path.name)
    for path in [*(output / name for name in ours - new), *filter(is_draft, output.iterdir())]:
        path.unlink(missing_ok=True)
    (stack / record.FOLDER_RECORD).replace(output / record.FOLDER_RECORD)
    discard(stack)
