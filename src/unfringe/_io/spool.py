"""A temporary copy of views that are slow to read in parts, as compressed ones are."""

import logging
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import note
from .source import mapped_slab


class Spool:
    """Each view is decoded once. The file has no name, and so ends with the process."""

    def __init__(self, folder: Path | None, count: int, shape: tuple[int, int]) -> None:
        """`folder` is None for the system's own."""
        self._folder, self._count, self._shape = folder, count, shape
        self._places: dict[int, int] = {}
        self._decoding: dict[int, threading.Lock] = {}  # so that two slabs do not both decode one
        self._file: Any = None
        self._lock, self._full = threading.Lock(), False

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker on another machine makes its own, in that system's folder."""
        return Spool, (None, self._count, self._shape)

    def close(self) -> None:
        with self._lock:
            if self._file is not None:
                self._file.close()
            self._file, self._places = None, {}

    def rows(self, view: int, rows: range, whole: Callable[[int], np.ndarray]) -> np.ndarray:
        with self._decoding.setdefault(view, threading.Lock()):
            return self._rows(view, rows, whole)

    def slab(self, views: np.ndarray, rows: range) -> np.ndarray | None:
        with self._lock:
            if self._file is None or not self._places.keys() >= set(views.tolist()):
                return None
            shape, size = (len(self._places), *self._shape), 4 * self._shape[0] * self._shape[1]
            order = np.array(list(map(self._places.get, views.tolist()))) // size

        def mapped() -> np.ndarray:
            with self._lock:  # since mapping moves the file's position
                return np.memmap(self._file, np.float32, "r", shape=shape)

        return mapped_slab(mapped, order, slice(rows.start, rows.stop))

    def _rows(self, view: int, rows: range, whole: Callable[[int], np.ndarray]) -> np.ndarray:
        with self._lock:
            if self._file is not None and view in self._places:
                part = np.empty((len(rows), self._shape[1]), np.float32)
                self._file.seek(self._places[view] + 4 * rows.start * self._shape[1])
                self._file.readinto(part.data)
                return part
        image = np.ascontiguousarray(whole(view), np.float32)
        with self._lock:
            self._keep(view, image)
        return image[rows.start : rows.stop]

    def _keep(self, view: int, image: np.ndarray) -> None:
        if self._full:
            return
        try:
            if self._file is None:
                free = shutil.disk_usage(self._folder or tempfile.gettempdir()).free
                if free < 3 * self._count * image.nbytes:  # the slices need theirs
                    raise OSError
                self._file = tempfile.TemporaryFile(dir=self._folder, prefix=".")  # noqa: SIM115
            place = self._file.seek(0, 2)
            self._file.write(image.data)
            self._file.flush()
            self._places[view] = place
        except OSError:
            self._full = True
            note(
                "The disk has no room for a decoded copy of the views, so they are decoded again "
                "for every few slices. Free some space to save that time.",
                logging.WARNING,
            )
