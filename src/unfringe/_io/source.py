"""What every reader returns: frames that are read on demand, and what the file says of them."""

import contextlib
import dataclasses
import errno
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, listed, size_text
from .._findings import Finding, finding
from .._images.stack import WHOLE, Dose, Window, window_shape
from .._records.values import Record
from .._system.machine import require_memory
from .handles import Handles

NO_DOSE = Dose()
AXIS_LABEL = "x_rotation_axis_pixel_position"  # NXtomo's, in pixels from the middle column


@contextlib.contextmanager
def reading(path: Path | str, logger: str | None = None) -> Iterator[None]:
    """Turn whatever a library raises, or logs as an error, into an error that names the file."""
    complaints: list[str] = []
    thread = threading.get_ident()

    class Listener(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if record.thread == thread and record.levelno >= logging.ERROR:
                complaints.append(record.getMessage())

    listener, source = Listener(), logging.getLogger(logger or __name__)
    source.addHandler(listener)
    try:
        yield
        if complaints:
            raise ValueError(complaints[0])
    except (InputError, MemoryError):
        raise
    except PermissionError as error:
        raise InputError(f"Cannot read {path}: permission denied. Ask its owner.") from error
    except Exception as error:  # decoders raise every kind on a damaged file
        if getattr(error, "errno", None) in (errno.EMFILE, errno.ENFILE):
            raise InputError(
                f"Cannot read {path}: too many files are open. Raise the limit with ulimit -n."
            ) from error
        reason = str(error).partition("\n")[0] or type(error).__name__
        raise InputError(
            f"Cannot read {path}: it is truncated or damaged ({reason}). Copy it again."
        ) from error
    finally:
        source.removeHandler(listener)


@dataclass(frozen=True, slots=True)
class Frame:
    name: str  # for messages
    files: tuple[Path, ...]  # that it is stored in
    load: Callable[[int, Window], np.ndarray]  # (index, window) → pixels
    index: int = 0
    dose: Dose = NO_DOSE
    windowed: bool = False  # a few rows can be read without decoding the rest
    fills: tuple[float, ...] = ()  # what its unwritten pixels read as, besides 0 and NaN
    # Takes a slice of indices and one of rows. The frames of one array share it.
    load_slab: Callable[[slice, slice], np.ndarray] | None = None


@dataclass(frozen=True)
class Frames:
    """Images of one shape."""

    items: tuple[Frame, ...] = ()
    shape: tuple[int, int] = (0, 0)
    dtype: str = ""
    holds: str = ""  # "phase" or "absorption", if Unfringe wrote them

    @classmethod
    def of(
        cls,
        name: str,
        files: Iterable[Path],
        shape: Sequence[int],
        dtype: np.dtype,
        load: Callable[[int, Window], np.ndarray],
        windowed: bool = False,
        fills: Iterable[float] = (),
        load_slab: Callable[[slice, slice], np.ndarray] | None = None,
    ) -> "Frames":
        """The frames of a `(count, rows, cols)` array."""
        if dtype.kind not in "buif":
            what = "complex numbers" if dtype.kind == "c" else f"values of type {dtype}"
            raise InputError(f"{name} holds {what}. Give real intensities.")
        if 0 in shape:
            raise InputError(f"{name} is empty, with shape {tuple(shape)}. Give an image.")
        count, rows, cols = map(int, shape)
        require_memory(300.0 * count, f"{name}, with {count} frames,", "Split it.")
        stored, fills = tuple(files), tuple(fills)
        names = [name] if count == 1 else (f"frame {k} of {name}" for k in range(count))
        items = tuple(
            Frame(text, stored, load, k, NO_DOSE, windowed, fills, load_slab)
            for k, text in enumerate(names)
        )
        return cls(items, (rows, cols), dtype.name)

    @classmethod
    def in_memory(cls, name: str, array: np.ndarray) -> "Frames":
        """Each frame holds its own pixels alone, so that a worker is sent no others."""

        def loader(image: np.ndarray) -> Callable[[int, Window], np.ndarray]:
            return lambda index, window: image[window]

        shape = stack_shape(array.shape, name)
        frames = cls.of(name, (), shape, array.dtype, loader(array), windowed=True)
        images = (array[frame_index(array.shape, k)] for k in range(len(frames)))
        items = (dataclasses.replace(i, load=loader(next(images))) for i in frames.items)
        return dataclasses.replace(frames, items=tuple(items))

    @classmethod
    def joined(cls, parts: Sequence["Frames"]) -> "Frames":
        """The commonest shape is the stack's, and a frame of another fails when it is read."""
        known = [(part.shape, part.dtype, part.holds) for part in parts if part.dtype]
        items = tuple(item for part in parts for item in part.items)
        return cls(items, *max(dict.fromkeys(known), key=known.count)) if known else cls(items)

    def __len__(self) -> int:
        return len(self.items)

    def name(self, index: int) -> str:
        return self.items[index].name

    def select(self, indices: Iterable[int]) -> "Frames":
        return dataclasses.replace(self, items=tuple(self.items[k] for k in indices))

    def dose(self, index: int) -> Dose:
        return self.items[index].dose

    def with_doses(self, exposures: Any = np.nan, currents: Any = np.nan) -> "Frames":
        """Each is one value, or one for each frame. What is not above 0 counts as unknown."""
        values = np.array([np.broadcast_to(v, len(self)) for v in (exposures, currents)], float)
        doses = map(Dose, *np.where((values > 0) & (values < np.inf), values, np.nan).tolist())
        items = (dataclasses.replace(i, dose=d) for i, d in zip(self.items, doses, strict=True))
        return dataclasses.replace(self, items=tuple(items))

    def flipped(self, flips: tuple[bool, bool]) -> "Frames":
        """Mirrored upside down, left to right, or both."""
        if not any(flips):
            return self

        shape = self.shape

        def flip(item: Frame) -> Frame:
            def load(index: int, window: Window) -> np.ndarray:
                spans = (range(n)[part] for n, part in zip(shape, window, strict=True))
                down, across = (
                    slice(n - span.stop, n - span.start) if flip else slice(span.start, span.stop)
                    for n, span, flip in zip(shape, spans, flips, strict=True)
                )
                return np.flip(item.load(index, (down, across)), tuple(np.flatnonzero(flips)))

            return dataclasses.replace(item, load=load, load_slab=None)

        return dataclasses.replace(self, items=tuple(map(flip, self.items)))

    @property
    def files(self) -> list[Path]:
        return list(dict.fromkeys(file for item in self.items for file in item.files))

    def read(self, index: int, window: Window = WHOLE) -> np.ndarray:
        """Return a new float32 array."""
        item, shape = self.items[index], window_shape(window, self.shape)
        require_memory(
            12.0 * shape[0] * shape[1],
            f"Reading {size_text(shape)} pixels of {item.name}",
            "Take a part of it with `crop`, and with `rescale=False` for several distances.",
        )
        # A whole frame is asked for without its size, so that one of another size shows.
        window = WHOLE if shape == self.shape else window
        with reading(item.name), np.errstate(over="ignore"):
            pixels = item.load(item.index, window)
            is_new = item.load_slab is not None and pixels.flags.owndata
            pixels = np.array(pixels, np.float32, order="C", copy=None if is_new else True)
        if pixels.shape != shape:
            raise InputError(
                f"{item.name} is {size_text(pixels.shape)}, but the other frames are "
                f"{size_text(self.shape)}. Give frames of one size."
            )
        return pixels

    def slab(self, indices: np.ndarray, rows: slice) -> np.ndarray | None:
        items = [self.items[k] for k in indices.tolist()]
        if (load := items[0].load_slab) is None or any(i.load_slab is not load for i in items):
            return None
        places = np.array([item.index for item in items])
        with reading(items[0].name), np.errstate(over="ignore"):
            pixels = load(slice(places.min(), places.max() + 1), rows)
            is_whole = np.array_equal(places - places.min(), np.arange(len(pixels)))
            return np.require(
                pixels if is_whole else pixels[places - places.min()], "f4", ["C", "W", "O", "E"]
            )


@dataclass(frozen=True)
class Source:
    format: str
    frames: Frames  # the projections
    flats: tuple[tuple[float, Frames], ...] = ()  # series, each with its place among the frames
    darks: Frames = Frames()
    dark_scale: float = 1.0  # for a dark that is a sum
    angles: np.ndarray | None = None  # in degrees
    angles_guessed: bool = False  # from the number of frames
    # Arguments of `Geometry` in keV and m; also "effective_pixel" and "effective_distance".
    geometry: dict[str, float] = field(default_factory=dict)
    fresnel: np.ndarray | None = None
    support: np.ndarray | None = None
    record: Record | None = None  # what Unfringe wrote beside its own images
    invalid: frozenset[int] = frozenset()  # frames that an Unfringe scan marked as failed
    lost: frozenset[int] = frozenset()  # frames that only keep the place of a missing file
    aspect: float = 1.0  # a pixel's height over its width
    slice_spacing: float | None = None  # in m, if the frames are evenly spaced slices
    flips: tuple[bool, bool] = (False, False)  # that were undone: upside down, left to right
    translations: dict[str, np.ndarray] = field(default_factory=dict)  # of the sample, in m
    labels: dict[str, str] = field(default_factory=dict)  # that other programs want passed on
    notes: tuple[str, ...] = ()
    findings: tuple[Finding, ...] = ()
    other_files: tuple[Path, ...] = ()
    length: int | None = None  # the views that it will have when it is complete, if it says so
    known_centre: tuple[float, float] | None = None  # see `centre`

    @property
    def centre(self) -> tuple[float, float]:
        """The detector's, as a row and a column of the frames, which may have been cropped."""
        rows, cols = self.frames.shape
        return self.known_centre or ((rows - 1) / 2, (cols - 1) / 2)

    @property
    def remarks(self) -> tuple[str, ...]:
        """All that is to be noted."""
        if not self.angles_guessed:
            return self.notes
        guess = "has no theta, so its views are taken to span 0 to 180°, both included."
        return (*self.notes, f"{self.other_files[0]} {guess}")

    @property
    def concerns(self) -> tuple[Finding, ...]:
        """Its `findings`, and that of any lost frames."""
        missing = dict.fromkeys(self.frames.items[k].files[0] for k in sorted(self.lost))
        found = finding("files-missing", count=len(missing), names=listed(missing))
        return (*self.findings, found) if missing else self.findings

    @property
    def references(self) -> Frames:
        """The darks, and then the flats."""
        return Frames.joined([self.darks, *(series for _, series in self.flats)])

    @property
    def files(self) -> list[Path]:
        return [*self.frames.files, *self.references.files, *self.other_files]

    def first(self, count: int) -> "Source":
        """Its first views. Lists that do not reach that far are left out."""
        angles, moves = self.angles, self.translations
        return dataclasses.replace(
            self,
            frames=self.frames.select(range(count)),
            angles=None if angles is None or len(angles) < count else angles[:count],
            translations={axis: v[:count] for axis, v in moves.items() if len(v) >= count},
        )


@dataclass(frozen=True)
class Request:
    """What a format's reader is given: one file, or the files of a folder or pattern."""

    path: Path
    name: str | None  # the part after "::"
    handles: Handles  # for whatever is to stay open
    stack: Callable[[Sequence[Path], str | None], Frames]  # all frames of some files, in any format
    angle_unit: str | None = None
    head: bytes = b""  # the first bytes of a file
    files: tuple[Path, ...] | None = None  # of a folder or pattern, in natural order
    role: str = "view"  # that those were given in; or "flat" or "dark"


def may_be_hdf5(path: Path) -> bool:
    with contextlib.suppress(OSError), path.open("rb") as file:
        return b"\x89HDF" in file.read(4104)
    return False


def unreadable(file: Path, reason: str, count: int) -> Frames:
    """They keep a file's place in a stack, and fail when they are read."""

    def load(index: int, window: Window) -> np.ndarray:
        raise InputError(reason)

    return Frames((Frame(str(file), (file,), load),) * count)


def mapped_slab(mapped: Callable[[], np.ndarray], indices: np.ndarray, rows: slice) -> np.ndarray:
    """A file is `mapped` anew for every few frames, since the pages around their rows stay too."""
    slab = np.empty((len(indices), *mapped()[0, rows].shape), np.float32)
    for k in range(0, len(indices), 32):
        slab[k : k + 32] = mapped()[indices[k : k + 32], rows]
    return slab


def stack_shape(shape: Sequence[int], name: str) -> tuple[int, int, int]:
    """`shape` as `(count, rows, cols)`. Leading axes of length 1 do not count."""
    leading = [size for size in shape[:-2] if size != 1]
    if len(shape) < 2 or len(leading) > 1:
        raise InputError(
            f"{name} has shape {tuple(shape)}. Give an image or a stack (frames, rows, cols); "
            "for a scan, one stack for each distance."
        )
    return (leading[0] if leading else 1), shape[-2], shape[-1]


def frame_index(shape: Sequence[int], index: int) -> tuple[int, ...]:
    """The position of a frame on the leading axes of an array that `stack_shape` accepts."""
    return tuple(0 if size == 1 else index for size in shape[:-2])


def pick_array(shapes: dict[str, tuple[int, ...]], wanted: str | None, path: Path) -> str:
    """The array that was asked for, or else the only image among a file's arrays."""
    if wanted in shapes:
        assert wanted is not None
        return wanted
    images = [name for name, shape in shapes.items() if sum(size > 2 for size in shape) > 1]
    if wanted is None and "holograms" in shapes:
        return "holograms"
    if wanted is None and len(images) == 1:
        return images[0]
    if not images:
        raise InputError(f"{path} holds no image array. Give a file that does.")
    listed = ", ".join(f"{name} ({size_text(shapes[name])})" for name in images[:20])
    fault = "holds several image arrays" if wanted is None else f"has no array {wanted!r}"
    raise InputError(f"{path} {fault}. Pick one as {path}::NAME from: {listed}.")


def from_sinogram(source: Source) -> Source:
    """One image with a row for each angle, as a scan of views that are one row high."""

    def rows_of(frames: Frames) -> Frames:
        parts = []
        for k, item in enumerate(frames.items):
            image = frames.read(k)

            def load(row: int, window: Window, image: np.ndarray = image) -> np.ndarray:
                return image[row : row + 1][window]

            shape = len(image), 1, image.shape[1]
            parts.append(Frames.of(item.name, item.files, shape, np.dtype(frames.dtype), load))
        return dataclasses.replace(Frames.joined(parts), holds=frames.holds)

    return dataclasses.replace(
        source,
        frames=rows_of(source.frames),
        flats=tuple((place, rows_of(series)) for place, series in source.flats),
        darks=rows_of(source.darks),
        angles=None,
        record=None,
    )
