"""Any other HDF5 file: the dataset that was asked for, or its only image array."""

from typing import Any

import h5py

from ..hdf5 import child, final_length, frames_of, missing, opened, required
from ..source import Request, Source, pick_array


def read(request: Request) -> Source:
    with opened(request.path, request.handles) as file:
        return _source(request, file)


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
                dangling.append(link.filename)
            elif isinstance(item, h5py.Dataset) and not isinstance(link, h5py.SoftLink):
                shapes[name] = item.shape or ()

        dangling: list[str] = []
        file.visititems_links(note)
        if dangling and not any(len(shape) > 1 for shape in shapes.values()):
            raise missing(str(path), dangling[0])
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
