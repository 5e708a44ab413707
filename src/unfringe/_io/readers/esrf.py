"""An ESRF scan folder: numbered EDF files, flats, a dark and an .info file."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._physics.units import NUMBER
from ..folders import image_files
from ..source import Frames, Request, Source
from ..text import read_text

_EDF = r"\.edf(?:\.gz|\.bz2)?"
# The .info file's key for each quantity, and the factor to keV or m.
_GEOMETRY = {
    "energy": ("Energy", 1),
    "pixel_size": ("Optic_used", 1e-6),
    "effective_pixel": ("PixelSize", 1e-6),
    "effective_distance": ("Distance", 1e-3),
}
LEAST_CONE, LONGEST_CONE = 1.4, 20.0  # a magnification; in m, from the source to the detector


def read(request: Request) -> Source | None:
    files = image_files(request)
    if request.path.is_dir():  # its flats and darks are never in subfolders
        files = [file for file in files if file.parent == request.path]
    if not _is_esrf(files):
        return None
    return _source(files, lambda chosen: request.stack(chosen, None), request.handles.live)


def _is_esrf(files: Sequence[Path]) -> bool:
    return any(
        re.fullmatch(rf"(ref(HST|\d+_)|dark(end|HST))\d+{_EDF}", file.name) for file in files
    ) or (
        any(re.search(f"{_EDF}$", file.name) for file in files)
        and _info_file(files[0].parent) is not None
    )


def _info_file(folder: Path) -> Path | None:
    found = sorted(folder.glob("[!.]*.info"), key=lambda file: file.stem != folder.resolve().name)
    return found[0] if found else None


def _read_info(path: Path) -> dict[str, float]:
    pairs = re.findall(r"^\s*(\w+)\s*=[ \t]*(\S+)", read_text(path), re.MULTILINE)
    numbers = {key.lower(): value.replace(",", ".") for key, value in pairs}
    return {key: float(value) for key, value in numbers.items() if re.fullmatch(NUMBER, value)}


def _source(files: Sequence[Path], stack: Callable[[Sequence[Path]], Frames], live: bool) -> Source:
    folder = files[0].parent
    info_file = _info_file(folder)
    info = _read_info(info_file) if info_file else {}

    def named(pattern: str) -> list[tuple[int, Path]]:
        matches = ((re.fullmatch(pattern + _EDF, file.name), file) for file in files)
        return [(int(match[1] or 0), file) for match, file in matches if match]

    prefix = re.escape(info_file.stem if info_file else folder.resolve().name)
    numbered = named(prefix + r"_?(\d+)") or named(r"(?!ref|dark).*?(\d+)")
    if not numbered:
        raise InputError(f"{folder} holds no numbered projections. Give the scan's own folder.")
    by_number, stem = dict(numbered), numbered[0][1].name.partition(".edf")[0].rstrip("0123456789")
    last, count, lost = max(by_number), int(info.get("tomo_n", 0)), []
    if last < 2 * len(numbered):  # numbers count from 0, and a lost frame keeps its place
        lost = [k for k in range(last + 1) if k not in by_number]
        numbered = [(k, by_number.get(k, folder / f"{stem}{k:04d}.edf")) for k in range(last + 1)]
    frames = stack([file for _, file in numbered])
    length, count = count or None, count or len(frames)
    if len(frames) < count and not live:
        raise InputError(
            f"{folder} holds {len(frames)} projections, but TOMO_N is {count}. "
            "Copy the rest, add `follow=True`, or correct TOMO_N and ScanRange."
        )
    extra = max(len(frames) - count, 0)
    flats = named(r"refHST(\d+)")
    first, second = named(r"ref(\d+)_\d+"), named(r"ref\d+_(\d+)")
    is_newer = _unlike_a_counter(first) > _unlike_a_counter(second)
    flats = flats or (first if is_newer else second)
    geometry, of_distance = _geometry(info, is_newer)
    mean_dark, sums = named(r"dark()") or named(r"darkHST(\d*)"), named(r"darkend(\d+)")
    mean_dark = mean_dark or named(r"dark(\d+)")
    summed = not mean_dark and len(sums) == 1
    if summed and "dark_n" not in info:
        raise InputError(
            f"{sums[0][1]} is a sum, and no .info file gives DARK_N. Add that, or dark.edf."
        )
    notes = (f"{extra} alignment frame(s) past TOMO_N were left out.",) if extra else ()
    return Source(
        "ESRF EDF scan",
        frames.select(range(len(frames) - extra)),
        flats=tuple(
            (float(place), stack([file for number, file in flats if number == place]))
            for place in sorted({number for number, _ in flats})
        ),
        darks=stack([file for _, file in mean_dark or sums]),
        dark_scale=1 / max(info["dark_n"], 1) if summed else 1.0,
        angles=np.arange(count) * info["scanrange"] / count if info.get("scanrange") else None,
        geometry=geometry,
        notes=(*notes, *of_distance),
        lost=frozenset(k for k in lost if k < count),
        other_files=(info_file,) if info_file else (),
        length=length,
    )


def _unlike_a_counter(numbered: list[tuple[int, Path]]) -> tuple[bool, int]:
    """A flat's name has its number in the series and that series' place, in either order."""
    values = {number for number, _ in numbered}
    return max(values, default=0) >= 2 * len(values), -len(values)


def _geometry(info: dict[str, float], is_newer: bool) -> tuple[dict[str, float], list[str]]:
    """Also return a note. In a cone beam, Distance has had three meanings.

    SourceDistance and the magnification tell which. Without those, it is the effective distance,
    unless the flats are named in the newer way or the detector would stand outside any hutch.
    """
    values = {
        name: info[key.lower()] * factor
        for name, (key, factor) in _GEOMETRY.items()
        if info.get(key.lower())
    }
    distance, pixel = values.get("effective_distance", 0), values.get("effective_pixel")
    zoom = values.get("pixel_size", 0) / pixel if pixel else 0
    if distance <= 0 or zoom < LEAST_CONE:
        return values, []
    # From the source to the sample, if it is the effective distance, that one, or the one behind.
    nears = distance * np.array([zoom / (zoom - 1), 1, 1 / (zoom - 1)])
    errors = abs(abs(info.get("sourcedistance", 0)) * 1e-3 / nears - 1)
    if errors.min() < 0.03:
        meaning, why = int(errors.argmin()), "as SourceDistance shows"
    elif info.get("sourcedistance") and not is_newer:  # a lens then magnifies, and no cone
        return values, []
    elif nears[0] * zoom > LONGEST_CONE:
        meaning, why = 2, f"or the detector would stand {nears[0] * zoom:.0f} m from the source"
    else:
        meaning = 2 if is_newer else 0
        why = "since the flats are named as in ID16A's newer folders. If not, give the geometry"
    if not meaning:
        return values, []
    del values["effective_distance"]
    near = float(nears[meaning])
    span = "source to sample" if meaning == 1 else "sample to detector"
    text = f"The .info file's Distance is taken as from {span}, {why}."
    return values | {"source_to_sample": near, "source_to_detector": near * zoom}, [text]
