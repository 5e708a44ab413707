"""The linear maps between a volume and its holograms, each with its adjoint."""

from typing import Protocol

import numpy as np


class Operator(Protocol):
    """⟨A(x), y⟩ = ⟨x, A.adjoint(y)⟩. One test holds every operator in this package to that."""

    def __call__(self, x: np.ndarray, /) -> np.ndarray: ...

    def adjoint(self, y: np.ndarray, /) -> np.ndarray: ...
