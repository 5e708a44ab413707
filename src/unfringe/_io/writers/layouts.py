"""The layouts of a stack that is written frame by frame, in any order and to any length."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ..._errors import InputError
from ..._records.values import Record, StackRecord
from ..folders import FOLDER_RECORD
from ..writing import Stored, write_at
from . import nexus, tiff
from .envelope import Envelope
from .folder import TiffFolder
from .ome_zarr import OmeZarr


class Layout(Protocol):
    """`draft` is the stack while it is unfinished. Any step may be killed and taken again."""

    is_folder: bool
    is_shared: bool  # whether workers may write to one draft at the same time

    def depth(self, record: StackRecord) -> int:
        """How many frames must be written together, from a multiple of that on."""

    def create(self, draft: Path, record: StackRecord) -> None: ...

    def write(
        self, draft: Path, record: StackRecord, position: int, frames: Sequence[Stored]
    ) -> None:
        """Store frames from that position on, on the disk for certain."""

    def discard(self, draft: Path) -> None: ...

    def check_replaceable(self, output: Path) -> None:
        """Refuse an output with which files of the user's would go."""

    def finish(
        self, draft: Path, record: StackRecord, shape: tuple[int, int], output: Path
    ) -> None:
        """Add the record, and put the stack in the output's place."""

    def stored_record(self, path: Path) -> Record | None: ...


class SingleFile:
    """A second channel waits in a file of its own, since its place depends on the length."""

    is_folder = is_shared = False

    def __init__(self, module: Any) -> None:
        self._module, self.stored_record = module, module.stored_record

    def depth(self, record: StackRecord) -> int:
        return 1

    def create(self, draft: Path, record: StackRecord) -> None:
        if self._module is tiff and len(record.channels) > 1:
            raise InputError(
                "One TIFF file cannot hold phase and absorption. Name a .nx file or a folder."
            )
        for path in _drafts(draft, record):
            path.write_bytes(b"")

    def write(
        self, draft: Path, record: StackRecord, position: int, frames: Sequence[Stored]
    ) -> None:
        for k, path in enumerate(_drafts(draft, record)):
            parts = [np.ascontiguousarray(images[k], record.dtype) for _, images in frames]
            start, size = self._module.start_of(record, parts[0].nbytes), parts[0].nbytes
            write_at(path, [(start + n * size, x.data) for n, x in enumerate(parts, position)])

    def discard(self, draft: Path) -> None:
        draft.unlink()

    def check_replaceable(self, output: Path) -> None:
        """It holds no other file."""

    def finish(
        self, draft: Path, record: StackRecord, shape: tuple[int, int], output: Path
    ) -> None:
        count, size = len(record.indices), record.dtype.itemsize * shape[0] * shape[1]
        start, envelope = self._module.start_of(record, size), Envelope()
        places = self._module.describe_stack(envelope, record, (count, *shape))
        whole = draft if places[0] == start else draft.with_name("whole")  # as for a tiny stack
        whole.touch()
        for path, place in zip(_drafts(draft, record), places, strict=True):
            if path != whole:
                with path.open("rb") as file:
                    file.seek(start)
                    write_at(whole, ((place + k * size, file.read(size)) for k in range(count)))
        pixels = range(places[0], places[0] + count * size)  # of which tifffile writes the last
        write_at(
            whole, [piece for piece in envelope.pieces if piece[0] not in pixels], envelope.size
        )
        whole.replace(output)


def _drafts(draft: Path, record: StackRecord) -> list[Path]:
    return [draft, *map(draft.with_name, record.channels[1:])]


FILES = {
    **dict.fromkeys((".nx", ".nxs", ".h5", ".hdf5", ".hdf"), nexus),
    **dict.fromkeys((".tif", ".tiff"), tiff),
}
# Any other ending is a part of a folder's name, as in run_0.5mm.
OTHER_FORMATS = """
    am avi bin bmp btf bz2 cbf csv czi dat dcm dicom dm3 dm4 edf emd fit fits gif gz hdr he5 hspy
    img ims j2k jp2 jpeg jpg json mat mha mhd mp4 mrc mrcs n5 nc nhdr nii npy npz nrrd ome pdf pkl
    png pt raw rec svg tar tf2 tf8 tgz txm txrm txt vgi vol vti vtk webp xdmf xz zip zst
""".split()  # noqa: SIM905


def layout_for(path: Path) -> Layout:
    suffix = path.suffix.lower()
    if suffix[1:] in OTHER_FORMATS:
        raise InputError(
            f"A stack cannot be written as {suffix}. End its name in .nx, .h5, .tif or "
            ".ome.zarr, or name a folder without that ending."
        )
    if suffix == ".zarr" and not (path / FOLDER_RECORD).exists():  # as release 0.2 wrote such names
        return OmeZarr()
    return SingleFile(FILES[suffix]) if suffix in FILES else TiffFolder()
