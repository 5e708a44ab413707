"""Files with the sample's displacement in each view, as nabu and holotomocupy read them."""

import re
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._physics.units import NUMBER
from .source import reading
from .text import ERROR, cells_of, counts_up, lines_of, read_table, rows_of

_LENGTH = r"(?<![a-z])(?:[cmnuµμ]m|microns?|(?:milli|micro|nano)?met(?:er|re)s?)(?![a-z])|[(\[_]m\b"
_AXES = r"(?<![a-z])(?:(d?[yz]|vertical|rows?)|d?x|horizontal|col(?:umn)?s?)(?![a-z])"
_THREE_NAMES = r"(?:angle|theta|index|view)[^,;\t]*(?:[,;\t][^,;\t]+){2}"
_PIXELS = r"(?<![a-z])(?:px|pix(?:els?)?)(?![a-z])"


def read_shifts(path: Path) -> np.ndarray:
    """A text file gives `(views, 2)`, the horizontal shift first. A .npy file gives its array."""
    if path.suffix.lower() == ".npy" and path.is_file():
        with reading(path):
            return np.load(path, mmap_mode="r", allow_pickle=False)
    text = read_table(path)
    if (unit := re.search(_LENGTH, text)) and not re.search(_PIXELS, text):
        raise InputError(
            f"{path} names the unit {unit[0].strip('([_')}. Give the shifts in detector pixels."
        )
    lines = lines_of(re.sub(_PIXELS, " ", text))
    heading = ""
    while lines and not _has_a_view(cells_of(lines[0][1]), heading):
        heading = lines.pop(0)[1]
    if lines and cells_of(lines[0][1]) == ["0", "1"] and any("." in x for _, x in lines):
        del lines[0]  # the heading that pandas gives two columns
    if not lines:
        raise InputError(f"{path} holds no shifts. Write two numbers on a line for each view.")
    texts = [line for _, line in lines]
    rows = rows_of(texts)
    if all(len(row) == 1 for row in rows):  # the commas stood between whole numbers
        rows = list(map(cells_of, texts))
    if (
        len(rows) > 2
        and len(rows[0]) == 3
        and counts_up([row[0] for row in rows])
        and not _axes(heading)
    ):
        rows = [row[1:] for row in rows]
    elif len(rows) > 2 and len(rows[0]) > 2 and (kept := _columns(rows, heading)):
        if len(names := _names(heading)) == len(rows[0]):
            heading = " ".join(names[k] for k in kept)
        rows = [[row[k] for k in kept] if len(row) == len(rows[0]) else [] for row in rows]
    elif len(rows[0]) == 2 and re.fullmatch(_THREE_NAMES, heading):
        rows[0] = []  # an axis's column is empty, and the first one would stand in for it
    is_turned = len(rows) == 2 and len(rows[0]) == len(rows[1]) > 2
    for (number, line), row in zip(lines, rows, strict=True):
        if not (len(row) == 2 or is_turned) or not all(re.fullmatch(NUMBER, c) for c in row):
            raise InputError(
                f"Line {number} of {path} is not two numbers: {line[:40]!r}. Give each view's "
                "horizontal and vertical shift in pixels, or head those two columns x and y."
            )
    values = np.array(rows, float)
    values, first = values.T if is_turned else values, re.search(_AXES, heading)
    return values[:, ::-1] if first and first[1] else values


def _names(heading: str) -> list[str]:
    return [cell for cell in cells_of(re.sub(r"\(.*?\)", "", heading)) if re.search(r"\w", cell)]


def _axes(heading: str) -> list[int]:
    """The columns that it names as axes. Of x, y and z, the last is along the beam."""
    found = [k for k, name in enumerate(_names(heading)) if re.search(_AXES, name)]
    along = (k for k in found if re.search(r"(?<![a-z])d?z(?![a-z])", _names(heading)[k]))
    return sorted(set(found).difference(along)) if len(found) == 3 else found


def _columns(rows: list[list[str]], heading: str) -> list[int]:
    """Of a wider table: those headed as two axes, or else those beside a running number and
    an angle."""
    width = len(rows[0])
    if len(_names(heading)) == width and (headed := _axes(heading)):
        return headed if len(headed) == 2 else []
    whole = [row for row in rows if len(row) == width and all(re.fullmatch(NUMBER, c) for c in row)]
    if len(whole) < 3:
        return []
    steps = np.diff(values := np.array(whole, float), axis=0)
    usual = np.median(steps, axis=0)
    counts = np.median(abs(steps - usual), axis=0) <= 0.02 * abs(usual)
    # A drift may be even too, but it neither counts the views nor spans a half or a whole turn.
    span = np.ptp(values, axis=0)
    is_turn = abs((span + abs(usual)) / np.array([[180], [360], [np.pi], [2 * np.pi]]) - 1).min(
        axis=0
    ) < 1.5 / len(values)
    counts &= (usual == 1) | is_turn
    return np.flatnonzero(~counts).tolist() if np.count_nonzero(~counts) == 2 else []


def _has_a_view(cells: list[str], heading: str) -> bool:
    """Even a faulty one. A title may have a whole number too, but not as its first word."""
    numbers = [bool(re.fullmatch(NUMBER, cell)) for cell in cells]
    if (
        len(cells) == len(_names(heading))
        and len(axes := _axes(heading)) == 2
        and any(numbers[k] for k in axes)
    ):
        return True
    return (
        all(numbers)
        or ERROR in "".join(cells)
        or (len(cells) < 4 and (numbers[0] or (numbers[1:2] == [True] and "." in cells[1])))
    )
