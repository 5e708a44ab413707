"""MATLAB files: version 5, and 7.3, which is HDF5 with the axes reversed."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError
from ..._images.stack import Window
from ..source import Frames, Request, Source, pick_array


def read(request: Request) -> Source | None:
    if request.head[512:].startswith(b"\x89HDF"):
        return _version_73(request)
    if request.head.startswith(b"MATLAB") or request.path.suffix.lower() == ".mat":
        return _version_5(request)
    return None


def _version_5(request: Request) -> Source:
    """Version 5 cannot be read in part, so the chosen array is loaded whole at first use."""
    import scipy.io

    path = request.path
    found = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
    shapes = {
        name: shape for name, (shape, kind) in found.items() if kind not in ("cell", "struct")
    }

    def whole(name: str) -> np.ndarray:
        array = scipy.io.loadmat(path, variable_names=[name])[name]
        if np.iscomplexobj(array):
            raise InputError(f"{path}::{name} holds complex numbers. Give real intensities.")
        return array

    def part(name: str, key: tuple[Any, ...]) -> np.ndarray:
        return request.handles.cached(path, name, lambda: whole(name))[key]

    return _source(path, shapes, request.name, part, lambda _: np.dtype(float))


def _version_73(request: Request) -> Source:
    from .. import hdf5

    path = request.path.absolute()
    with hdf5.opened(path, request.handles) as file:
        arrays = {name: item for name, item in file.items() if hasattr(item, "shape")}
        shapes = {name: item.shape[::-1] for name, item in arrays.items()}
        types = {name: item.dtype for name, item in arrays.items()}

    def part(name: str, key: tuple[Any, ...]) -> np.ndarray:
        with hdf5.opened(path, request.handles) as file:
            return file[name][key[::-1]].T

    return _source(request.path, shapes, request.name, part, types.__getitem__)


def _source(
    path: Path,
    shapes: dict[str, tuple[int, ...]],
    wanted: str | None,
    part: Callable[[str, tuple[Any, ...]], np.ndarray],
    dtype: Callable[[str], np.dtype],
) -> Source:
    name = pick_array(shapes, wanted, path)
    shape, label = shapes[name], f"{path}::{name}"
    if len(shape) > 3:
        raise InputError(f"{label} has shape {shape}. Give an image, or rows × cols × frames.")
    fresnel = np.squeeze(part("fresnelNumbers", ())) if "fresnelNumbers" in shapes else None
    support = part("support", ()) if "support" in shapes else None
    # Frames are on the last axis, unless the first one is clearly theirs.
    first = len(shape) == 3 and (
        shape[0] != shape[1] == shape[2]
        or (shape[0] <= 16 < min(shape[1:]) and shape[2] > shape[1] / 2)
    )

    def load(index: int, window: Window) -> np.ndarray:
        return part(name, (index, *window) if first else (*window, index)[: len(shape)])

    stack = shape if first else (*(shape[2:] or (1,)), *shape[:2])
    notes = (f"The frames of {label} were taken from its {'first' if first else 'last'} axis.",)
    frames = Frames.of(label, [path], stack, dtype(name), load)
    return Source(
        "MATLAB", frames, fresnel=fresnel, support=support, notes=notes * (len(shape) == 3)
    )
