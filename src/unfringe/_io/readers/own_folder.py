"""A folder of TIFFs that `scan` or `tomo` wrote."""

from ..._errors import InputError
from .. import folders
from ..source import Request, Source
from .described import described


def read(request: Request) -> Source | None:
    folder, channel = request.path, request.name
    if (ours := folders.own_record(folder)) is None:
        return None
    if ours.replacing is not None:
        raise InputError(f"{folder} is unfinished. Run the command that makes it again.")
    if channel not in (None, *ours.channels):
        raise InputError(f"{folder} has no {channel!r}. Pick one of: {', '.join(ours.channels)}.")
    files = [folders.frame_file(folder, channel or ours.channels[0], k) for k in ours.indices]
    frames, others = request.stack(files, None), (folder / folders.FOLDER_RECORD,)
    return described(Source("TIFF folder", frames, record=ours, other_files=others), channel)
