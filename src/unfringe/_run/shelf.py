"""Where frames wait while it is not known how many there will be.

It is a folder in the store's own. Each frame is one file, which appears only when it is complete:
a line of JSON, and then the images as .npy.
"""

import contextlib
import json
import shutil
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from .._errors import InputError
from .._io import record
from .._io.writers.layouts import Content
from .._io.writing import atomically, writing
from .locking import locked
from .store import RESUME, SHELF, Entry, job_record, partial_of, work_folder


class Shelf:
    """`notes` has the JSON of each frame that is there, by its position."""

    def __init__(self, output: Path) -> None:
        self._output, self._folder = output, partial_of(output) / SHELF
        self.notes: dict[int, Content] = {}

    @contextlib.contextmanager
    def held(self, overwrite: bool) -> Iterator[Content | None]:
        """Keep other runs from the output. Yield what an earlier run began the shelf with."""
        home = work_folder(self._output)
        with locked(home / "lock", self._output):
            try:
                with writing(self._output, RESUME):
                    stacked, earlier = map(job_record, (home, self._folder))
                    if stacked and "followed" not in stacked and not overwrite:
                        raise InputError(
                            f"{self._output} is unfinished, and was begun without `follow`. Leave "
                            "that out, or add `overwrite=True`."
                        )
                    for path in self._folder.glob("*.frame") if earlier else ():
                        with path.open("rb") as file:
                            self.notes[int(path.stem)] = json.loads(file.readline())
                yield earlier
                (home / "job.json").unlink(missing_ok=True)  # the store starts afresh
            finally:
                if not self.notes:
                    shutil.rmtree(self._folder, ignore_errors=True)
                with contextlib.suppress(OSError):
                    if [path.name for path in home.iterdir()] == ["lock"]:
                        (home / "lock").unlink()
                        home.rmdir()

    def begin(self, content: Content) -> None:
        with writing(self._output, RESUME):
            (self._folder / "job.json").unlink(missing_ok=True)
            shutil.rmtree(self._folder, ignore_errors=True)
            self._folder.mkdir()
            with atomically(self._folder / "job.json") as file:
                file.write(record.encode(content).encode())
        self.notes = {}

    def put(self, entry: Entry, stamp: int | None) -> None:
        note = record.plain(
            {"diagnostics": entry.diagnostics, "error": entry.error, "stamp": stamp}
        )
        with writing(self._output, RESUME), atomically(self._path(entry.position)) as file:
            file.write(f"{json.dumps(note)}\n".encode())
            np.save(file, np.asarray(entry.images, np.float32))
        self.notes[entry.position] = note

    def get(self, position: int) -> Entry:
        with writing(self._output, RESUME), self._path(position).open("rb") as file:
            note = json.loads(file.readline())
            return Entry(position, np.load(file), note["diagnostics"], note["error"])

    def _path(self, position: int) -> Path:
        return self._folder / f"{position}.frame"
