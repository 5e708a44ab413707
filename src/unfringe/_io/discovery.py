"""The scans that folders and patterns hold, and a name for each."""

import contextlib
import os
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

from .._errors import InputError
from . import folders
from .guard import linked_from
from .handles import Handles
from .naming import is_only_a_role, roles_of
from .numbering import pattern_of
from .opening import matches_of, open_source
from .readers import FORMATS

_CONTAINERS = ".nx", ".nxs", ".h5", ".hdf5", ".hdf", ".npz", ".mat"
_IMAGES = tuple(suffix for entry in FORMATS for suffix in entry.suffixes)
DEEPEST = 6  # folders within folders


def find_scans(specs: Sequence[str], but: Collection[Path]) -> dict[str, Path]:
    """By their names. `but` has the resolved files and folders that hold none."""
    roots: dict[Path, Path] = {}
    for spec in specs:
        path = Path(spec).expanduser()
        root = next((x for x in (path, *path.parents) if x.is_dir()), Path())
        for match in matches_of(path):
            roots |= dict.fromkeys(_scans_in(match, but, 0), root)
    parts = {file.resolve() for file in linked_from(filter(Path.is_file, roots))}
    scans = {path.resolve(): path for path in roots if path.resolve() not in parts}.values()
    names = {path: _names(path, roots[path]) for path in scans}
    found = {}
    for path, own in names.items():
        for k, name in enumerate(own):  # the first that is its own, also where case does not count
            if sum(x[k].casefold() == name.casefold() for x in names.values()) == 1:
                break
        found[name] = path
    return found


def _names(path: Path, root: Path) -> list[str]:
    """From the shortest on. A scan in a subfolder is named after that too."""
    whole = Path(os.path.abspath(path))  # noqa: PTH100  (a link keeps its own name)
    *above, last = path.relative_to(root).parts or [whole.name]
    stem = last if path.is_dir() and path.suffix != ".zarr" else last.removesuffix(path.suffix)
    short = "_".join([*above, stem.removesuffix(".ome")])
    parent = whole.parents[len(above)].name
    return [short, f"{parent}_{short}", "_".join([*above, last]), "_".join(whole.parts[1:])]


def _scans_in(path: Path, but: Collection[Path], depth: int) -> Iterator[Path]:
    is_hidden = path.name.startswith(".") and path.name != ".."
    if is_hidden or path.resolve() in but or is_only_a_role(path.stem) or depth > DEEPEST:
        return
    try:
        if not path.is_dir() or (path / folders.FOLDER_RECORD).exists() or _is_one_scan(path):
            if not _is_an_output(path):
                yield path
            return
        inner = sorted(path.iterdir(), key=folders.natural_order)
    except (OSError, InputError):  # its run will say what is wrong
        yield path
        return
    for item in inner:
        if item.is_dir() and item.suffix != folders.UNFINISHED:
            yield from _scans_in(item, but, depth + 1)
        elif item.name.lower().endswith(_CONTAINERS) or _frames_in(item) > 1:
            yield from _scans_in(item, but, depth)


def _is_one_scan(folder: Path) -> bool:
    """Whether it is a Zarr, has an image for each view, or has one series beside references."""
    if (folder / "zarr.json").exists() or (folder / ".zattrs").exists():
        return True
    files = folders.scan_files(folder)
    images = [file for file in files if file.name.lower().endswith(_IMAGES)]
    if len(images) < 3 * sum(file.name.lower().endswith(_CONTAINERS) for file in files):
        return False  # they are previews
    roles = roles_of([os.fspath(file.relative_to(folder)) for file in images])
    views = [file for file, role in zip(images, roles, strict=True) if role == "view"]
    if len(views) >= folders.LEAST and _frames_in(views[len(views) // 2]) == 1:
        return True
    return len(views) < len(images) and len(set(map(pattern_of, views))) == 1


def _frames_in(file: Path) -> int:
    """Of an image file. One that cannot be read may be a stack."""
    if not file.name.lower().endswith(_IMAGES):
        return 0
    with contextlib.suppress(InputError), Handles() as handles:
        return len(open_source(file, handles).frames)
    return 2


def _is_an_output(path: Path) -> bool:
    if path.is_dir() and not (path / "zarr.json").exists():
        return (path / folders.FOLDER_RECORD).exists()
    with contextlib.suppress(InputError), Handles() as handles:
        return open_source(path, handles).record is not None
    return False
