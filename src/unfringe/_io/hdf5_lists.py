"""A list of numbers in HDF5: a dataset, an attribute, or one attribute of each view's dataset."""

import contextlib
import fnmatch
import re
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .._errors import InputError, listed
from . import hdf5
from .folders import natural_order
from .naming import roles_of
from .source import reading


def read_list(path: Path, name: str, like: str) -> tuple[np.ndarray, str | None]:
    """Also return its unit. `name` is DATASET, OBJECT@ATTRIBUTE, or GROUP@ATTRIBUTE of its members.

    If that is no list, the message offers those whose names match the pattern `like`.
    """
    place, _, attribute = (part.strip("/") for part in name.partition("@"))
    with reading(path), hdf5.open_file(path)[0] as file:
        items: dict[str, Any] = {"": file}
        file.visititems(items.__setitem__)
        item = hdf5.child(file, place or "/")
        with contextlib.suppress(ValueError, TypeError):
            if not attribute and isinstance(item, h5py.Dataset) and item.ndim < 3:
                return _numbers(item[()]), hdf5.unit_of(item) or None
            if attribute and item is not None and attribute in item.attrs:
                return _numbers(item.attrs[attribute]), None
            if members := _members(items, place, attribute):
                return np.concatenate([_numbers(items[n].attrs[attribute]) for n in members]), None
        offers = [key for key in items if re.search(like, key.rpartition("/")[2].lower())]
        offers += dict.fromkeys(
            f"{key if isinstance(one, h5py.Group) or np.size(one.attrs[own]) > 1 else ''}@{own}"
            for key, one in items.items()
            for own in one.attrs
            if re.search(like, own.lower())
        )
    choice = f", such as {listed(offers)}" if offers else ""
    fault = f"has no list {name!r}" if name else "is an HDF5 file"
    raise InputError(f"{path} {fault}. Name a dataset or an @attribute as {path}::NAME{choice}.")


def _members(items: dict[str, Any], place: str, attribute: str) -> list[str]:
    """The views that have it, in the group or of the pattern `place`."""
    found = [
        name
        for name, item in items.items()
        if attribute and attribute in item.attrs
        if not place or name.startswith(f"{place}/") or fnmatch.fnmatch(name, place)
    ]
    views = [name for name, role in zip(found, roles_of(found), strict=True) if role == "view"]
    return sorted(views, key=lambda name: natural_order(Path(name)))


def _numbers(value: Any) -> np.ndarray:
    """Numbers may be stored as text, one by one or together."""
    if (values := np.ravel(value)).dtype.kind in "OSU":
        words = re.split(r"[\s,;\[\]]+", " ".join(map(hdf5.text, values)))
        return np.array([float(word) for word in words if word])
    return values.astype(float)
