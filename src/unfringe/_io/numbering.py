"""The running numbers in the names of a series of files: their order, gaps and strays."""

import collections
import itertools
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import listed
from .._findings import Finding, finding
from .folders import LEAST, natural_order

# An angle in a name may have a sign and a fraction.
_NUMBER = re.compile(r"((?:(?<![^_ =])-)?\d+(?:[.,]\d+)?)")
# What cameras add to a recording's name from its second file on: _1, @0001, " (2)", _X2, -file002.
_PART = re.compile(r"(.+?)([ _@.-]*(?:\(|(?<=[ _.-])(?:x|part|file)_?)?)(\d+)(\)?(?:\.ome)?)", re.I)


class Order(NamedTuple):
    files: list[Path]  # with the references, and with the names that missing files would have
    lost: set[Path]
    findings: list[Finding]
    counted: bool = False  # whether one counter numbered the views and the references


def pattern_of(file: Path) -> str:
    """The name without its numbers, and so without their signs."""
    return re.sub("[-+−]?#", "#", _NUMBER.sub("#", file.stem.lower())) + file.suffix.lower()


def _fields(file: Path) -> list[str]:
    """Text and numbers in turn."""
    return _NUMBER.split(f"{file.parent.name}/{file.stem}")


def _running_field(names: Sequence[list[str]]) -> int | None:
    """The place, from the end, of the whole number that differs in all names and lies densest."""
    spans = {}
    for place in range(-2, -min(map(len, names)), -2):
        if all(name[place].isdecimal() for name in names):
            numbers = {int(name[place]) for name in names}
            if len(numbers) == len(names):
                spans[place] = max(numbers) - min(numbers)
    return min(spans, key=spans.__getitem__, default=None)


def put_in_order(views: list[Path], references: list[Path]) -> Order:
    """Both lists are in natural order, which stands where the names have no running number."""
    plain = sorted([*views, *references], key=natural_order)
    names = [_fields(file) for file in views]
    if len(views) < LEAST or len(set(map(pattern_of, views))) > 1:
        return Order(plain, set(), [])
    if (place := _running_field(names)) is None:
        by_value, apart = iter(_by_signed_number(views, names)), set(references)
        files = [next(by_value) if file not in apart else file for file in plain]
        return Order(files, set(), _without_running_number(names))
    numbered = {int(name[place]): file for name, file in zip(names, views, strict=True)}
    others = _sharing_the_count(references, place, numbered)
    numbers, far = _main_run(sorted(numbered | others))
    strays = [numbered.pop(number).name for number in far if number in numbered]
    findings = [finding("numbering.strays", names=listed(strays))] if strays else []
    missing, gaps = _gaps(numbers, set(numbered))
    lost = {number: _renumbered(numbered[min(numbered)], place, number) for number in missing}
    ordered = [file for _, file in sorted((numbered | others | lost).items())]
    if references and not others:  # they stand before or after the views, as their names do
        first = plain.index(views[0])
        later = set(references).intersection(plain[first:])
        ordered = [*plain[:first], *ordered, *sorted(later, key=natural_order)]
    return Order(ordered, set(lost.values()), findings + gaps, bool(others))


class FirstPart(NamedTuple):
    file: Path
    numbered: Path  # the name that it would have if it were numbered like the rest
    later: list[Path]
    findings: list[Finding]


def first_part(files: Sequence[Path]) -> FirstPart | None:
    """The file with no number that all numbered ones of its name follow, from 1 or 2 on."""
    known = {(file.parent, file.name): file for file in files}
    parts: dict[Path, dict[int, tuple[Path, re.Match[str]]]] = collections.defaultdict(dict)
    for file in files:
        if match := _PART.fullmatch(file.stem):
            name = f"{match[1]}{match[4].lstrip(')')}{file.suffix}"
            if (first := known.get((file.parent, name))) is not None:
                parts[first][int(match[3])] = file, match
    if len(parts) != 1:
        return None
    ((first, later),) = parts.items()
    if (second := min(later)) not in (1, 2):
        return None
    _, match = later[second]
    stem = f"{match[1]}{match[2]}{str(second - 1).zfill(len(match[3]))}{match[4]}"
    from_two = second == 2 and re.search(r"[(a-z]", match[2], re.I)
    # Gaps in a longer series are found by `put_in_order`.
    expected = range(2 if from_two else 1, max(later) if len(later) + 1 < LEAST else second)
    absent = [number for number in expected if number not in later]
    findings = [finding("part-missing", first=first.name, absent=listed(absent))] if absent else []
    return FirstPart(first, first.with_stem(stem), [later[k][0] for k in sorted(later)], findings)


