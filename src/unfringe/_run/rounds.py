"""Work in rounds of tasks, which hand large arrays to the next round through files.

A journal has the small results of each finished round. The program that asks for the rounds is
deterministic, so after a kill it runs again from its start, and is answered from the journal.
"""

import contextlib
import functools
import json
import os
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xxhash

from .._errors import InputError, note
from .._io.writing import writing
from .driver import Pool, complete
from .writer import RESUME


@dataclass(frozen=True)
class Arrays:
    """An array is a file for each task that wrote a part of it. No file is ever changed.

    Most files live for seconds, and are not forced onto the disk. So each ends in its checksum.
    A dropped one becomes a spare for the next of its kind and size, since the system overwrites a
    file several times as fast as it fills a new one.
    """

    folder: Path

    def write(self, name: str, part: int, values: np.ndarray) -> None:
        path, data = self.folder / f"{name}.{part}", np.ascontiguousarray(values).view(np.uint8)
        draft = path.with_name(f".{path.name}.{os.getpid()}.{threading.get_ident()}")
        with self._access():
            try:
                self._spare(path, data.size + 8).replace(draft)
            except FileNotFoundError:
                draft.write_bytes(b"")
            with draft.open("r+b") as file:
                file.write(data.data)
                file.write(xxhash.xxh3_64_digest(data.data))
            draft.replace(path)

    def read(self, name: str, part: int, out: np.ndarray, skip: int = 0) -> np.ndarray:
        """Fill `out`, from the number after the first `skip` on."""
        path = self.folder / f"{name}.{part}"
        with self._access(), path.open("rb") as file:
            file.seek(skip * out.itemsize)
            # The file of a task that comes too late may have become a spare meanwhile.
            if file.readinto(out.view(np.uint8).data) != out.nbytes or not path.exists():
                raise FileNotFoundError
        return out

    def gather(self, name: str, parts: Sequence[int], piece: int, out: np.ndarray) -> np.ndarray:
        """Fill each entry of `out` with the piece of this number from one of the parts."""
        for part, room in zip(parts, out, strict=True):
            self.read(name, part, room, piece * room.size)
        return out

    def drop(self, *names: str) -> None:
        for name in filter(None, names):
            for path in list(self.folder.glob(f"{name}.*")):
                with contextlib.suppress(FileNotFoundError):
                    path.replace(self._spare(path, path.stat().st_size))

    def drop_spares(self) -> None:
        for path in list(self.folder.glob(".spare-*")):
            path.unlink(missing_ok=True)

    def _spare(self, path: Path, size: int) -> Path:
        return self.folder / f".spare-{path.stem.partition('-')[0]}-{size}{path.suffix}"

    def are_whole(self) -> bool:
        def is_whole(data: memoryview) -> bool:
            return xxhash.xxh3_64_digest(data[:-8]) == data[-8:]

        return all(is_whole(memoryview(path.read_bytes())) for path in self.folder.glob("[!.]*.*"))

    @contextlib.contextmanager
    def _access(self) -> Iterator[None]:
        with writing(self.folder, RESUME):
            try:
                yield
            except FileNotFoundError as error:
                raise InputError(
                    f"A worker cannot find the files in {self.folder}. All workers need that path. "
                    "If some files were deleted, remove the folder, and run the command again."
                ) from error


class Rounds:
    """`pool` makes the workers, once a round has to be done. Their results are numbered lists."""

    def __init__(self, folder: Path, pool: Callable[[], Pool]) -> None:
        self.arrays, self._journal = Arrays(folder), folder / "journal"
        self._pool, self._count = functools.cache(pool), 0
        self._done: list[Any] = []
        with writing(folder, RESUME):
            folder.mkdir(parents=True, exist_ok=True)
            if not self.arrays.are_whole():
                note(
                    f"Files in {folder} are damaged, as after a power cut. That work is done again."
                )
                for path in [*folder.glob("*.*"), self._journal]:
                    path.unlink(missing_ok=True)
            self._journal.touch()
            for line in self._journal.read_text().splitlines():
                with contextlib.suppress(ValueError):  # a line that was cut short
                    self._done.append(json.loads(line))

    @property
    def is_resuming(self) -> bool:
        return self._count < len(self._done)

    def name(self, word: str) -> str:
        """For an array that the next round writes."""
        return f"{word}-{self._count}"

    def run(self, tasks: Iterable[Any]) -> list[Any]:
        """Return each task's result."""
        if not self.is_resuming:
            results: dict[int, Any] = {}
            complete(enumerate(tasks), self._pool(), results.update)
            line = json.dumps([results[k] for k in range(len(results))])
            with writing(self._journal, RESUME), self._journal.open("a") as file:
                file.write(f"\n{line}")
            self._done.append(json.loads(line))
        self._count += 1
        return self._done[self._count - 1]

    def close(self) -> None:
        if self._pool.cache_info().currsize:
            self._pool().close()
        self.arrays.drop_spares()
