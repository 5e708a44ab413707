"""The files that stay open between reads, and closing them."""

import collections
import contextlib
import threading
from collections.abc import Callable, Hashable, Iterator
from types import TracebackType
from typing import Any, Protocol, Self, TypeVar

MOST_OPEN = 16  # a scan may have one file for each view, and more of those than a process may open


class Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=Closable)


class Handles:
    """Keeps the files that were used last. The others are opened again when they are needed.

    With `live`, the files are still being written. Readers then take what there is so far.
    """

    def __init__(self, live: bool = False) -> None:
        self.live = live
        self.seen: dict[Hashable, Any] = {}  # with `live`, what need not be read again
        self._open: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self._lock, self._closed = threading.RLock(), False

    @contextlib.contextmanager
    def using(self, key: Hashable, opener: Callable[[], T]) -> Iterator[T]:
        """Yield the file under `key`. No other thread uses or closes it meanwhile."""
        with self._lock:
            if key not in self._open:
                while len(self._open) >= MOST_OPEN:
                    self._open.popitem(last=False)[1].close()
                self._open[key] = opener()
            self._open.move_to_end(key)
            try:
                yield self._open[key]
            finally:
                if self._closed:
                    self.release()

    def release(self) -> None:
        """Close the files until they are needed again."""
        with self._lock:
            while self._open:
                self._open.popitem()[1].close()

    def close(self) -> None:
        """From now on, a file is open only while it is being read."""
        with self._lock:
            self._closed = True
            self.release()

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type | None, error: BaseException | None, traceback: TracebackType | None
    ) -> None:
        self.close()
