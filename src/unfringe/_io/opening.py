"""From what a user typed to a `Source`. Files are told apart by their content."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from .._errors import InputError
from . import esrf, folders, record
from .source import Frame, Frames, Source, reading

UNFINISHED = ".partial"
_HDF5 = b"\x89HDF\r\n\x1a\n"


def open_source(spec: str | os.PathLike[str], angle_unit: str | None = None) -> Source:
    """Open a file, `FILE::NAME`, a folder or a glob pattern."""
    text, name = os.fspath(spec), None
    if "::" in text and not os.path.exists(text):  # noqa: PTH110  (Path would raise on a long name)
        text, _, name = text.rpartition("::")
    path = Path(text).expanduser()
    if any(
        part.endswith(UNFINISHED) for part in (path.name, path.parent.name, path.parent.parent.name)
    ):
        raise InputError(
            f"{path} belongs to an unfinished run. Run its command again to finish it."
        )
    if path.is_dir():
        if (ours := folders.own_record(path)) is not None:
            return folders.open_own_folder(path, ours, name, stack)
        return _open_many(folders.image_files(path))
    if path.exists():
        return _open_file(path, name, angle_unit)
    if Path(f"{path}{UNFINISHED}").is_dir():
        raise InputError(
            f"{path} is unfinished. Run the command that makes it again, to finish it."
        )
    matches = [Path(match) for match in glob.glob(str(path))]  # noqa: PTH207
    files = sorted((match for match in matches if match.is_file()), key=folders.natural_order)
    if not files:
        raise InputError(f"{path} does not exist. Check the path.")
    return _open_file(files[0], name, angle_unit) if len(files) == 1 else _open_many(files, name)


def _open_many(files: Sequence[Path], name: str | None = None) -> Source:
    if esrf.is_esrf(files):
        return esrf.open_esrf(files, stack)
    return folders.open_files(files, lambda chosen: stack(chosen, name))


def stack(files: Sequence[Path], name: str | None = None) -> Frames:
    """All frames of `files`. An unreadable file keeps its place, and fails when it is read."""
    opened: list[Frames | InputError] = []
    for file in files:
        try:
            opened.append(_open_file(file, name, None).frames)
        except InputError as error:
            opened.append(error)
    counts = [len(part) for part in opened if isinstance(part, Frames)]
    if opened and not counts:
        assert isinstance(opened[0], InputError)
        raise opened[0]
    usual = int(np.median(counts)) if counts else 0
    return Frames.joined(
        [
            part if isinstance(part, Frames) else _unreadable(file, str(part), usual)
            for file, part in zip(files, opened, strict=True)
        ]
    )


def _unreadable(file: Path, reason: str, count: int) -> Frames:
    def load(index: int, rows: slice) -> np.ndarray:
        raise InputError(reason)

    return Frames((Frame(str(file), (file,), load),) * count)


def _open_file(path: Path, name: str | None, angle_unit: str | None) -> Source:
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is not a file. Check the path.")
    with reading(path):
        with path.open("rb") as file:
            head = file.read(4104)
        if any(head[start:].startswith(_HDF5) for start in (0, 512, 1024, 2048, 4096)):
            return _open_hdf5(path, name, angle_unit, matlab=head.startswith(b"MATLAB"))
        if head.startswith(b"PK"):
            from .numpy_files import open_npz

            return open_npz(path, name)
        if head.startswith(b"MATLAB") or (head and path.suffix.lower() == ".mat"):
            from .matlab import open_mat

            return open_mat(path, name)
        if name is not None:
            raise InputError(f"{path} has no named arrays. Leave out ::{name}.")
        return _open_image(path, head)


def _open_image(path: Path, head: bytes) -> Source:
    if head.startswith((b"II*", b"II+", b"MM\0*", b"MM\0+")):
        from .tiff import open_tiff

        return record.described(open_tiff(path))
    if head.startswith(b"\x93NUMPY"):
        from .numpy_files import open_npy

        return open_npy(path)
    if head.startswith((b"\x89PNG", b"\xff\xd8")):
        from .pictures import open_picture

        return open_picture(path)
    if head.lstrip().startswith(b"{") and b";" in head:
        from .edf import open_edf

        return open_edf(path)
    raise InputError(
        f"{path} is {'not in a known format' if head else 'empty'}. "
        "Give TIFF, EDF, PNG, JPEG, HDF5, NeXus, MATLAB, .npy or .npz."
    )


def _open_hdf5(path: Path, name: str | None, angle_unit: str | None, matlab: bool) -> Source:
    from . import exchange, hdf5, nexus
    from .matlab import open_mat_73

    file = hdf5.open_file(path)
    if matlab:
        return open_mat_73(path, file, name)
    ours = record.decode(hdf5.text(hdf5.child(file, f"entry/{nexus.RECORD}") or ""), path)
    if ours is not None and ours["kind"] == "slices" and name is None:
        frames = hdf5.frames_of(file["entry/data/data"])
        return record.described(Source("HDF5 volume", frames, record=ours))
    top = file if name is None else hdf5.child(file, name)
    if hasattr(top, "keys"):
        entries = nexus.find_entries(top)
        if len(entries) > 1:
            listed = ", ".join(str(entry.name) for entry, _ in entries)
            raise InputError(
                f"{path} holds several scans. Pick one as {path}::NAME from: {listed}."
            )
        if entries:
            return nexus.open_nexus(path, *entries[0], angle_unit)
        if top.name in ("/", "/exchange") and "data" in list(hdf5.child(file, "exchange") or ()):
            return exchange.open_exchange(path, file, angle_unit)
    return hdf5.open_dataset(path, file, name)
