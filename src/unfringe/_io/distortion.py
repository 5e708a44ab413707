"""A detector's distortion, from Discorpy's coefficients or from a map of coordinates.

Either gives a *field* `(2, rows, cols)`: how far down and to the right of its true place each
point is recorded, in pixels.
"""

import json
import re
from pathlib import Path

import numpy as np

from .._errors import InputError, size_text
from .._physics.units import NUMBER
from .handles import Handles
from .opening import open_source
from .source import reading
from .text import lines_of, read_text

MOST_FACTORS = 20
OFF_CENTRE = 0.2  # of each side. The centre for a detector of half the size is off by 0.25
MOST_SHIFT = 0.25  # of the longer side


def read_distortion(path: Path, shape: tuple[int, int]) -> np.ndarray:
    if not path.is_file():
        raise InputError(f"`distortion` names {path}, which is no file. Check the path.")
    with reading(path), path.open("rb") as file:
        head = file.read(8)
    if head.startswith((b"\x93NUMPY", b"PK", b"\x89HDF", b"II*", b"II+", b"MM\0")):
        return field_of_map(_arrays(path, head), shape, str(path))
    return _checked(_radial(*_coefficients(path), shape, path), str(path))


def _coefficients(path: Path) -> tuple[float, float, list[float]]:
    """The centre's row and column, and the factors."""
    text, advice = read_text(path), "Give the file that Discorpy saved."
    if text.lstrip().startswith("{"):
        try:
            found = json.loads(text)
            return (
                float(found["ycenter"]),
                float(found["xcenter"]),
                [*map(float, found["list_fact"])],
            )
        except (ValueError, KeyError, TypeError, RecursionError) as error:
            raise InputError(f"{path} lacks xcenter, ycenter or list_fact. {advice}") from error
    values: dict[str, float] = {}
    for number, line in lines_of(text):
        if named := re.match(r"([xy])[ _-]?cent(?:er|re)|factor[ _]?(\d+)", line):
            name = f"{named[1]}center" if named[1] else f"factor{int(named[2])}"
            value = line[named.end() :].strip(" \t:=,;|").replace(",", ".")
            if not re.fullmatch(NUMBER, value) or name in values:
                fault = "repeats it" if name in values else f"has {value[:30]!r}"
                raise InputError(
                    f"Line {number} of {path} should give {name}, but {fault}. Mend it."
                )
            values[name] = float(value)
        elif values and re.search(r"\d", line):
            raise InputError(
                f"Line {number} of {path} is no coefficient: {line[:40]!r}. Remove it."
            )
    names = ["ycenter", "xcenter", *(f"factor{k}" for k in range(max(len(values) - 2, 2)))]
    if missing := [name for name in names if name not in values]:
        raise InputError(f"{path} has no {missing[0]}. {advice}")
    row, col, *factors = (values[name] for name in names)
    return row, col, factors


def _radial(
    row: float, col: float, factors: list[float], shape: tuple[int, int], path: Path
) -> np.ndarray:
    """A true radius r is recorded at r·Σ factors[k]·rᵏ."""
    if not 0 < len(factors) <= MOST_FACTORS:
        raise InputError(f"{path} has {len(factors)} factors. Give up to {MOST_FACTORS}.")
    off = abs((np.array([row, col]) + 0.5) / shape - 0.5)
    if not (off.max() < 0.5 and off.min() < OFF_CENTRE):
        raise InputError(
            f"{path} has its centre at row {row:g} and column {col:g}, far from the middle of "
            f"these {size_text(shape)} pixels. Give coefficients in pixels, for this detector's "
            "size and binning. If that centre is right, give a map of coordinates."
        )
    offsets = np.indices(shape) - np.array([row, col])[:, None, None]
    with np.errstate(over="ignore", invalid="ignore"):
        return offsets * (np.polynomial.polynomial.polyval(np.hypot(*offsets), factors) - 1)


def _arrays(path: Path, head: bytes) -> np.ndarray:
    """One array with both coordinates, or a pair of arrays as nabu stores them."""
    import h5py

    if head.startswith((b"II", b"MM")):
        with Handles() as handles:
            frames = open_source(path, handles).frames
            return np.array([frames.read(k) for k in range(min(len(frames), 3))])
    with reading(path):
        if head.startswith(b"\x93"):
            return np.load(path, mmap_mode="r", allow_pickle=False)
        with np.load(path, allow_pickle=False) if head[:2] == b"PK" else h5py.File(path) as file:
            names: list[str] = list(file) if head[:2] == b"PK" else []
            if isinstance(file, h5py.File):
                file.visit(names.append)
            images = [file[name] for name in names if getattr(file[name], "ndim", 0) > 1]
            if len({x.shape for x in images}) != 1 or len(images) != 4 - images[0].ndim:
                raise InputError(
                    f"{path} holds {len(images)} image array(s). Give just the two coordinates."
                )
            return np.array(images if len(images) > 1 else images[0])


def field_of_map(values: np.ndarray, shape: tuple[int, int], name: str) -> np.ndarray:
    """`values` has the recorded row and column of each true pixel, in either order."""
    if values.shape == (*shape, 2):
        values = np.moveaxis(values, -1, 0)
    if values.shape != (2, *shape) or values.dtype.kind not in "fiu":
        raise InputError(
            f"{name} is {size_text(values.shape)}, of {values.dtype}. Give the recorded row and "
            f"column of each of the detector's {size_text(shape)} pixels."
        )
    fields = (values[::order] - np.indices(shape) for order in (1, -1))
    return _checked(min(fields, key=lambda field: abs(field).mean()), name)


def _checked(field: np.ndarray, name: str) -> np.ndarray:
    most, shape = abs(field).max(), field.shape[1:]
    folds = np.isfinite(most) and any((np.diff(field[k], axis=k) < -0.9).any() for k in (0, 1))
    if folds or not most < MOST_SHIFT * max(shape):
        raise InputError(
            f"{name} {'folds the image over' if folds else f'moves points by {most:.3g} pixels'}, "
            f"which no lens does. Give it in pixels, for this detector's {size_text(shape)}. A map "
            "holds each pixel's coordinates, and not their change."
        )
    return field.astype(np.float32)
