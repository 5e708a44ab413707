"""A folder with one TIFF for each frame, written without touching a file that is not ours.

The output may hold the user's files too, so it stays where it is, and the frames move into it one
by one. Meanwhile its record lists the names that are ours, and marks it as unfinished.
"""

import contextlib
import re
from collections.abc import Sequence
from pathlib import Path

from ..._errors import InputError, listed
from .. import folders, record
from ..record import Content, Stored
from ..scaling import Scaling
from ..writing import atomically
from .tiff import write_tiff

_FRAME = re.compile(r"(phase|absorption|slice)_\d{5,}\.tif")
_TEMPORARY = re.compile(rf"\.({_FRAME.pattern}|unfringe\.json)\.\d+\.tmp")  # left by a kill


class TiffFolder:
    is_folder, is_shared = True, False

    def depth(self, content: Content) -> int:
        return 1

    def create(self, draft: Path, content: Content) -> None:
        draft.mkdir(exist_ok=True)

    def write(self, draft: Path, content: Content, position: int, frames: Sequence[Stored]) -> None:
        pixel, scaling = content["geometry"].get("effective_pixel"), Scaling.of(content)
        for index, images in frames:
            for channel, image in zip(content["channels"], images, strict=True):
                label = {
                    "kind": channel,
                    "index": index,
                    "units": record.units_of(content, channel),
                }
                text = record.encode(label | (scaling._asdict() if scaling else {}))
                with atomically(folders.frame_file(draft, channel, index)) as file:
                    write_tiff(file, image, text, pixel)

    def discard(self, draft: Path) -> None:
        """Release 0.1 may have moved a user's files into it."""
        _remove_ours(draft, but=set())
        with contextlib.suppress(OSError):
            draft.rmdir()

    def finish(self, draft: Path, content: Content, shape: tuple[int, int], output: Path) -> None:
        new = frame_names(content)
        _remove_ours(draft, but=new)
        _write_record(draft, content)
        if not (output.is_dir() and any(output.iterdir())):
            draft.replace(output)
            return
        old = folders.own_record(output) or {}
        check_names(output, old, content)
        ours = set(filter(_FRAME.fullmatch, frame_names(old))) | new
        marker = {"kind": content["kind"], "identity": content["identity"]}
        _write_record(output, marker | {"replacing": sorted(ours)})
        for path in sorted(draft.iterdir()):
            if path.name in new or not (output / path.name).exists():
                path.replace(output / path.name)
        for path in list(output.iterdir()):
            if path.name in ours - new or _TEMPORARY.fullmatch(path.name):
                path.unlink()
        (draft / record.FOLDER_RECORD).replace(output / record.FOLDER_RECORD)

    def stored_record(self, path: Path) -> Content | None:
        """A frame whose file has been deleted counts as failed, and so is made again."""
        if (content := folders.own_record(path)) is not None and "replacing" not in content:
            for position, index in enumerate(content["indices"]):
                content["frames"]["failed"][position] |= not has_frame(path, content, index)
        return content


def has_frame(folder: Path, content: Content, index: int) -> bool:
    return all(folders.frame_file(folder, name, index).exists() for name in content["channels"])


def frame_names(content: Content) -> set[str]:
    """The files that a folder with this record holds, or may hold."""
    return set(content.get("replacing", ())) | {
        folders.frame_file(Path(), channel, index).name
        for channel in content.get("channels", ())
        for index in content.get("indices", ())
    }


def check_names(output: Path, old: Content, new: Content) -> None:
    if taken := [n for n in sorted(frame_names(new) - frame_names(old)) if (output / n).exists()]:
        raise InputError(
            f"{output} holds {listed(taken)}, which Unfringe did not write there and would have to "
            "replace. Move them away, or choose another output."
        )


def _remove_ours(folder: Path, but: set[str]) -> None:
    for name in {path.name for path in folder.iterdir()} - but:
        if _FRAME.fullmatch(name) or _TEMPORARY.fullmatch(name) or name == record.FOLDER_RECORD:
            (folder / name).unlink()


def _write_record(folder: Path, content: Content) -> None:
    with atomically(folder / record.FOLDER_RECORD) as file:
        file.write(record.encode(content).encode())
