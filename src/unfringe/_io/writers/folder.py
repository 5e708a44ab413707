"""A folder with one TIFF for each frame, written without touching a file that is not ours.

The output may hold the user's files too, so it stays where it is, and the frames move into it one
by one. Meanwhile its record lists the names that are ours, and marks it as unfinished.
"""

import contextlib
import dataclasses
import re
from collections.abc import Sequence
from pathlib import Path

from ..._errors import InputError, listed
from ..._records.encoding import encode
from ..._records.values import Record, StackRecord
from .. import folders
from ..writing import Stored, atomically
from .tiff import calibration_of, write_tiff

_FRAME = re.compile(r"(phase|absorption|slice)_\d{5,}\.tif")
_TEMPORARY = re.compile(rf"\.({_FRAME.pattern}|unfringe\.json)\.\d+\.tmp")  # left by a kill


class TiffFolder:
    is_folder, is_shared = True, False

    def depth(self, record: StackRecord) -> int:
        return 1

    def create(self, draft: Path, record: StackRecord) -> None:
        draft.mkdir(exist_ok=True)

    def write(
        self, draft: Path, record: StackRecord, position: int, frames: Sequence[Stored]
    ) -> None:
        for index, images in frames:
            for channel, image in zip(record.channels, images, strict=True):
                label = Record(kind=channel, units=record.units_of(channel), scaling=record.scaling)
                with atomically(folders.frame_file(draft, channel, index)) as file:
                    write_tiff(
                        file,
                        image,
                        encode(label, index=index),
                        record.pixel,
                        calibration_of(record),
                    )

    def discard(self, draft: Path) -> None:
        """Release 0.1 may have moved a user's files into it."""
        _remove_ours(draft, but=set())
        with contextlib.suppress(OSError):
            draft.rmdir()

    def check_replaceable(self, output: Path) -> None:
        """It stays, and `check_names` sees to the frames that move into it."""

    def finish(
        self, draft: Path, record: StackRecord, shape: tuple[int, int], output: Path
    ) -> None:
        new = frame_names(record)
        _remove_ours(draft, but=new)
        _write_record(draft, record)
        if not (output.is_dir() and any(output.iterdir())):
            draft.replace(output)
            return
        old = folders.own_record(output)
        check_names(output, old, record)
        ours = set(filter(_FRAME.fullmatch, frame_names(old))) | new
        marker = StackRecord(kind=record.kind, identity=record.identity, replacing=sorted(ours))
        _write_record(output, marker)
        for path in sorted(draft.iterdir()):
            if path.name in new or not (output / path.name).exists():
                path.replace(output / path.name)
        for path in list(output.iterdir()):
            if path.name in ours - new or _TEMPORARY.fullmatch(path.name):
                path.unlink()
        (draft / folders.FOLDER_RECORD).replace(output / folders.FOLDER_RECORD)

    def stored_record(self, path: Path) -> Record | None:
        """A frame whose file has been deleted counts as failed, and so is made again."""
        if (record := folders.own_record(path)) is None:
            return None
        frames = [
            row if has_frame(path, record, row.index) else dataclasses.replace(row, failed=True)
            for row in record.frames
        ]
        return dataclasses.replace(record, frames=frames)


def has_frame(folder: Path, record: StackRecord, index: int) -> bool:
    return all(folders.frame_file(folder, name, index).exists() for name in record.channels)


def frame_names(record: StackRecord | None) -> set[str]:
    """The files that a folder with this record holds, or may hold."""
    if record is None:
        return set()
    return set(record.replacing or ()) | {
        folders.frame_file(Path(), channel, index).name
        for channel in record.channels
        for index in record.indices
    }


def check_names(output: Path, old: StackRecord | None, new: StackRecord) -> None:
    if taken := [n for n in sorted(frame_names(new) - frame_names(old)) if (output / n).exists()]:
        raise InputError(
            f"{output} holds {listed(taken)}, which Unfringe did not write there and would have to "
            "replace. Move them away, or choose another output."
        )


def _remove_ours(folder: Path, but: set[str]) -> None:
    for name in {path.name for path in folder.iterdir()} - but:
        if _FRAME.fullmatch(name) or _TEMPORARY.fullmatch(name) or name == folders.FOLDER_RECORD:
            (folder / name).unlink()


def _write_record(folder: Path, record: StackRecord) -> None:
    with atomically(folder / folders.FOLDER_RECORD) as file:
        file.write(encode(record).encode())
