"""Many image files as one stack, with flats and darks told by their names, as at DESY's P05."""

import itertools
import re
import string
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..folders import image_files
from ..source import Frames, Request, Source


def _roles(files: Sequence[Path]) -> list[str]:
    """What all names share is the sample's name, and says nothing."""
    names = [file.name.lower() for file in files]
    same = itertools.takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = len("".join(letters[0] for letters in same).rstrip(string.ascii_lowercase))

    def role(name: str) -> str:
        if "dark" in name:
            return "dark"
        return "flat" if re.search("flat|white|(?<![a-z])ref|ref(?![a-z])", name) else "view"

    roles = [role(name[shared:]) for name in names]
    return roles if "view" in roles else ["view"] * len(files)


def read(request: Request) -> Source:
    files = image_files(request)
    roles = np.array(_roles(files))

    def chosen(mask: np.ndarray) -> Frames:
        return request.stack(list(itertools.compress(files, mask)), request.name)

    views, is_flat = chosen(roles == "view"), roles == "flat"
    before = np.cumsum(roles == "view") * len(views) / np.count_nonzero(roles == "view")
    places = np.unique(before[is_flat])
    flats = tuple((float(count) - 0.5, chosen(is_flat & (before == count))) for count in places)
    return Source("image files", views, flats=flats, darks=chosen(roles == "dark"))
