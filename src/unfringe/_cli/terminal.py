"""Messages and progress. Findings go to standard output, and all else to standard error."""

import contextlib
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import log, marked
from .flags import in_flags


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
            say(in_flags(text), error)

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            once(marked(record), record.levelno > logging.INFO)

    handler, level = Lines(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("always", category=UserWarning)
            warnings.showwarning = lambda message, *_, **__: once(
                f"warning: {marked(message)}", True
            )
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


class Estimate:
    """The time left. The clock starts with the first result, which also waited for the set-up,
    and nothing is said until a few more have shown the pace."""

    LEAST_UPDATES, LEAST_SECONDS = 3, 2.0

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self.updates = clock, -1  # the first call reports what was done earlier
        self._start = (0.0, 0)

    def update(self, done: int, total: int) -> float | None:
        self.updates += 1
        if self.updates == 1:
            self._start = self._clock(), done
        elapsed, gained = self._clock() - self._start[0], done - self._start[1]
        if gained < self.LEAST_UPDATES or elapsed < self.LEAST_SECONDS or done == total:
            return None
        return elapsed / gained * (total - done)


@contextlib.contextmanager
def progress_bar(noun: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of the number done and the total. A log gets a line every ten seconds."""
    estimate, last_line = Estimate(), -float("inf")

    def status(done: int, total: int) -> str:
        if (seconds := estimate.update(done, total)) is None:
            return f"{done}/{total} {noun}"
        left = round(seconds)
        return f"{done}/{total} {noun}, {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"

    def print_line(done: int, total: int) -> None:
        nonlocal last_line
        text = status(done, total)
        if estimate.updates == 1 or done == total or time.monotonic() - last_line > 10:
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