def further_parts(file: Path) -> list[Finding]:
    """Whether a file is only the first of a recording by PCO's software or Micro-Manager."""
    stem = file.stem.removesuffix(".ome")
    added = "_1" if re.search("_(MM|NDTiff)Stack", stem) else "@0001"
    second = file.with_name(stem + added + file.name[len(stem) :])
    if not os.path.isfile(second):  # noqa: PTH113  (Path would raise on a long name)
        return []
    return [finding("further-parts", file=file, second=second.name, stem=file.with_name(stem))]


def _by_signed_number(files: list[Path], names: Sequence[list[str]]) -> list[Path]:
    """Natural order ignores a sign, and would mix the angles from -90 to 90.

    A sign on all of them may be a dash, or a scan that turns backwards.
    """
    for place in range(-2, -min(map(len, names)), -2):
        values = [float(name[place].replace(",", ".")) for name in names]
        if min(values) < 0 < max(values) and len(set(values)) == len(values):
            return [file for _, file in sorted(zip(values, files, strict=True))]
    return files


def counters_hidden(files: Sequence[Path]) -> list[Path]:
    """With # for the number that counts each one's series: the last, unless another runs on."""
    fields, groups = {}, collections.defaultdict(list)
    for file in files:
        fields[file] = re.split(r"(\d+)", file.stem)
        groups[file.parent, *fields[file][::2]].append(fields[file])
    for names in groups.values():
        counts = {k: len({name[k] for name in names}) for k in range(1, len(names[0]), 2)}
        most = max(counts.values(), default=0)
        # A time beside the counter differs in every name too.
        running = [k for k in counts if counts[k] == most]
        for k in (
            running if most == len(names) > 2 else list(counts)[-1:] if most < 3 else running[-1:]
        ):
            for name in names:
                name[k] = "#"
    return [file.with_stem("".join(fields[file])) for file in files]


def _without_running_number(names: Sequence[list[str]]) -> list[Finding]:
    """Whether the last number starts again and again."""
    last = [name[-2] for name in names if len(name) > 1]
    if len(last) > len(set(last)) > 1:
        return [finding("numbering.repeats", times=round(len(last) / len(set(last))))]
    return []


def _sharing_the_count(
    references: Sequence[Path], place: int, views: dict[int, Path]
) -> dict[int, Path]:
    """The references by their number, if one counter numbered them and the views."""
    names = [_fields(file) for file in references]
    if not all(len(name) > -place and name[place].isdecimal() for name in names):
        return {}
    numbered = {int(name[place]): file for name, file in zip(names, references, strict=True)}
    shared = len(numbered) == len(references) and not numbered.keys() & views.keys()
    return numbered if shared else {}


def _main_run(numbers: list[int]) -> tuple[list[int], list[int]]:
    """Split off a few numbers that lie further from the rest than the series is long."""
    steps = np.diff(np.array(numbers, float))
    runs = np.split(
        np.array(numbers, object), np.flatnonzero(steps > len(numbers) * np.median(steps)) + 1
    )
    main = max(runs, key=len).tolist()
    if len(main) < 0.9 * len(numbers):
        return numbers, []
    return main, sorted(set(numbers) - set(main))


def _gaps(numbers: list[int], views: set[int]) -> tuple[list[int], list[Finding]]:
    """The numbers of lost views, and any gaps that may or may not be such."""
    steps = np.diff(np.array(numbers, object))
    step = int(min(steps))
    if np.mean(steps == step) < 0.6 or (steps % step).any():
        return [], []  # not a counter: perhaps times, or rounded angles
    gaps = [(a, b) for a, b in itertools.pairwise(numbers) if b - a > step]
    sure = [(a, b) for a, b in gaps if a in views and b in views]
    if sum((b - a) // step - 1 for a, b in sure) > len(views):
        sure = []
    unsure = [f"from {a} to {b}" for a, b in gaps if (a, b) not in sure and {a, b} & views]
    findings = [finding("numbering.jumps", jumps=listed(unsure))] if unsure else []
    if numbers[0] in views and step < numbers[0] <= step * len(views) / 10:
        findings.append(finding("numbering.late", at=numbers[0]))
    return [number for a, b in sure for number in range(a + step, b, step)], findings


def _renumbered(file: Path, place: int, number: int) -> Path:
    fields = _fields(file)
    fields[place] = str(number).zfill(len(fields[place]))
    folder, _, stem = "".join(fields).partition("/")
    return (file.parent.with_name(folder) if folder else file.parent) / f"{stem}{file.suffix}"
