"""Many image files as one stack. Their names tell the flats, the darks and the order."""

import collections
import itertools
import re
from collections.abc import Sequence
from pathlib import Path

from ..._errors import InputError, listed
from ..._findings import Finding, finding
from ..chronology import in_time, places_in
from ..folders import image_files, natural_order
from ..naming import role_by_word, roles_of, roles_of_folders, time_of
from ..numbering import FirstPart, Order, first_part, pattern_of, put_in_order
from ..source import Frames, Request, Source

MAIN = 0.6  # of the projections; a series with fewer does not make the others strays


def read(request: Request) -> Source:
    files = image_files(request)
    top = next(path for path in (request.path, *request.path.parents) if path.is_dir())
    folders = list({file.parent for file in files})
    names = ["" if folder == top else folder.name for folder in folders]
    by_folder = dict(zip(folders, roles_of_folders(names), strict=True))
    if (
        request.handles.live
        and request.role == "view"
        and all({by_folder[file.parent], role_by_word(file.stem)} != {"view"} for file in files)
    ):
        raise InputError(f"{request.path} holds only flats and darks so far.")
    roles = dict(zip(files, _roles(files, by_folder, request.role), strict=True))
    views = [file for file in files if roles[file] == "view"]
    order = _in_order(request, views, [file for file in files if roles[file] != "view"])
    of_views, of_flats, of_darks = (
        [file for file in order.files if roles.get(file, "view") == role]
        for role in ("view", "flat", "dark")
    )
    frames = request.stack(of_views, request.name)
    places = places_in(order.files, frames, set(of_views))
    flats = {
        place: request.stack(list(part), request.name)
        for place, part in itertools.groupby(of_flats, places.__getitem__)
    }
    each = [place for place, part in flats.items() for _ in part.items]
    series, notes = in_time([Frames.joined(list(flats.values()))], frames, each)
    if request.path.is_dir() and views[0].parent != request.path:
        notes = (f"The views are those in {views[0].parent}.", *notes)
    return Source(
        "image files",
        frames,
        flats=series,
        darks=request.stack(of_darks, request.name),
        lost=frozenset(k for k, item in enumerate(frames.items) if item.files[0] in order.lost),
        notes=notes,
        findings=tuple(Finding(x.code, f"In {request.path}, {x.text}") for x in order.findings),
    )


def _roles(files: Sequence[Path], by_folder: dict[Path, str], given_as: str) -> list[str]:
    """The frames that were asked for count as views. A file's name goes before its folder's."""
    roles = roles_of([file.name for file in files])
    if len(set(by_folder.values())) > 1:
        found = {}
        for folder, of_folder in by_folder.items():
            own = [file for file in files if file.parent == folder]
            for file, role in zip(own, roles_of([file.name for file in own]), strict=True):
                word = "view" if of_folder == "view" else role_by_word(file.stem)
                found[file] = next((r for r in (role, word) if r != "view"), of_folder)
        roles = [found[file] for file in files]
    if len(set(roles)) == 1:
        return ["view"] * len(files)
    if "view" not in roles and given_as in roles:
        return ["view" if role == given_as else role for role in roles]
    if "view" not in roles:  # a flatworm, or a folder of references: its longest series is meant
        main = collections.Counter(map(pattern_of, files)).most_common(1)[0][0]
        return [
            "view" if pattern_of(f) == main else role for f, role in zip(files, roles, strict=True)
        ]
    return roles


def _in_order(request: Request, views: list[Path], references: list[Path]) -> Order:
    if request.role != "view" and len({(f.parent, time_of(f.stem)) for f in views}) > 1:
        return Order([*views, *references], set(), [])  # several series, of which none is a stray
    real, findings = {}, []
    if (first := first_part(views)) and _is_like_the_rest(request, first):
        real, findings = {first.numbered: first.file}, first.findings
        views = sorted({*views, first.numbered} - {first.file}, key=natural_order)
    views, strays = _main_series(views)
    order = put_in_order(views, references)
    files = [real.get(file, file) for file in order.files]
    return Order(files, order.lost, [*findings, *strays, *order.findings])


def _is_like_the_rest(request: Request, first: FirstPart) -> bool:
    """One image beside stacks is a preview, and a stack beside single images is their copy.

    Among single images, it is the first only if the others count from 2.
    """
    if len(first.later) == 1:  # the last part may have any length
        return True
    frames = request.stack([first.file, first.later[0]], request.name)
    own = sum(item.files[0] == first.file for item in frames.items)
    if own == 1 and not re.search(r"(?<!\d)0*2\D*$", first.later[0].stem):
        return False
    return (own == 1) == (len(frames) - own == 1)


def _main_series(files: list[Path]) -> tuple[list[Path], list[Finding]]:
    """Leave out the files that are not named like most."""
    counts = collections.Counter(map(pattern_of, files))
    main, count = counts.most_common(1)[0]
    if len(counts) == 1 or count < 4:  # one series, or a few distances with names of their own
        return files, []
    if count < MAIN * len(files):
        series = listed(f"{pattern} ({number})" for pattern, number in counts.most_common())
        return files, [finding("series.several", count=len(counts), series=series)]
    strays = [file.name for file in files if pattern_of(file) != main]
    found = finding("series.strays", count=len(strays), main=main, names=listed(strays))
    return [file for file in files if pattern_of(file) == main], [found]
