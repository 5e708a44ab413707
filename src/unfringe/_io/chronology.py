"""When each series of flats was taken, as a place among the views."""

import collections
import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path

from .._errors import listed
from .folders import natural_order
from .naming import time_of
from .numbering import counters_hidden, first_part
from .source import Frames

Series = tuple[tuple[float, Frames], ...]
SUBJECT = "The series of flats"  # how its notes begin


def in_time(
    parts: Sequence[Frames], views: Frames, places: Sequence[float] = ()
) -> tuple[Series, tuple[str, ...]]:
    """The flats by their places, and a note on those.

    `parts` are the flats as they were given. `places` has each one's by the files' order, if any.
    """
    flats = Frames.joined(parts)
    places = places or [0.0] * len(flats)
    labels = [label for k, part in enumerate(parts) for label in _labels(part, f"array {k + 1}")]
    sizes, notes = collections.Counter(labels), []
    among_the_views = any(0 < place < len(views) - 1 for place in places)
    if max(len(sizes), len(parts)) > 1 and not among_the_views:
        names, of_views = list(sizes), _labels(views.select([0]), "")[0]
        times = _by_words(names, of_views) or _by_run_numbers(names, of_views)
        if not times and len(set(places)) == 1 and min(sizes.values()) > 1:
            times = _by_order(names, len(parts) == 2 and not first_part(list(map(Path, names))))
        if times:
            told = dict(zip(names, times, strict=True))
            places = [told[label] * len(views) - 0.5 for label in labels]
        if len(set(places)) == 1:
            notes.append(
                f"{SUBJECT} {listed(names)} are averaged, since nothing shows that views lie "
                "between them. To interpolate, put 'before' and 'after' in their names."
            )
        else:
            in_turn = sorted(names, key=lambda name: places[labels.index(name)])
            notes.append(f"{SUBJECT} are interpolated over the scan: {listed(in_turn)}.")
    series = tuple(
        (place, flats.select(k for k, own in enumerate(places) if own == place))
        for place in sorted(set(places))
    )
    return series, tuple(notes)


def places_in(order: Sequence[Path], views: Frames, files: Collection[Path]) -> dict[Path, float]:
    """The place of each file in `order` that is not among the `files` which hold the views."""
    sizes = collections.Counter(item.files[0].absolute() for item in views.items)
    places, count = {}, 0.0
    for file in order:
        if file in files:  # an HDF5 file's frames may lie in another
            count += sizes[file.absolute()] or len(views) / len(files)
        else:
            places[file] = count - 0.5
    return places


def _labels(frames: Frames, otherwise: str) -> list[str]:
    """Each frame's series: its stack, or the folder and name of its file with # for the counter."""
    sizes = collections.Counter(item.files for item in frames.items)
    singles = [files[0] for files, size in sizes.items() if files and size == 1]
    series, labels = dict(zip(singles, counters_hidden(singles), strict=True)), []
    for item in frames.items:
        if not item.files:
            labels.append(otherwise)
        elif "::" in item.name:
            labels.append(re.sub(r"^frame \d+ of ", "", item.name))
        elif sizes[item.files] > 1:
            labels.append(str(item.files[0]))
        else:
            labels.append(str(series[item.files[0]]))
    return labels


def _own_parts(names: Sequence[str]) -> list[str]:
    """Without the folders that all share."""
    paths = [Path(name).parts for name in names]
    levels = enumerate(zip(*paths, strict=False))
    shared = next((k for k, level in levels if len(set(level)) > 1), 0)
    return ["/".join(parts[shared:]) for parts in paths]


def _by_words(names: Sequence[str], views: str) -> list[float] | None:
    """If only one end of the scan is named, as in flat and flat_after, the rest is at the other."""
    sample = "/".join(Path(views).parts[-2:])
    times = [time_of(name) for name in _own_parts(names)]
    if None in times or len(set(times)) == 1:
        times = [time_of(name, sample) for name in _own_parts(names)]
    known = {time for time in times if time is not None}
    if None in times and known not in ({0.0}, {1.0}):
        return None
    return [1 - min(known) if time is None else time for time in times]


def _by_run_numbers(names: Sequence[str], views: str) -> list[float] | None:
    """Numbers or times that are written as the views' are, in the folders' names or the files'."""
    pieces: tuple[Callable[[Path], str], ...] = (lambda p: p.parent.name, lambda p: p.stem)
    for piece in pieces:
        scan, *runs = (re.findall(r"\d+", piece(Path(name))) for name in (views, *names))
        if scan and all(len(run) == len(scan) and run != scan for run in runs):
            times = [float(list(map(int, run)) > list(map(int, scan))) for run in runs]
            # flat_1 and flat_2 beside scan_7 count the flats, and not the runs.
            alike = {len("".join(run)) for run in runs} == {len("".join(scan))} != {1}
            if len(set(times)) > 1 or alike:
                return times
    return None


def _by_order(names: Sequence[str], given_apart: bool) -> list[float] | None:
    """Two series enclose the scan: in folders such as flats and flats2, or as they were given."""
    if len(names) != 2:
        return None
    one, other = (Path(name).parent for name in names)
    if one != other and len({re.sub(r"[\d_ -]", "", str(path)) for path in (one, other)}) == 1:
        return [0.0, 1.0] if natural_order(one) < natural_order(other) else [1.0, 0.0]
    return [0.0, 1.0] if given_apart else None
