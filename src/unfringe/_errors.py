"""How the package tells its caller that something is wrong, or worth knowing.

A message marks the options that it names with backticks, as in "Raise `max_iter`" or "add
`overwrite=True`". The library shows them as keywords. The command turns them into its flags.
"""

import contextlib
import logging
import re
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

log = logging.getLogger("unfringe")
_is_silent = ContextVar("is_silent", default=False)

MARK = re.compile(r"(?<![^\s(])`([a-z_][a-z_.]*)(?:=([^`]+))?`(?![^\s.,:;?)])")


def unmarked(text: str) -> str:
    return MARK.sub(lambda match: match[0][1:-1], text)


class _Marked(Exception):
    def __init__(self, *arguments: object) -> None:
        super().__init__(*(unmarked(a) if isinstance(a, str) else a for a in arguments))
        self._marked = str(arguments[0]) if len(arguments) == 1 else str(self)


class InputError(_Marked, ValueError):
    """The input cannot be used. The message names the cause and the remedy."""


class UnknownKeyword(InputError, TypeError):
    """Also a TypeError, which is what Python raises for a keyword that a function lacks."""


class Warned(InputError):
    """All is written, but with a warning, and the caller is `strict`."""


class OutOfMemory(InputError):
    """No one view is at fault, so the others are not tried."""


def marked(message: object) -> str:
    """The text of an error, a warning or a log record, with its options still marked."""
    if isinstance(message, logging.LogRecord):
        return getattr(message, "marked", message.getMessage())
    return getattr(message, "_marked", str(message))


def note(message: str, level: int = logging.INFO, is_heading: bool = False) -> None:
    """Log a remark. The command prints it; a program sees it if it turns logging on.

    The command repeats no remark or warning, except under another heading.
    """
    if not _is_silent.get():
        log.log(level, unmarked(message), extra={"marked": message, "is_heading": is_heading})


@contextlib.contextmanager
def without_notes() -> Iterator[None]:
    """In this thread, for a trial whose remarks would mislead."""
    token = _is_silent.set(True)
    try:
        yield
    finally:
        _is_silent.reset(token)


def cause_of(message: str) -> str:
    """What is left of it without names and numbers, which differ from view to view."""
    return re.sub(r"\S*[\d/.]\w\S*|\d", "", message)


def size_text(shape: tuple[int, ...]) -> str:
    return "×".join(map(str, shape))


def listed(items: Iterable[object], most: int = 8) -> str:
    texts = list(map(str, items))
    return ", ".join([*texts[:most], "…"] if len(texts) > most else texts)
