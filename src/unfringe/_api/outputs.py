"""What `scan` and `tomo` share: their targets, and recognising the output of an earlier run."""

import contextlib
import os
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._io import record
from .._io.writers.layouts import Content
from .._io.writing import check_picture
from .._options.option import Settings, declared
from .._physics.geometry import LENGTHS
from .._run.identity import same
from .._typing import PathLike

REASON = np.array("", "S120")  # the room for a frame's reasons to be suspect
# For an option that is resolved into another number: that number's key in an output's identity.
OUTCOMES = {
    **dict.fromkeys(("fresnel", "wavelength", *LENGTHS), "fresnel_numbers"),
    **dict.fromkeys(("energy", "pixel_size"), "geometry"),
    "material": "beta_delta",
    "angle_unit": "angles",
}


def targets(output: PathLike, settings: Settings) -> tuple[Path, Path | None]:
    """The output with its links followed, and the preview."""
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"`output` is {output!r}. Give a path, such as 'phase.nx'.")
    preview = None if settings["preview"] is None else Path(settings["preview"]).expanduser()
    if preview is not None:
        check_picture(preview, Path(output))
    return Path(os.path.realpath(Path(output).expanduser())), preview


def check_workers(client: object, settings: Settings) -> None:
    if client is not None and settings["workers"] is not None:
        raise InputError("`workers` is for this machine, and `client` has its own. Give one.")


def is_same_request(older: Content, ours: Content, settings: Settings) -> bool:
    """Whether an older release's output was asked for with these settings, from these inputs.

    What that release made of them does not count, since readers and defaults improve.
    """
    theirs, options = older.get("identity", {}), declared(settings.group)
    theirs = {"geometry": older.get("geometry")} | theirs

    def differ(key: str | None) -> bool:
        return key in theirs and not same(theirs[key], ours["identity"].get(key))

    if any(map(differ, ("inputs", "views", "slices"))):
        return False
    before, now = (
        {name: value for name, value in content.get("settings", {}).items() if name in options}
        for content in (older, ours)
    )
    for name in before.keys() | now.keys():
        entry, option = options[name], options[name].option
        values = [given.get(name, option.default) for given in (before, now)]
        with contextlib.suppress(InputError):  # an infinite bound is stored as text
            values = [record.plain(entry.checked(value, name)) for value in values]
        if option.image:
            changed = theirs.get(name) != ours["identity"].get(name)
        elif option.role == "resolved":  # it may have been said in another way
            key = OUTCOMES.get(name, name)
            changed = values[0] != values[1] and (
                differ(key) or (name not in before and name in ("flat", "dark"))
            )
        else:
            changed = option.role == "compared" and values[0] != values[1]
        if changed:
            return False
    return True
