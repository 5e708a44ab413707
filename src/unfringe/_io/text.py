"""Text files as people save them."""

import codecs
import re
import unicodedata
from pathlib import Path

from .._errors import InputError

LARGEST = 16 * 2**20
ERROR = "♯"  # stands for the # of a spreadsheet's error cell, which would begin a comment
_ERROR_CELL = re.compile(r"#(?=(n/[ad]|nv|[¡¿]?[\w/]+[!?])([\s,;|\"]|$))", re.IGNORECASE)


def read_text(path: Path) -> str:
    """Decode UTF-8, UTF-16 or UTF-32 with or without a mark, and else Windows' Western page."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > LARGEST:
        raise InputError(f"{path} is over 16 MB. Give the text file that was meant.")
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        encoding = "utf-32"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in data[:2]:
        encoding = "utf-16-le" if data[0] else "utf-16-be"
    else:
        encoding = "utf-8-sig"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", errors="replace")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\xa0", " ").rstrip("\x1a")


def read_table(path: Path) -> str:
    """In lower case."""
    return _ERROR_CELL.sub(ERROR, read_text(path)).lower().replace("−", "-")


def cells_of(line: str) -> list[str]:
    return re.split(r"[,;|\s]+", re.sub(r"\(\s*\)", "", line).strip())


def has_decimal_commas(lines: list[str]) -> bool:
    """Whether each comma in these lines of numbers may be one."""
    cells = [cell for line in lines for cell in re.split(r"[;|\s]+", line)]
    return len(cells) > 1 and all(re.fullmatch(r"[-+]?\d+(,\d+)?(e[-+]?\d+)?", c) for c in cells)


def rows_of(lines: list[str]) -> list[list[str]]:
    """Cut lines into cells, telling a decimal comma from a separating one."""
    points = has_decimal_commas(lines)
    return [cells_of(line.replace(",", ".") if points else line) for line in lines]


def counts_up(cells: list[str]) -> bool:
    return any(cells == [str(k + first) for k in range(len(cells))] for first in (0, 1))


def lines_of(text: str) -> list[tuple[int, str]]:
    """With their numbers, in lower case, and without comments, quotes and brackets."""
    lines, plain = [], unicodedata.normalize("NFKC", text).lower().replace("−", "-")
    for number, line in enumerate(plain.split("\n"), 1):
        line = re.sub(r'"\s*,\s*|\s*,\s*"', ";", re.split(r"#|%|//", line)[0])
        if line := re.sub(r"[\"'\[\]]", " ", line).strip(" \t,;"):
            lines.append((number, line))
    return lines
