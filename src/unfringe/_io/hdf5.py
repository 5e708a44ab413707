"""What the HDF5 layouts share: datasets as frames, checked links, and values with units."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers the compression filters)
import numpy as np

from .._errors import InputError
from .._physics.units import quantity
from .handles import Handles
from .source import Frames, frame_index, stack_shape


def open_file(path: Path) -> h5py.File:
    try:
        return h5py.File(path, "r")
    except OSError:  # some file systems cannot lock, and an acquisition may hold the lock
        return h5py.File(path, "r", locking=False)


class _Kept:
    """An open file with the datasets that are being read, each of which has a cache of chunks."""

    def __init__(self, path: Path) -> None:
        self.file = open_file(path)
        self.datasets: dict[str, h5py.Dataset] = {}

    def close(self) -> None:
        self.datasets.clear()
        self.file.close()


@contextlib.contextmanager
def opened(path: Path, handles: Handles) -> Iterator[h5py.File]:
    with handles.using(path.absolute(), lambda: _Kept(path)) as kept:
        yield kept.file


def text(value: Any) -> str:
    if isinstance(value, h5py.Dataset):
        value = value[()] if value.size == 1 else ""
    if isinstance(value, np.ndarray):
        value = value.flat[0] if value.size else ""
    return value.decode(errors="replace").strip("\0 ") if isinstance(value, bytes) else str(value)


def child(group: h5py.Group, name: str) -> Any:
    """The object at `name`, or None if it is absent or its link leads nowhere."""
    try:
        return group.get(name)
    except (OSError, KeyError, RuntimeError):
        return None


def required(group: h5py.Group, name: str) -> h5py.Dataset:
    """The dataset at `name`, or an error that names the file that its link misses."""
    if isinstance(found := child(group, name), h5py.Dataset):
        return found
    holder, place = group, name
    for _ in range(16):  # follow soft links to the external one that fails
        parts = place.split("/")
        steps = ("/".join(parts[: k + 1]) for k in range(len(parts)))
        broken = next((step for step in steps if step and child(holder, step) is None), place)
        link = holder.get(broken, getlink=True)
        if isinstance(link, h5py.ExternalLink):
            raise missing(group.file.filename, link.filename)
        if not isinstance(link, h5py.SoftLink):
            break
        holder, place = holder[broken.rpartition("/")[0] or "."], link.path
    raise InputError(
        f"{group.file.filename} has no dataset {group.name}/{name}. Pick one as FILE::NAME."
    )


def missing(master: str, other: str) -> InputError:
    return InputError(
        f"{master} keeps its images in {other}, which is missing or lacks them. "
        "Copy that file to where the link points, usually beside it."
    )


def _backing_files(dataset: h5py.Dataset) -> list[Path]:
    """HDF5 reads a virtual dataset's missing parts as zeros, so they are looked for here."""
    home = Path(dataset.file.filename)
    files = [home]
    if dataset.is_virtual:
        parts = {(part.file_name, part.dset_name) for part in dataset.virtual_sources()}
        for name, inner in sorted(parts):
            if name == ".":
                required(dataset.file, inner)
            elif "%b" not in name:
                prefix = os.environ.get("HDF5_VDS_PREFIX", "").replace(
                    "${ORIGIN}", str(home.parent)
                )
                places = (
                    Path(prefix or home.parent, name),
                    Path(name),
                    home.parent / Path(name).name,
                )
                place = next((place for place in places if place.is_file()), None)
                if place is None:
                    raise missing(str(home), name)
                with open_file(place) as part:
                    files += _backing_files(required(part, inner))
    return list(dict.fromkeys(files))


def frames_of(
    dataset: h5py.Dataset, handles: Handles, order: tuple[int, ...] = (0, 1, 2)
) -> Frames:
    """`order` has the axes of frames, rows and columns of a three-dimensional dataset."""
    name, shape = f"{dataset.file.filename}::{dataset.name}", dataset.shape or ()
    path, place = Path(dataset.file.filename).absolute(), dataset.name

    def load(index: int, rows: slice) -> np.ndarray:
        with handles.using(path, lambda: _Kept(path)) as kept:
            if place not in kept.datasets:
                kept.datasets[place] = kept.file[place]
            return pixels_of(kept.datasets[place], index, rows)

    def pixels_of(dataset: h5py.Dataset, index: int, rows: slice) -> np.ndarray:
        if order == (0, 1, 2):
            return dataset[(*frame_index(shape, index), rows)]
        key = dict(zip(order, (index, rows, slice(None)), strict=True))
        pixels = dataset[key[0], key[1], key[2]]
        return pixels if order[1] < order[2] else pixels.T

    stack = stack_shape(shape, name)
    return Frames.of(name, _backing_files(dataset), [stack[k] for k in order], dataset.dtype, load)


def unit_of(dataset: h5py.Dataset) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))


def measures(
    group: h5py.Group, places: dict[str, tuple[str, ...]]
) -> tuple[dict[str, float], list[str]]:
    """Read each quantity from the first of its `places` that has a usable one. Add notes."""
    values, notes = {}, []
    for key, names in places.items():
        for dataset in (child(group, name) for name in names):
            if (
                not isinstance(dataset, h5py.Dataset)
                or dataset.dtype.kind not in "iuf"
                or not dataset.size
            ):
                continue
            number = float(np.median(dataset[()]))
            if np.isfinite(number) and number != 0:
                try:
                    kind = "energy" if key == "energy" else "length"
                    values[key] = abs(quantity(f"{number!r} {unit_of(dataset)}", kind, key))
                    break
                except InputError:
                    notes.append(f"{dataset.name} has no usable unit, and was ignored.")
    return values, notes
