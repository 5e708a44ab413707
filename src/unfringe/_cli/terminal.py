"""Messages and progress. Remarks go to standard output, and all else to standard error."""

import contextlib
import itertools
import logging
import sys
import time
import warnings
from collections.abc import Callable, Iterator
from typing import Any

from .._errors import log, marked
from .._report.flags import in_flags


def say(text: str, error: bool = True) -> None:
    """Print one line, in which no file's or user's text can act as a control sequence."""
    stream = sys.stderr if error else sys.stdout
    shown = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    encoding = stream.encoding or "utf-8"
    print(shown.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


@contextlib.contextmanager
def messages() -> Iterator[None]:
    """Show the package's notes and warnings as plain lines, each only once."""
    seen = set[str]()

    def once(text: str, error: bool) -> None:
        if text not in seen:
            seen.add(text)
            say(in_flags(text), error)

    class Lines(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if getattr(record, "is_heading", False):
                seen.clear()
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
    """The time left, at the pace of the later half of the results so far.

    The set-up and each worker's start hold results up. So that half is timed in three stretches,
    and a pace counts only if they agree on it. Until they first do, nothing is said.
    """

    LEAST_SECONDS, AGREEMENT = 2.0, 2.0  # that the stretches last; the slowest over the fastest

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock, self.updates = clock, -1  # the first call reports what was done earlier
        self._marks: list[tuple[float, int]] = []  # times, and how many were done by then
        self._pace: float | None = None  # seconds for each

    def update(self, done: int, total: int) -> float | None:
        self.updates += 1
        if self.updates and (not self._marks or done > self._marks[-1][1]):
            self._marks.append((self._clock(), done))
        ends = self._marks[:: -max(1, len(self._marks) // 6)][:4]
        if len(ends) == 4:
            paces = sorted((t - s) / (n - m) for (t, n), (s, m) in itertools.pairwise(ends))
            seconds, gained = ends[0][0] - ends[-1][0], ends[0][1] - ends[-1][1]
            if seconds >= self.LEAST_SECONDS and paces[2] <= self.AGREEMENT * paces[0]:
                self._pace = seconds / gained
            elif self._pace and self._pace > self.AGREEMENT * paces[2]:
                self._pace = None  # it was that of a slow start
        return None if self._pace is None or done == total else self._pace * (total - done)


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
