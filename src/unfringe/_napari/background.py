"""Work off the window's thread, where only the newest request counts."""

import contextlib
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .. import InputError

Work = Callable[[Callable[[Any], None]], Any]  # is given a function to call now and then
_own = threading.local()


class Stale(Exception):
    pass


class Lane:
    """One thread. `deliver(ticket, result, messages)` is called from it, with None on an error."""

    def __init__(self, deliver: Callable[[int, Any, list[str]], None]) -> None:
        self._pool, self._deliver = ThreadPoolExecutor(1, "unfringe panel"), deliver
        self.ticket = 0

    def submit(self, work: Work, delay: float = 0.0, finish: bool = False) -> None:
        """Drop what waits. What has begun is stopped too, unless it was submitted with `finish`."""
        self.ticket += 1
        self._pool.submit(self._run, work, self.ticket, time.monotonic() + delay, finish)

    def drop(self) -> None:
        self.ticket += 1

    def _run(self, work: Work, ticket: int, start: float, finish: bool) -> None:
        def watch(step: object) -> None:
            if ticket != self.ticket and not finish:
                raise Stale

        while ticket == self.ticket and time.monotonic() < start:
            time.sleep(0.01)
        if ticket != self.ticket:
            return
        result = None
        with _warnings_into(messages := list[str]()):
            try:
                result = work(watch)
            except Stale:
                return
            except Exception as error:  # the panel shows it, and goes on
                messages.append(str(error) if isinstance(error, InputError) else repr(error))
        self._deliver(ticket, result, list(dict.fromkeys(messages)))


class _Diverting:
    """In place of `warnings.showwarning`. `catch_warnings` would take other threads' too."""

    def __init__(self, usual: Callable[..., None]) -> None:
        self._usual = usual

    def __call__(self, message: object, *arguments: Any, **keywords: Any) -> None:
        if (messages := getattr(_own, "messages", None)) is None:
            self._usual(message, *arguments, **keywords)
        else:
            messages.append(str(message))


@contextlib.contextmanager
def _warnings_into(messages: list[str]) -> Iterator[list[str]]:
    if not isinstance(warnings.showwarning, _Diverting):
        warnings.showwarning = _Diverting(warnings.showwarning)
    # Unfringe's warnings name their first caller outside it, and would be shown only once.
    warnings.filterwarnings("always", category=UserWarning, module=r"concurrent\.futures")
    before, _own.messages = getattr(_own, "messages", None), messages
    try:
        yield messages
    finally:
        _own.messages = before


def muted() -> contextlib.AbstractContextManager[list[str]]:
    return _warnings_into([])
