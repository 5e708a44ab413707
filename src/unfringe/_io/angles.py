"""Rotation angles, from a range, a text file or a data file. Inside, they are in degrees."""

import collections
import csv
import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._errors import InputError, listed
from .._physics.units import NUMBER, quantity
from .source import may_be_hdf5
from .text import (
    ERROR,
    cells_of,
    counts_up,
    has_decimal_commas,
    lines_of,
    read_table,
    rows_of,
)

_UNIT = r"(?<![a-z])(?:deg(?:rees?)?|rad(?:ians?)?)(?![a-z])|°"
_HEADING = r"angle|theta|omega|(?<![a-z])rot"
_END = rf"\s*({NUMBER})\s*([a-z°]*)\s*"
_RANGE = re.compile(rf"{_END}:{_END}(:\s*closed\s*)?", re.IGNORECASE)


class Range(NamedTuple):
    start: float
    stop: float
    closed: bool  # whether the last view is at `stop`, and not a step before it


def in_degrees(
    values: np.ndarray, unit: str | None, name: str
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return the angles, and a note if their unit had to be told from their span."""
    if not np.isfinite(values).all():
        raise InputError(f"The angles in {name} hold NaN or Inf. Give a number for each view.")
    if unit and re.fullmatch(_UNIT, unit.strip().lower()):
        return (np.degrees(values) if unit.strip().lower().startswith("rad") else values), ()
    span = float(np.ptp(values)) if values.size else 0.0
    # Up to a turn, or else two or three of them, with or without the last step.
    turns = np.array([span, span * len(values) / max(len(values) - 1, 1)]) / math.pi
    radians = 0 < span <= 2.05 * math.pi or (
        span < 19 and min(abs(turns - turns.round())) < 0.005 < span
    )
    note = (
        f"The angles in {name} have no unit and span {span:.4g}, so they were taken as "
        f"{'radians' if radians else 'degrees'}. `angle_unit` settles it."
    )
    return (np.degrees(values) if radians else values), (note,)


def recorded_angles(
    values: np.ndarray, unit: str | None, name: str
) -> tuple[np.ndarray | None, tuple[str, ...]]:
    """A data file's angles, in which some may not have been read back."""
    known = np.flatnonzero(np.isfinite(values))
    notes: tuple[str, ...] = ()
    if len(known) < len(values):
        steps = np.diff(values[known]) / np.diff(known)
        if len(known) < max(3, 0.8 * len(values)) or np.ptp(steps) > 0.2 * abs(np.median(steps)):
            return None, (f"The angles in {name} hold NaN or Inf, and were ignored.",)
        lost, step = np.flatnonzero(~np.isfinite(values)), np.median(steps)
        wobble = np.interp(range(len(values)), known, values[known] - step * known)
        values = np.where(np.isfinite(values), values, wobble + step * np.arange(len(values)))
        notes = (f"{name} lacks the angles of view(s) {listed(lost)}. The even steps gave them.",)
    angles, guess = in_degrees(values, unit, name)
    return angles, (*notes, *guess)


def parse_range(text: str, unit: str | None) -> Range | None:
    """A range such as 0:180deg or 0:180deg:closed, or None if `text` is none."""
    if not (match := _RANGE.fullmatch(text)):
        return None
    units = [match[2] or match[4] or unit, match[4] or match[2] or unit]
    start, stop = (
        quantity(f"{number}{name or ''}", "angle", "angles")
        for number, name in zip(match.group(1, 3), units, strict=True)
    )
    return Range(start, stop, closed=bool(match[5]))


def read_angles(text: str, unit: str | None) -> tuple[np.ndarray, tuple[str, ...]]:
    """From the text file of that name, or from FILE::NAME in HDF5."""
    file, _, name = (text, "", "") if Path(text).is_file() else text.partition("::")
    if not (path := Path(file).expanduser()).is_file():
        raise InputError(
            f"`angles` {text!r} is neither a file nor a range such as 0:180deg or 0:180deg:closed."
        )
    if may_be_hdf5(path):
        from .hdf5_lists import read_list

        values, named = read_list(path, name, _HEADING)
    else:
        try:
            values, named = _read_list(path)
        except InputError:
            if (logged := _from_log(path)) is None:
                raise
            values, named = logged
    return in_degrees(values, unit or named, text)


def _from_log(path: Path) -> tuple[np.ndarray, str | None] | None:
    """Lines that say angle = 1.5 or so among other things, as an instrument's log has them."""
    # A name with any word before it, so that a start angle is told from the views' own.
    key = rf"\b((?:start|stop|end|step|first|last)\W)?\w{{0,20}}?(?:{_HEADING})[\w ]{{0,20}}?"
    number = rf"[-+]?\d+,\d+(?![\d,.])|{NUMBER}"
    entry = (
        rf"(?P<key>{key})\s*(?:[(\[](?P<of>{_UNIT})[)\]])?\s*[=:]"
        rf"\s*(?P<value>{number})\s*(?P<unit>{_UNIT})?"
    )
    found = collections.defaultdict(list)
    for line in read_table(path).split("\n"):
        for match in () if re.match(r"\s*(#|%|//)", line) else re.finditer(entry, line[:1000]):
            value = float(match["value"].replace(",", "."))
            found[match["key"]].append((value, match["unit"] or match["of"]))
    lists = {name: rows for name, rows in found.items() if len({x for x, _ in rows}) > 2}
    if len(lists) > 1:
        raise InputError(f"{path} has several angles: {listed(lists)}. Keep only one of them.")
    if not lists:
        return None
    values, units = zip(*lists.popitem()[1], strict=True)
    return np.array(values), units[0] and units[0][:3].replace("°", "deg")


def _read_list(path: Path) -> tuple[np.ndarray, str | None]:
    """One row or one column, with any heading and comments, beside at most a running number."""
    text = read_table(path)
    units = {found[:3].replace("°", "deg") for found in re.findall(_UNIT, text)}
    if (table := _from_table(text, path)) is not None:
        return table
    lines = lines_of(re.sub(_UNIT, " ", text))
    header = ""
    while lines and not _is_data(lines[0][1], header):
        header = lines.pop(0)[1]
    if not lines:
        raise InputError(f"{path} holds no angles. Write one number on each line.")
    rows = _split([line for _, line in lines], path)
    if (column := _angle_column(header)) is not None and len(rows[0]) == len(cells_of(header)):
        rows = [row[column : column + 1] or ["?"] for row in rows]
    for (number, line), row in zip(lines, rows, strict=True):
        if not all(re.fullmatch(NUMBER, cell) for cell in row):
            raise InputError(
                f"Line {number} of {path} is not an angle: {line[:40]!r}. Mend or remove it."
            )
    if len(rows) > 1 and all(len(row) == 2 for row in rows) and counts_up([row[0] for row in rows]):
        rows = [row[1:] for row in rows]
    if len(rows) > 1 and max(map(len, rows)) > 1 and "[" not in text:
        raise InputError(f"{path} has several columns. Keep only the one with the angles.")
    if len(units) > 1:
        units = set()
    return np.array([float(cell) for row in rows for cell in row]), next(iter(units), None)


def _from_table(text: str, path: Path) -> tuple[np.ndarray, str | None] | None:
    """The column headed angle, theta or rot… of a table with delimiters, if the text is one. Its
    other cells may hold anything."""
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        for delimiter in "\t;,|":
            names = next(csv.reader([line.lstrip("#% ")[:10_000]], delimiter=delimiter), [])
            columns = [k for k, name in enumerate(names) if re.search(_HEADING, name)]
            if len(names) < 2 or len(columns) != 1:
                continue
            reader = csv.reader(lines[start + 1 :], delimiter=delimiter, skipinitialspace=True)
            try:
                rows = [
                    (start + 1 + reader.line_num, row) for row in reader if "".join(row).strip()
                ]
            except csv.Error:
                return None
            rows = [(number, row) for number, row in rows if not re.match(r"\s*(#|%|//)", row[0])]
            if sum(len(row) == len(names) for _, row in rows) > len(rows) / 2:
                return _column(rows, columns[0], names[columns[0]], path)
    return None


def _column(
    rows: list[tuple[int, list[str]]], column: int, heading: str, path: Path
) -> tuple[np.ndarray, str | None]:
    cells = [(number, "".join(row[column : column + 1]).partition("#")[0]) for number, row in rows]
    unit = re.search(_UNIT, f"{heading} {cells[0][1]}")
    if not re.search(r"\d", cells[0][1]) and (
        re.search(_UNIT, cells[0][1]) or not re.search(r"\d", "".join(rows[0][1]))
    ):
        del cells[0]  # a row of units
    values = []
    for number, cell in cells:
        if not re.fullmatch(NUMBER, value := re.sub(_UNIT, "", cell).strip().replace(",", ".")):
            fault = f"is not an angle: {cell[:40]!r}" if value else "has no angle"
            raise InputError(f"Line {number} of {path} {fault}. Mend or remove it.")
        values.append(float(value))
    return np.array(values), unit[0][:3].replace("°", "deg") if unit else None


def _angle_column(header: str) -> int | None:
    found = [k for k, name in enumerate(cells_of(header)) if re.search(_HEADING, name)]
    return found[0] if len(found) == 1 else None


def _is_data(line: str, header: str) -> bool:
    numbers = [re.fullmatch(NUMBER, cell) for cell in cells_of(line)]
    return (
        all(numbers)
        or ERROR in line
        or (
            any(numbers)
            and _angle_column(header) is not None
            and len(numbers) == len(cells_of(header))
        )
    )


def _split(lines: list[str], path: Path) -> list[list[str]]:
    """Cut lines into cells, telling a decimal comma from a separating one."""
    cells = [cell for line in lines for cell in re.split(r"[;|\s]+", line)]
    decimal = has_decimal_commas(lines)
    if decimal and len(cells) == len(lines) and all("," in cell for cell in cells):
        whole, fractions = zip(*(cell.split(",") for cell in cells), strict=True)
        if counts_up(list(whole)) and len(set(fractions)) > 1:
            raise InputError(
                f"In {path}, {cells[-1]!r} may be one angle with a decimal comma, or a running "
                "number and an angle. Write one column, with decimal points."
            )
    return rows_of(lines)
