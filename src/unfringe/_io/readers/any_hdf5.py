"""Any other HDF5 file: the dataset that is named, its only image array, or a series of them."""

import dataclasses
import re
from typing import Any

import h5py

from ..._errors import InputError, marked
from ..hdf5 import child, final_length, frames_of, missing, opened, required, text
from ..source import Request, Source, pick_array
from . import datasets


def read(request: Request) -> Source:
    with opened(request.path, request.handles) as file:
        if request.name is not None or not _is_bliss(file):
            return _source(request, file)
        advice = (
            f"{request.path} is a raw BLISS file, whose flats, darks and angles lie in separate "
            "entries. Convert it with nxtomomill h52nx, and give the NXtomo file."
        )
        try:
            return dataclasses.replace(_source(request, file), notes=(advice,))
        except InputError as error:
            raise InputError(f"{advice} As it is, {marked(error)}") from error


def _is_bliss(file: h5py.File) -> bool:
    """Its writer signs the file, and names the entries by scan and subscan, as in 1.1."""
    entries = (child(file, name) for name in file if re.fullmatch(r"\d+\.\d+", name))
    return text(file.attrs.get("creator", "")).lower() == "bliss" or any(
        isinstance(entry, h5py.Group) and {"measurement", "technique"} & set(entry)
        for entry in entries
    )


def _source(request: Request, file: h5py.File) -> Source:
    path, wanted = request.path, request.name
    if (
        wanted is None
        or file.get(wanted, getlink=True) is None
        or isinstance(child(file, wanted), h5py.Group)
    ):
        shapes: dict[str, tuple[int, ...]] = {}

        def note(name: str, link: Any) -> None:
            item = child(file, name)
            if isinstance(link, h5py.ExternalLink) and item is None:
                dangling[name] = link.filename
            elif isinstance(item, h5py.Dataset) and not isinstance(link, h5py.SoftLink):
                shapes[name] = item.shape or ()

        dangling: dict[str, str] = {}
        file.visititems_links(note)
        if dangling and not any(len(shape) > 1 for shape in shapes.values()):
            raise missing(str(path), next(iter(dangling.values())))
        if names := datasets.series_among(shapes, wanted):
            like = datasets.series_of(names[0])
            absent = [other for name, other in dangling.items() if datasets.series_of(name) == like]
            if absent and not request.handles.live:
                raise missing(str(path), absent[0])
            return datasets.read(request, file, names)
        wanted = pick_array(shapes, wanted, path)
    fresnel = child(file, "fresnelNumbers")
    frames = frames_of(data := required(file, wanted), request.handles)
    return Source(
        "HDF5",
        frames,
        fresnel=None if fresnel is None else fresnel[()],
        other_files=(path,),
        length=final_length(data, len(frames)),
    )
