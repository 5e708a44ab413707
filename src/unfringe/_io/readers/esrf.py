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
    flats = named(r"refHST(\d+)") or named(r"ref\d+_(\d+)")
    mean_dark, sums = named(r"dark()") or named(r"darkHST(\d*)"), named(r"darkend(\d+)")
    summed = not mean_dark and len(sums) == 1
    if summed and "dark_n" not in info:
        raise InputError(
            f"{sums[0][1]} is a sum, and no .info file gives DARK_N. Add that, or dark.edf."
        )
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
        geometry={
            name: info[key.lower()] * factor
            for name, (key, factor) in _GEOMETRY.items()
            if info.get(key.lower())
        },
        notes=(f"{extra} alignment frame(s) past TOMO_N were left out.",) if extra else (),
        lost=frozenset(k for k in lost if k < count),
        other_files=(info_file,) if info_file else (),
        length=length,
    )
