"""The types in public signatures. They need no NumPy, so that `--help` loads none."""

import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any, Protocol


class Array(Protocol):
    """An array of NumPy, CuPy, PyTorch or another library of the array API."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    def __getitem__(self, key: Any, /) -> Any: ...


class PintQuantity(Protocol):
    """A number or an array with a unit, from the Pint package."""

    @property
    def magnitude(self) -> Any: ...


Quantity = str | PintQuantity  # such as "6.5 um"
Quantities = Quantity | Sequence[Quantity]  # one, or one for each hologram
Numbers = float | Sequence[float] | Array
Images = Array | Sequence[Array]  # one image, or a stack of them
PathLike = str | os.PathLike[str]
Inputs = PathLike | Array | Sequence[PathLike | Array]
Selection = int | slice | Sequence[int] | str  # as text: "0,90", "0:10" or "::100"
ProgressCallback = Callable[[int, int], object]  # is given the number done, and the total


class DaskClient(Protocol):
    """A `distributed.Client`."""

    def submit(self, func: Any, *args: Any, **kwargs: Any) -> Any: ...


# Takes what a stage counts, and holds the function that shows its progress.
Progress = Callable[[str], AbstractContextManager[ProgressCallback | None]]
