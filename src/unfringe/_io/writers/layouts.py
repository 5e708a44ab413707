"""The layouts of a stack that is written frame by frame, and must survive being killed.

A file is laid out in full before the first frame. From then on only bytes at known offsets change,
so no crash can leave its structure half-written.
"""

import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import tifffile

from ..._errors import InputError
from .. import folders, hdf5, record
from ..readers.nexus import INVALID, PROJECTION, RECORD
from ..source import reading
from ..writing import atomically
from .nexus import CHANNELS, reserve_nexus, units_of
from .tiff import reserve_tiff, write_tiff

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
    def frame_bytes(self) -> int:
        return 4 * len(self.content["channels"]) * self.shape[0] * self.shape[1]

    @functools.cached_property
    def record_room(self) -> int:
        return (
            len(record.encode(self.content))
            + 1000
            + self.count * sum(max(28, x.itemsize + 4) * x.size for x in self.diagnostics.values())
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
        path.mkdir(exist_ok=True)

    def write(
        self, path: Path, blueprint: Blueprint, position: int, images: Sequence[np.ndarray]
    ) -> None:
        content, index = blueprint.content, blueprint.content["indices"][position]
        for channel, image in zip(content["channels"], images, strict=True):
            note = record.encode(
                {"kind": channel, "index": index, "units": units_of(content, channel)}
            )
            with atomically(folders.frame_file(path, channel, index)) as file:
                write_tiff(file, image, note, content["geometry"].get("effective_pixel"))

    def finish(self, path: Path, blueprint: Blueprint, frames: dict[str, np.ndarray]) -> None:
        with atomically(path / record.FOLDER_RECORD) as file:
            file.write(_record_bytes(blueprint, frames, b" ").rstrip())

    def read_record(self, path: Path) -> Content | None:
        """A frame whose file has been deleted counts as failed, and so is made again."""
        if (content := folders.own_record(path)) is None or "replacing" in content:
            return content
        for position, index in enumerate(content["indices"]):
            if not all(
                folders.frame_file(path, name, index).exists() for name in content["channels"]
            ):
                content["frames"]["failed"][position] = True
        return content


class TiffStack:
    """One multi-page file, whose first description is the record."""

    is_folder = False

    def __init__(self) -> None:
        self._start: int | None = None  # of the pixels; looking it up reads the whole record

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
        if self._start is None:
            self._start = self._first_page(path).dataoffsets[0]
        _put(path, [(self._start + position * blueprint.frame_bytes, _pixels(images[0]))])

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
                2**17 + 2 * blueprint.record_room + blueprint.count * blueprint.frame_bytes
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
        pieces = {
            f"unfringe/{name}": values.astype(blueprint.diagnostics[name].dtype).tobytes()
            for name, values in frames.items()
        }
        pieces[RECORD] = _record_bytes(blueprint, frames, b"\0")
        if blueprint.content["kind"] == "scan":
            keys = np.where(frames["failed"], INVALID, PROJECTION).astype("<i4").tobytes()
            pieces |= {
                f"instrument/detector/{name}": keys for name in ("image_key", "image_key_control")
            }
        _put(path, [(self._offset(path, name), data) for name, data in pieces.items()])

    def read_record(self, path: Path) -> Content | None:
        with reading(path), hdf5.open_file(path)[0] as file:
            return record.decode(hdf5.text(hdf5.child(file, f"entry/{RECORD}") or ""), path)

    def _offset(self, path: Path, name: str) -> int:
        if name not in self._offsets:
            with hdf5.open_file(path)[0] as file:
                self._offsets[name] = file["entry"][name].id.get_offset()
        return self._offsets[name]
