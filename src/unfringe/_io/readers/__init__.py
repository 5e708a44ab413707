"""One module for each format, and the table that lists them.

A module has `read(request)`, which returns a `Source`, or None to let the next format try.
"""

import importlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ..source import Request, Source


@dataclass(frozen=True)
class Format:
    module: str  # imported only when `signature` matches, since its library may be slow to load
    signature: bytes | None  # a pattern for the file's first bytes; None for a set of files
    name: str = ""  # for messages
    suffixes: tuple[str, ...] = ()  # of the files that count as frames in a folder
    named: bool = False  # whether FILE::NAME picks a part of it


_HDF5 = rb"(|.{512}|.{1024}|.{2048}|.{4096})\x89HDF\r\n\x1a\n"

# In the order in which they are tried.
FORMATS = (
    Format("matlab", rb"MATLAB", "MATLAB", named=True),
    Format("nexus", _HDF5, "NeXus", named=True),
    Format("exchange", _HDF5, named=True),
    Format("any_hdf5", _HDF5, "HDF5", named=True),
    Format("tiff", rb"II[*+]|MM\0[*+]", "TIFF", (".tif", ".tiff")),
    Format("edf", rb"\s*\{.*;|\x1f\x8b|BZh", "EDF", (".edf", ".edf.gz", ".edf.bz2")),
    Format("pictures", rb"\x89PNG", "PNG", (".png",)),
    Format("pictures", rb"\xff\xd8", "JPEG", (".jpg", ".jpeg")),
    Format("npy", rb"\x93NUMPY", ".npy", (".npy",)),
    Format("npz", rb"PK", ".npz", named=True),
    Format("matlab", rb".", named=True),  # version 4 has no signature, and goes by its suffix
    Format("own_folder", None, named=True),
    Format("ome_zarr", None, "OME-Zarr", named=True),
    Format("esrf", None, named=True),
    Format("series", None, named=True),
)


def readers(request: Request) -> Iterator[tuple[Format, Callable[[Request], Source | None]]]:
    """The formats that may be the request's."""
    for entry in FORMATS:
        if entry.signature is None:
            possible = request.files is not None
        else:
            possible = re.match(entry.signature, request.head, re.DOTALL) is not None
        if possible:
            yield entry, importlib.import_module(f"{__name__}.{entry.module}").read
