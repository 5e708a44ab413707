"""What the HDF5 layouts share: datasets as frames, checked links, and values with units."""

import contextlib
import glob
import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import hdf5plugin  # noqa: F401  (importing it registers the compression filters)
import numpy as np

from .._errors import InputError
from .._images.stack import Window
from .._physics.units import quantity
from .handles import Handles
from .source import Frames, frame_index, stack_shape

_WAYS: tuple[dict[str, bool], ...] = (
    {},
    {"locking": False},  # some file systems cannot lock, and an acquisition may hold the lock
    {"swmr": True},  # its writer shares it, or was killed while it did
    {"swmr": True, "locking": False},
)
LIVE = 3  # the way that never locks a writer out
REOPEN = 16  # reads; HDF5 keeps each source of a virtual dataset open, and there may be thousands


def open_file(path: Path, first_way: int = 0) -> tuple[h5py.File, int]:
    """Also return which of the ways of opening it worked."""
    errors = []  # without their tracebacks, which would keep HDF5's objects open and can crash it
    for way in (*range(first_way, len(_WAYS)), *range(first_way)):
        try:
            return h5py.File(path, "r", **_WAYS[way]), way
        except OSError as error:
            errors.append(error.args)
    if any(f"already open for {use}" in str(errors[-1]) for use in ("write", "SWMR")):
        raise InputError(
            f"{path} is being written, or its writer was killed. Wait for it, or else clear its "
            "status with h5clear -s."
        )
    raise OSError(*errors[0])


class _Kept:
    """An open file with the datasets that are being read, each of which has a cache of chunks."""

    def __init__(self, path: Path, way: int = 0) -> None:
        self._path, self._reads = path, 0
        self.file, self.way = open_file(path, way)
        self._datasets: dict[str, h5py.Dataset] = {}

    def dataset(self, place: str, way: int, scattered: bool) -> h5py.Dataset:
        """A virtual dataset's sources are opened in their master's way, which must be `way`."""
        self._reads += scattered
        if way > self.way or self._reads > REOPEN:
            self.close()
            self.file, self._reads = open_file(self._path, max(way, self.way))[0], 0
            self.way = max(way, self.way)
        if place not in self._datasets:
            self._datasets[place] = self.file[place]
        return self._datasets[place]

    def close(self) -> None:
        self._datasets.clear()
        self.file.close()


@contextlib.contextmanager
def opened(path: Path, handles: Handles) -> Iterator[h5py.File]:
    with handles.using(path.absolute(), lambda: _Kept(path, LIVE * handles.live)) as kept:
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


def _places(home: Path, name: str, variable: str = "HDF5_VDS_PREFIX") -> Iterator[Path]:
    """The files that HDF5 may take for one that `home` refers to."""
    prefix = os.environ.get(variable, "").replace("${ORIGIN}", str(home.parent))
    folders = prefix or home.parent, "", home.resolve().parent
    near = [Path(folder, name) for folder in folders] + [home.parent / Path(name).name]
    if "%b" in name:  # which stands for the number of each part
        patterns = (glob.escape(str(path)).replace("%b", "[0-9]*") for path in near)
        near = [Path(found) for pattern in patterns for found in glob.glob(pattern)]  # noqa: PTH207
    return filter(Path.is_file, near)


def linked_files(path: Path) -> list[Path]:
    """Those of its external links, its virtual datasets and its external storage."""
    found: list[Path] = []

    def look(name: str, link: Any) -> None:
        if isinstance(link, h5py.ExternalLink):
            found.extend(_places(path, link.filename, "HDF5_EXT_PREFIX"))
        elif isinstance(link, h5py.HardLink) and isinstance(item := file[name], h5py.Dataset):
            names = {part.file_name for part in item.virtual_sources()} if item.is_virtual else ()
            for other in [*names, *(part[0] for part in item.external or ())]:
                found.extend(_places(path, other))

    with open_file(path, LIVE)[0] as file:
        file.visititems_links(look)
    return found


