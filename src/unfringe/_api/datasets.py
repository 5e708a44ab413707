"""`unfringe.open`: a file's frames as they are stored."""

import copy
import operator
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any, Literal, Self

import numpy as np

from .._errors import size_text, unmarked
from .._findings import Findings
from .._io import source as stored
from .._io.handles import Handles
from .._options.signatures import spelt_out
from .._physics.geometry import Geometry
from .._plan.angles import GivenAngles
from .._plan.inputs import open_alone
from .._report.summary import optics_of, summary
from .._typing import PathLike

Index = int | slice | Sequence[int] | np.ndarray | tuple[Any, ...]


class LazyArray:
    """An array whose entries along the first axis are made when they are asked for."""

    def __init__(self, make: Callable[[int], np.ndarray], shape: tuple[int, ...]) -> None:
        self._make, self._shape = make, shape

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def ndim(self) -> int:
        return len(self._shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.float32)

    def __len__(self) -> int:
        return self._shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return map(self._make, range(len(self)))

    def __getitem__(self, index: Index) -> np.ndarray:
        first, *rest = index if isinstance(index, tuple) and index else (index,)
        if first is Ellipsis:
            first, rest = slice(None), [..., *rest]
        chosen = np.arange(len(self))[list(first) if isinstance(first, tuple) else first]
        if np.ndim(chosen) == 0:
            return self._make(operator.index(chosen))[tuple(rest)]
        each = np.broadcast_to(np.float32(0), self._shape[1:])[tuple(rest)].shape
        result = np.empty((len(chosen), *each), np.float32)
        for position, k in enumerate(chosen):
            result[position] = self._make(int(k))[tuple(rest)]
        return result

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[:], dtype)


class Closing:
    """Whatever holds files open, until it is closed or its `with` block ends."""

    _handles: Handles

    def close(self) -> None:
        """Close the files. A later read still works, but has to open its file again."""
        self._handles.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *error: object) -> None:
        self.close()


class Frames(LazyArray):
    """A stack `(count, rows, cols)` that is read as it is indexed, into float32 arrays.

    `frames[3]` is one image, `frames[10:20]` a stack, and `frames[:, 100]` a sinogram.
    """

    def __init__(self, frames: stored.Frames, scale: float = 1.0) -> None:
        def read(index: int) -> np.ndarray:
            return frames.read(index) if scale == 1 else frames.read(index) * np.float32(scale)

        super().__init__(read, (len(frames), *frames.shape))

    def __repr__(self) -> str:
        return f"<Frames: {len(self)} of {size_text(self.shape[1:])}>"


class Dataset(Closing):
    """What `open` returns. A notebook shows what `unfringe info` prints.

    Attributes:
        format: The name of the format.
        frames: The projections, or the images of an Unfringe output.
        flats: The frames of the empty beam. There may be none.
        darks: The frames without beam. There may be none.
        angles: Each frame's rotation angle in degrees, or None.
        geometry: The set-up, or None unless the file gives all of it.
        fresnel_numbers: The file's own or its geometry's, or None.
        pixel_size: A pixel's height and width in the sample, in m, or None.
        slice_spacing: From one slice of a volume to the next, in m, or None.
        record: What Unfringe stored with one of its outputs, or None.
    """

    def __init__(self, name: str, source: stored.Source, handles: Handles) -> None:
        self._name, self._source, self._handles = name, source, handles
        optics, ours = optics_of(source), source.record
        self.format: str = source.format
        self.frames: Frames = Frames(source.frames)
        self.flats: Frames = Frames(stored.Frames.joined([f for _, f in source.flats]))
        self.darks: Frames = Frames(source.darks, source.dark_scale)
        self.angles: np.ndarray | None = source.angles
        self.geometry: Geometry | None = optics.geometry
        self.fresnel_numbers: np.ndarray | None = optics.numbers
        self.pixel_size: tuple[float, float] | None = (
            None if optics.pixel is None else (optics.pixel * source.aspect, optics.pixel)
        )
        self.slice_spacing: float | None = source.slice_spacing
        self.record: dict[str, Any] | None = copy.deepcopy(ours.stored) if ours else None

    def __repr__(self) -> str:
        return unmarked("\n".join(summary(self._name, self._source, GivenAngles(), False)))


@spelt_out
def open(path: PathLike, *, angle_unit: Literal["deg", "rad"] | None = None) -> Dataset:
    """Open a file of any format that Unfringe reads, or one of its own outputs.

    No image is read until it is asked for. The frames are as they were recorded: for holograms
    that can be retrieved, use `prepare`.

    Args:
        path: A file, `FILE::NAME` for an array in it, a folder, or a pattern such as `"*.tif"`.
        angle_unit: The unit of the file's angles, if it states none or a wrong one.

    Examples:
        >>> with unfringe.open("raw.nx") as data:
        ...     print(data.frames.shape, len(data.flats), data.angles[:3])
        ...     image = data.frames[3]
        (120, 128, 256) 10 [0.  1.5 3. ]
    """
    handles = Handles()
    try:
        source = open_alone(path, angle_unit, handles, Findings())
        return Dataset(os.fspath(path), source, handles)
    except BaseException:
        handles.close()
        raise
