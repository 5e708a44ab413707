"""One module for each method, and the table that chooses among them."""

from collections.abc import Callable
from typing import Protocol

from ..buffers import Buffers
from ..level import Level
from ..result import Progress, Solution
from ..view import View
from .ctf import CTF
from .homogeneous import Homogeneous
from .multilevel import Multilevel
from .paper import PaperSolver
from .projections import AlternatingProjections
from .thorough import Thorough


class Method(Protocol):
    """It is set up once, for the finest grid, and then called for each view."""

    max_iter: int

    def __call__(self, view: View, progress: Progress) -> Solution: ...


SOLVERS: dict[str, Callable[[Level, Buffers], Method]] = {
    "multilevel": Multilevel,
    "paper": PaperSolver,
    "thorough": Thorough,
}
METHODS: dict[str, Callable[[Level, Buffers], Method]] = {
    "nltikh": lambda finest, buffers: SOLVERS[finest.options.solver](finest, buffers),
    "ctf": CTF,
    "paganin": Homogeneous,
    "ict": Homogeneous,
    "ap": AlternatingProjections,
    "raar": AlternatingProjections,
}