def _parts(dataset: h5py.Dataset, live: bool) -> tuple[dict[Path, int], set[float]]:
    """Each file that holds a part of it, with the way in which it can be opened; and the values
    that unwritten pixels read as.

    HDF5 reads a virtual dataset's missing parts as such pixels, so they are looked for here. With
    `live`, they are yet to come.
    """
    home = Path(dataset.file.filename)
    files, fills = {home: 0}, {float(dataset.fillvalue)} if dataset.dtype.kind in "uif" else set()
    sources = dataset.virtual_sources() if dataset.is_virtual else ()
    for name, inner in sorted({(part.file_name, part.dset_name) for part in sources}):
        try:
            if name == ".":
                fills |= _parts(required(dataset.file, inner), live)[1]
            elif "%b" not in name:
                if (place := next(_places(home, name), None)) is None:
                    raise missing(str(home), name)
                files[place] = 0  # its growth is a sign of life, even while it cannot be opened
                part, way = open_file(place, LIVE * live)
                with part:
                    deeper, values = _parts(required(part, inner), live)
                files, fills = files | deeper | {place: way}, fills | values
        except (InputError, OSError) as error:
            if not live:
                raise missing(str(home), name) if isinstance(error, OSError) else error from None
    return files, fills


def frames_of(
    dataset: h5py.Dataset, handles: Handles, order: tuple[int, ...] = (0, 1, 2)
) -> Frames:
    """`order` has the axes of frames, rows and columns of a three-dimensional dataset."""
    name, shape = f"{dataset.file.filename}::{dataset.name}", dataset.shape or ()
    path, place = Path(dataset.file.filename).absolute(), dataset.name
    files, fills = _parts(dataset, handles.live)
    way, scattered = max(LIVE * handles.live, *files.values()), len(files) > REOPEN

    def load(index: int, window: Window) -> np.ndarray:
        with handles.using(path, lambda: _Kept(path, way)) as kept:
            stored = kept.dataset(place, way, scattered)
            if order == (0, 1, 2):
                return stored[(*frame_index(shape, index), *window)]
            key = dict(zip(order, (index, *window), strict=True))
            pixels = stored[key[0], key[1], key[2]]
        return pixels if order[1] < order[2] else pixels.T

    def load_slab(indices: slice, rows: slice) -> np.ndarray:
        with handles.using(path, lambda: _Kept(path, way)) as kept:
            return kept.dataset(place, way, scattered)[indices, rows]

    stack = stack_shape(shape, name)
    plain = dataset.chunks is None and not dataset.is_virtual
    slabs = load_slab if plain and order == (0, 1, 2) and len(shape) == 3 else None
    return Frames.of(
        name, files, [stack[k] for k in order], dataset.dtype, load, plain, fills, slabs
    )


def final_length(frames: h5py.Dataset, count: int, *lists: h5py.Dataset | None) -> int | None:
    """How many frames a dataset that has `count` will have, if a fixed list says so or it can grow
    no more.

    Its `maxshape` is only an upper bound: areaDetector counts the flats and darks in it too.
    """
    fixed = [known for known in lists if known is not None and known.shape == known.maxshape]
    lengths = [len(known) for known in fixed if known.ndim == 1 and len(known) >= max(count, 2)]
    return max(lengths, default=count if frames.shape == frames.maxshape else None)


def numbers(group: h5py.Group, *names: str) -> np.ndarray | None:
    """The values of the first of `names` that holds any, as a flat array."""
    dataset = first_numeric(group, *names)
    return None if dataset is None else np.ravel(dataset[()]).astype(float)


def first_numeric(group: h5py.Group, *names: str) -> h5py.Dataset | None:
    found = (child(group, name) for name in names)
    return next(
        (d for d in found if isinstance(d, h5py.Dataset) and d.dtype.kind in "biuf" and d.size),
        None,
    )


def unit_of(dataset: h5py.Dataset) -> str:
    return text(dataset.attrs.get("units", dataset.attrs.get("unit", "")))


def measures(
    group: h5py.Group, places: dict[str, tuple[str, ...]]
) -> tuple[dict[str, float], list[str]]:
    """Read each quantity from the first of its `places` that has a usable one. Add notes."""
    values, notes = {}, []
    for key, names in places.items():
        for dataset in filter(None, (first_numeric(group, name) for name in names)):
            number = float(np.median(dataset[()]))
            if np.isfinite(number) and number != 0:
                try:
                    kind = "energy" if key == "energy" else "length"
                    values[key] = abs(quantity(f"{number!r} {unit_of(dataset)}", kind, key))
                    break
                except InputError:
                    notes.append(f"{dataset.name} has no usable unit, and was ignored.")
    return values, notes
