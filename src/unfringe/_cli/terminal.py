"""Messages and progress. Findings go to standard output, and all else to standard error."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import log


def say(text: str, error: bool = True) -> None:
    """Print one line, in which no file's or user's text can act as a control sequence."""
    stream = sys.stderr if error else sys.stdout
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Show the package's notes and warnings as plain lines, each only once."""
    seen = set()

    def once(text: str, error: bool) -> None:
        if text not in seen:
            seen.add(text)
            say(text, error)

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            once(record.getMessage(), record.levelno > logging.INFO)

    handler, level = Lines(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = lambda message, *_, **__: once(f"warning: {message}", True)
            yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


@contextlib.contextmanager
def _live(*columns: Any) -> Iterator[Any]:
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True)
    with Progress(
        *columns, console=console, redirect_stdout=sys.stdout.isatty(), transient=True
    ) as bar:
        yield bar


@contextlib.contextmanager
def activity(title: str) -> Iterator[Callable[[str], None]]:
    """A spinner on a terminal. Yield a function that sets the text beside it."""
    if not sys.stderr.isatty():
        say(f"{title} …")
        yield lambda text: None
        return
    from rich.progress import SpinnerColumn, TimeElapsedColumn

    with _live(SpinnerColumn(), "{task.description}", TimeElapsedColumn()) as bar:
        task = bar.add_task(title)
        yield lambda text: bar.update(task, description=f"{title}: {text}")


@contextlib.contextmanager
def progress_bar(noun: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the number done and the total. A log gets a line every ten seconds."""
    start: list[tuple[float, int]] = []
    last_line = -float("inf")

    def status(done: int, total: int) -> str:
        if not start:
            start.append((time.monotonic(), done))
        since, done_before = start[0]
        if done in (done_before, total):
            return f"{done}/{total} {noun}"
        left = round((time.monotonic() - since) / (done - done_before) * (total - done))
        return f"{done}/{total} {noun}, {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"

    def print_line(done: int, total: int) -> None:
        nonlocal last_line
        text = status(done, total)
        if done in (start[0][1] + 1, total) or time.monotonic() - last_line > 10:
            last_line = time.monotonic()
            say(text)

    if not sys.stderr.isatty():
        yield print_line
        return
    from rich.progress import BarColumn

    with _live(BarColumn(), "{task.description}") as bar:
        task = bar.add_task("Preparing", total=None)
        yield lambda done, total: bar.update(
            task, completed=done, total=total, description=status(done, total)
        )
