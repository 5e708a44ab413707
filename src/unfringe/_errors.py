"""How the package tells its caller that something is wrong."""

import logging
import warnings
from pathlib import Path

log = logging.getLogger("unfringe")


class InputError(ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


def warn(message: str) -> None:
    """Issue a `UserWarning` that points at the first caller outside this package."""
    import inspect

    package, level = str(Path(__file__).parent), 1
    frame = inspect.currentframe()
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, UserWarning, stacklevel=level)


def size_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))
