"""Many image files as one stack. Their names tell the flats, the darks and the order."""

import collections
import itertools
import re
import string
from collections.abc import Sequence
from pathlib import Path

from ..._errors import InputError, listed
from ..folders import image_files
from ..numbering import pattern_of, put_in_order
from ..source import Frames, Request, Source

_ROLES = {
    "dark": r"dark|drk|(?<![a-z])(dar|df|dk|dc)(?![a-z])",
    "flat": r"flat|white|bak|(?<![a-z])ref|ref(?![a-z])"
    r"|(?<![a-z])(bg|ff|ob|background|bright|empty|openbeam)(?![a-z])",
}
MAIN = 0.6  # of the projections; a series with fewer does not make the others strays


def read(request: Request) -> Source:
    files = image_files(request)
    if request.handles.live and all(map(_is_plainly_a_reference, files)):
        raise InputError(f"{request.path} holds only flats and darks so far.")
    roles = dict(zip(files, _roles(files), strict=True))
    views, warnings = _main_series([file for file in files if roles[file] == "view"])
    ordered, lost, gaps = put_in_order(views, [file for file in files if roles[file] != "view"])
    kinds = [roles.get(file, "view") for file in ordered]

    def stack(role: str) -> Frames:
        chosen = [file for file, kind in zip(ordered, kinds, strict=True) if kind == role]
        return request.stack(chosen, request.name)

    frames = stack("view")
    each = len(frames) / kinds.count("view")  # frames in a file
    before = list(itertools.accumulate(kind == "view" for kind in kinds))
    series = collections.defaultdict(list)
    for file, kind, count in zip(ordered, kinds, before, strict=True):
        if kind == "flat":
            series[count * each - 0.5].append(file)
    return Source(
        "image files",
        frames,
        flats=tuple((place, request.stack(part, request.name)) for place, part in series.items()),
        darks=stack("dark"),
        lost=frozenset(k for k, item in enumerate(frames.items) if item.files[0] in lost),
        warnings=tuple(f"In {request.path}, {text}" for text in (*warnings, *gaps)),
    )


def _is_plainly_a_reference(file: Path) -> bool:
    """By a whole word, since a lone series has no others to be told from."""
    words = re.findall("[a-z]+", file.stem.lower())
    bare = (re.sub("(field|current|erence|ground)?s?$", "", word) for word in words)
    return any(re.fullmatch(role, word) for word in (*words, *bare) for role in _ROLES.values())


def _roles(files: Sequence[Path]) -> list[str]:
    """What all names share is the sample's name, and says nothing."""
    names = [file.name.lower() for file in files]
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = len("".join(letters[0] for letters in same).rstrip(string.ascii_lowercase))
    roles = [
        next((role for role, words in _ROLES.items() if re.search(words, name[shared:])), "view")
        for name in names
    ]
    if len(set(roles)) == 1:
        return ["view"] * len(files)
    if "view" not in roles:  # a flatworm, or a folder of references: its longest series is meant
        main = collections.Counter(map(pattern_of, files)).most_common(1)[0][0]
        return [
            "view" if pattern_of(f) == main else role for f, role in zip(files, roles, strict=True)
        ]
    return roles


def _main_series(files: list[Path]) -> tuple[list[Path], list[str]]:
    """Leave out the files that are not named like most."""
    counts = collections.Counter(map(pattern_of, files))
    main, count = counts.most_common(1)[0]
    if len(counts) == 1 or count < 4:  # one series, or a few distances with names of their own
        return files, []
    if count < MAIN * len(files):
        series = listed(f"{pattern} ({number})" for pattern, number in counts.most_common())
        return files, [
            f"there are {len(counts)} series, which were all taken as projections: {series}. "
            "Pick one with a quoted pattern, and name others with `flat` and `dark`."
        ]
    strays = [file.name for file in files if pattern_of(file) != main]
    return [file for file in files if pattern_of(file) == main], [
        f"{len(strays)} file(s) are not of the series {main}, and are left out: {listed(strays)}. "
        "If they are flats or darks, name them with `flat` or `dark`."
    ]
