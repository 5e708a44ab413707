"""The layouts of a stack that is written frame by frame, and must survive being killed.

A file is laid out in full before the first frame. From then on only bytes at known offsets change,
so no crash can leave its structure half-written.
"""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import tifffile

from .._errors import InputError
from . import folders, hdf5, record
from .formats.nexus import INVALID, PROJECTION, RECORD
from .nexus_writing import CHANNELS, reserve_nexus
from .source import reading
from .tiff_writing import reserve_tiff, write_tiff
from .writing import atomically

HDF5_SUFFIXES, TIFF_SUFFIXES = (".nx", ".nxs", ".h5", ".hdf5", ".hdf"), (".tif", ".tiff")
Content = dict[str, Any]  # a stack's record: see docs/formats.md


@dataclass(frozen=True)
class Blueprint:
    content: Content  # without "frames"
    shape: tuple[int, int]
    diagnostics: dict[str, np.ndarray]  # an example of what is recorded for each frame

    @property
    def count(self) -> int:
        return len(self.content["indices"])

    @property
    def record_room(self) -> int:
        return (
            len(record.encode(self.content))
            + 1000
            + self.count * 28 * sum(example.size for example in self.diagnostics.values())
        )


class Layout(Protocol):
    is_folder: bool

    def create(self, path: Path, blueprint: Blueprint) -> None: ...

    def write(
        self, path: Path, blueprint: Blueprint, position: int, images: Sequence[np.ndarray]
    ) -> None:
        """Store one frame of each channel, on the disk for certain."""

    def finish(self, path: Path, blueprint: Blueprint, frames: dict[str, np.ndarray]) -> None:
        """Store the record, with the diagnostics of each frame."""

    def read_record(self, path: Path) -> Content | None: ...


def layout_for(path: Path) -> Layout:
    suffix = path.suffix.lower()
    if suffix in (".npy", ".npz", ".mat", ".edf", ".png", ".jpg"):
        raise InputError(
            f"A stack cannot be written as {suffix}. Name a .nx, .h5 or .tif file, or a folder."
        )
    return (
        Nexus()
        if suffix in HDF5_SUFFIXES
        else TiffStack()
        if suffix in TIFF_SUFFIXES
        else TiffFolder()
    )


def _put(path: Path, pieces: Sequence[tuple[int, Any]]) -> None:
    with path.open("r+b") as file:
        for offset, data in pieces:
            file.seek(offset)
            file.write(data)
        file.flush()
        os.fsync(file.fileno())


def _pixels(image: np.ndarray) -> Any:
    return np.ascontiguousarray(image, "<f4").data


def _record_bytes(blueprint: Blueprint, frames: dict[str, np.ndarray], padding: bytes) -> bytes:
    return (
        record.encode(blueprint.content | {"frames": frames})
        .encode()
        .ljust(blueprint.record_room, padding)
    )


class TiffFolder:
    is_folder = True

    def create(self, path: Path, blueprint: Blueprint) -> None:
        path.mkdir()

    def write(
        self, path: Path, blueprint: Blueprint, position: int, images: Sequence[np.ndarray]
    ) -> None:
        content, index = blueprint.content, blueprint.content["indices"][position]
        for channel, image in zip(content["channels"], images, strict=True):
            note = record.encode({"kind": channel, "index": index, "units": content["units"]})
            with atomically(folders.frame_file(path, channel, index)) as file:
                write_tiff(file, image, note, content["geometry"].get("effective_pixel"))

    def finish(self, path: Path, blueprint: Blueprint, frames: dict[str, np.ndarray]) -> None:
        for draft in path.glob(".*.tmp"):
            draft.unlink()
        with atomically(path / record.FOLDER_RECORD) as file:
            file.write(_record_bytes(blueprint, frames, b" ").rstrip())

    def read_record(self, path: Path) -> Content | None:
        """A frame whose file has been deleted counts as failed, and so is made again."""
        if (content := folders.own_record(path)) is None:
            return None
        for position, index in enumerate(content["indices"]):
            if not all(
                folders.frame_file(path, name, index).exists() for name in content["channels"]
            ):
                content["frames"]["failed"][position] = True
        return content


class TiffStack:
    """One multi-page file, whose first description is the record."""

    is_folder = False

    def create(self, path: Path, blueprint: Blueprint) -> None:
        if len(blueprint.content["channels"]) > 1:
            raise InputError(
                "One TIFF file cannot hold phase and absorption. Name a .nx file or a folder."
            )
        reserve_tiff(
            path,
            (blueprint.count, *blueprint.shape),
            blueprint.record_room,
            blueprint.content["geometry"].get("effective_pixel"),
        )

    def write(
        self, path: Path, blueprint: Blueprint, position: int, images: Sequence[np.ndarray]
    ) -> None:
        _put(
            path,
            [
                (
                    self._first_page(path).dataoffsets[0] + position * 4 * images[0].size,
                    _pixels(images[0]),
                )
            ],
        )

    def finish(self, path: Path, blueprint: Blueprint, frames: dict[str, np.ndarray]) -> None:
        offset = self._first_page(path).tags["ImageDescription"].valueoffset
        _put(path, [(offset, _record_bytes(blueprint, frames, b" "))])

    def read_record(self, path: Path) -> Content | None:
        with reading(path, "tifffile"):
            return record.decode(self._first_page(path).description, path)

    def _first_page(self, path: Path) -> Any:
        with tifffile.TiffFile(path) as tiff:
            return tiff.pages.first


class Nexus:
    """NXtomo for a scan, and a plain NXdata for slices."""

    is_folder = False

    def __init__(self) -> None:
        self._offsets: dict[str, int] = {}

    def create(self, path: Path, blueprint: Blueprint) -> None:
        # HDF5 does not survive a full disk, so plain writes meet that first.
        with path.open("wb") as file:
            file.write(bytes(2**17 + 8 * blueprint.count))
            file.truncate(
                2**17
                + 2 * blueprint.record_room
                + 4
                * blueprint.count
                * len(blueprint.content["channels"])
                * blueprint.shape[0]
                * blueprint.shape[1]
            )
        reserve_nexus(
            path, blueprint.content, blueprint.shape, blueprint.diagnostics, blueprint.record_room
        )

    def write(
        self, path: Path, blueprint: Blueprint, position: int, images: Sequence[np.ndarray]
    ) -> None:
        names = [CHANNELS[channel] for channel in blueprint.content["channels"]]
        _put(
            path,
            [
                (self._offset(path, name) + position * 4 * image.size, _pixels(image))
                for name, image in zip(names, images, strict=True)
            ],
        )

    def finish(self, path: Path, blueprint: Blueprint, frames: dict[str, np.ndarray]) -> None:
        pieces = {f"unfringe/{name}": values.tobytes() for name, values in frames.items()}
        pieces[RECORD] = _record_bytes(blueprint, frames, b"\0")
        if blueprint.content["kind"] == "scan":
            keys = np.where(frames["failed"], INVALID, PROJECTION).astype("<i4").tobytes()
            pieces |= {
                f"instrument/detector/{name}": keys for name in ("image_key", "image_key_control")
            }
        _put(path, [(self._offset(path, name), data) for name, data in pieces.items()])

    def read_record(self, path: Path) -> Content | None:
        with reading(path), hdf5.open_file(path) as file:
            return record.decode(hdf5.text(hdf5.child(file, f"entry/{RECORD}") or ""), path)

    def _offset(self, path: Path, name: str) -> int:
        if name not in self._offsets:
            with hdf5.open_file(path) as file:
                self._offsets[name] = file["entry"][name].id.get_offset()
        return self._offsets[name]
