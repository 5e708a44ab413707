"""The files that stay open between reads, and closing them."""

import collections
import contextlib
import threading
import uuid
import weakref
from collections.abc import Callable, Hashable, Iterator
from pathlib import Path
from typing import Any, Protocol, Self, TypeVar

MOST_OPEN = 16  # a scan may have one file for each view, and more of those than a process may open


class Closable(Protocol):
    def close(self) -> None: ...


T = TypeVar("T", bound=Closable)
V = TypeVar("V")


def file_state(path: Path) -> tuple[Any, ...]:
    """The name, size and time of change. The last two are left out if the file is missing."""
    try:
        status = path.stat()
    except OSError:
        return (path.name,)
    return path.name, status.st_size, status.st_mtime_ns


class Handles:
    """Keeps the files that were used last. The others are opened again when they are needed.

    With `live`, the files are still being written. Readers then take what there is so far.
    """

    def __init__(self, live: bool = False) -> None:
        self.live = live
        self.opened: set[Path] = set()  # every file that a source has been read from
        self._token = uuid.uuid4()
        self._cache: dict[Hashable, tuple[Any, Any]] = {}
        self._open: collections.OrderedDict[Hashable, Any] = collections.OrderedDict()
        self._lock, self._closed = threading.RLock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        """Frames are sent to workers one by one, and those of one run share their files there."""
        return _in_a_worker, (self._token, self.live)

    def cached(self, path: Path, name: str | None, read: Callable[[], V]) -> V:
        """What `read` returns. It is called again only if the file has changed."""
        state, known = file_state(path), self._cache.get((path, name))
        if known is None or known[0] != state:
            known = self._cache[path, name] = state, read()
        return known[1]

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

    def __exit__(self, *error: object) -> None:
        self.close()


_received: weakref.WeakValueDictionary[uuid.UUID, Handles] = weakref.WeakValueDictionary()


def _in_a_worker(token: uuid.UUID, live: bool) -> Handles:
    handles = _received.setdefault(token, Handles(live))
    if live:  # HDF5 keeps a dataset's length for as long as its file is open
        handles.close()
    return handles
