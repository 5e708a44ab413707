"""What a retrieval is told."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._engines.protocol import Shape
from .._errors import InputError
from .._physics.regularization import Levels


@dataclass(frozen=True)
class Options:
    """All that a retrieval is told, in numbers. It holds no raw setting."""

    method: str
    solver: str
    device: Any  # a name, or an array that lies there
    dtype: str
    margin: int | str
    blur: float  # in the holograms' pixels
    tol: float | None  # this and the next are None for the method's own
    max_iter: int | None
    callback: Callable[[Any], object] | None
    shape: Shape
    fresnel: np.ndarray  # (J, 2)
    beta_delta: Any  # as given, or as looked up
    factors: np.ndarray  # γ, (J, Q)
    alpha: tuple[Levels, ...]  # this and the bounds have an entry for each unknown
    emptiness: float  # α's fourth level
    follows_data: bool  # whether `alpha` and `tv` only stand in, until a view has been seen
    alpha_given: bool
    tv_given: bool
    lower: tuple[float, ...]
    upper: tuple[float, ...]
    tv: float
    support: np.ndarray | None
    finds_support: bool
    weights: np.ndarray | None  # (1 or J, rows, cols)
    initial: np.ndarray | None  # (Q, rows, cols)
    probe: np.ndarray | None  # complex, (J, rows, cols)

    @property
    def count(self) -> int:
        return len(self.fresnel)

    @property
    def unknowns(self) -> int:
        return self.factors.shape[1]

    @property
    def channels(self) -> tuple[str, ...]:
        return ("phase", "absorption")[: self.unknowns]

    @property
    def has_empty_bound(self) -> bool:
        """Whether empty background would lie at the phase's upper bound."""
        return self.upper[0] == 0

    def narrowed(self, rows: range) -> "Options":
        """To these rows of the holograms."""
        images = {name: getattr(self, name) for name in ("support", "weights", "initial", "probe")}
        parts = {k: x[..., rows.start : rows.stop, :] for k, x in images.items() if x is not None}
        return replace(self, shape=(len(rows), self.shape[1]), **parts)

    def tolerance(self, default: float) -> float:
        return default if self.tol is None else self.tol


def count_mismatch(holograms: int, numbers: int) -> InputError:
    return InputError(
        f"There are {holograms} hologram(s) but {numbers} Fresnel number(s) or distance(s). "
        "Give one for each hologram, with the holograms as (J, rows, cols)."
    )
