"""Whether earlier work was made from the same settings and inputs.

A record's `identity` holds all that the frames depend on, but for a scan's raw frames. Each view
has its own stamp and checksums for those.
"""

import contextlib
from collections.abc import Collection

from .._errors import InputError
from .._options.option import Settings, declared
from .._physics.geometry import LENGTHS
from .._records.encoding import plain
from .._records.values import StackRecord
from .._run.identity import differences, same
from .._version import __version__

# For an option that is resolved into another number: that number's key in an output's identity.
OUTCOMES = {
    **dict.fromkeys(("fresnel", "wavelength", *LENGTHS), "fresnel_numbers"),
    **dict.fromkeys(("energy", "pixel_size"), "geometry"),
    "material": "beta_delta",
    "angle_unit": "angles",
}


def difference(
    theirs: StackRecord, ours: StackRecord, settings: Settings, ignored: Collection[str] = ()
) -> str:
    """How the record of earlier work differs from this run's, if it does."""
    changed = differences(plain(ours.identity), theirs.identity)
    if theirs.version == __version__:
        changed = [key for key in changed if key not in ignored]
    elif _is_same_request(theirs, ours, settings):
        return ""
    else:  # an older release knew fewer keys
        changed = [key for key in changed if key in theirs.identity] or changed
    names = [key for key in changed if key not in ("inputs", "dark scales", "flats and darks")]
    return f"other settings ({', '.join(names)})" if names else "other inputs" if changed else ""


def _is_same_request(older: StackRecord, ours: StackRecord, settings: Settings) -> bool:
    """Whether an older release's output was asked for with these settings, from these inputs.

    What that release made of them does not count, since readers and defaults improve.
    """
    theirs, options = {"geometry": older.geometry} | older.identity, declared(settings.group)
    identity = plain(ours.identity)

    def differ(key: str | None) -> bool:
        return key in theirs and not same(theirs[key], identity.get(key))

    if any(map(differ, ("inputs", "views", "slices"))):
        return False
    before, now = (
        {name: value for name, value in plain(record.settings).items() if name in options}
        for record in (older, ours)
    )
    for name in before.keys() | now.keys():
        entry, option = options[name], options[name].option
        values = [given.get(name, option.default) for given in (before, now)]
        with contextlib.suppress(InputError):  # an infinite bound is stored as text
            values = [plain(entry.checked(value, name)) for value in values]
        if option.image:
            changed = theirs.get(name) != identity.get(name)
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
