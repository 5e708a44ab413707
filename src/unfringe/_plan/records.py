"""What an output records of how it was made, and whether another run would make the same.

A record's "identity" holds all that the frames depend on, but for a scan's raw frames. Each view
has its own stamp and checksums for those.
"""

import contextlib
from collections.abc import Collection
from typing import Any

import numpy as np

from .._errors import InputError
from .._io import probes, record
from .._io.record import Content
from .._io.source import Frames, Source
from .._options.option import Settings, declared
from .._physics.geometry import LENGTHS
from .._retrieval.choice import choice_of
from .._retrieval.options import Options
from .._run.identity import array_digest, differences, same, stamp
from .._version import __version__
from .optics import Optics, known_scale
from .plan import Plan
from .probe import Stored

# For an option that is resolved into another number: that number's key in an output's identity.
OUTCOMES = {
    **dict.fromkeys(("fresnel", "wavelength", *LENGTHS), "fresnel_numbers"),
    **dict.fromkeys(("energy", "pixel_size"), "geometry"),
    "material": "beta_delta",
    "angle_unit": "angles",
}


def description_of(options: Options, optics: Optics, settings: Settings) -> dict[str, Any]:
    """What an output records of how it was made."""
    return {
        "settings": settings.recorded(),
        "geometry": optics.recorded(),
        "fresnel_numbers": options.fresnel,
        "method": options.method,
        "solver": options.solver,
        "beta_delta": options.beta_delta,
        "alpha": (choice_of(options).alpha, *options.alpha[1:]),
        "tv": options.tv,
        "units": "rad",
        "source_to_sample": optics.source_distance,
    } | ({} if optics.aspect == 1 else {"pixel_aspect": optics.aspect})


def scan_request(
    plan: Plan, options: Options, settings: Settings, sources: list[Source], probe: Stored | None
) -> Content:
    """The part of a scan's identity that does not grow with it."""
    content, preparation = description_of(options, plan.optics, settings), plan.preparation
    request = {
        **settings.compared(),
        **{name: array_digest(image) for name, image in plan.images.items()},
        # What can be said in several ways is compared by what it came to.
        **{name: content[name] for name in ("fresnel_numbers", "geometry", "beta_delta")},
        "alpha": content["alpha"] if options.alpha_given else None,
        "energies": options.factors[:, 0].imag,
        "magnifications": preparation.zooms,
        "dark scales": [source.dark_scale for source in sources],
    }
    if preparation.left_out is not None:  # binning and resampling hide these in the weights
        request["weights of 0"] = array_digest(np.flatnonzero(preparation.left_out))
    for name, values in ("shifts", plan.moves.listed), ("distortion", preparation.distortion):
        request |= {} if values is None else {name: array_digest(values)}
    if probe:
        request["probe"] = array_digest(probes.decode(probe))
    elif options.probe is not None:
        request["probe"] = array_digest([options.probe.real, options.probe.imag])
    return request


def scan_record(
    request: Content,
    options: Options,
    sources: list[Source],
    views: list[int],
    angles: np.ndarray | None,
) -> Content:
    """The part of a scan's record that grows with it."""
    angles, moves = None if angles is None else angles[views], sources[0].translations
    references = stamp(Frames.joined([source.references for source in sources]).items)
    return {
        "kind": "scan",
        "channels": options.channels,
        "indices": views,
        "angles": angles,
        "labels": sources[0].labels,
        "translations": {axis: values[views] for axis, values in moves.items()},
        "identity": request
        | {
            "views": array_digest(views),
            "angles": None if angles is None else array_digest(angles),
            "inputs": [len(sources[0].frames), *options.shape, references],
        },
    }


def undoes_displacement(source: Source, settings: Settings) -> bool:
    return "displaced" in (source.record or {}) and bool(settings.given.get("align", True))


def slices_identity(
    source: Source, angles: np.ndarray, settings: Settings, rows: list[int]
) -> Content:
    displaced = {"displacement undone": True} if undoes_displacement(source, settings) else {}
    return (
        settings.compared()
        | displaced
        | {
            "geometry": known_scale(source.geometry, settings),
            "axis": settings["axis"],
            "slices": array_digest(rows),
            "angles": array_digest(angles),
            "inputs": stamp(source.frames.items),
            "flats and darks": [stamp(source.references.items), source.dark_scale],
        }
    )


def difference(
    theirs: Content, ours: Content, settings: Settings, ignored: Collection[str] = ()
) -> str:
    """How the record of earlier work differs from this run's, if it does."""
    ours = record.plain(ours)
    changed = differences(ours["identity"], theirs.get("identity", {}))
    if theirs["version"] == __version__:
        changed = [key for key in changed if key not in ignored]
    elif _is_same_request(theirs, ours, settings):
        return ""
    else:  # an older release knew fewer keys
        changed = [key for key in changed if key in theirs.get("identity", {})] or changed
    names = [key for key in changed if key not in ("inputs", "dark scales", "flats and darks")]
    return f"other settings ({', '.join(names)})" if names else "other inputs" * bool(changed)


def _is_same_request(older: Content, ours: Content, settings: Settings) -> bool:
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
