"""An output that can be resumed.

Work goes on in the folder OUT.partial: the stack itself, what it is made from, a lock, and a
journal that names each frame once that frame is safely on the disk. OUT changes only at the end.
"""

import contextlib
import dataclasses
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, note, warn
from .._io import folders, record
from .._io.opening import UNFINISHED
from .._io.writers.layouts import Blueprint, Content, layout_for
from .._io.writing import atomically, check_room, check_target, writing
from .._version import __version__
from . import folder_output, identity
from .locking import locked

SHELF = "followed"  # see shelf.py
_OURS = ("stack", "journal", "job.json", "lock", "old", SHELF)
RESUME = "run the same command again, which resumes"
Diagnostics = dict[int, dict[str, Any]]  # by position


@dataclass(frozen=True)
class Entry:
    """One frame of the output."""

    position: int
    images: Sequence[np.ndarray]  # one for each channel
    diagnostics: dict[str, Any]
    error: str = ""


def partial_of(output: Path) -> Path:
    return output.with_name(output.name + UNFINISHED)


def job_record(folder: Path) -> Content | None:
    """What the work in `folder` was begun with."""
    job = folder / "job.json"
    return record.decode(job.read_text(), job) if job.exists() else None


def old_record(output: Path) -> Content | None:
    """None if there is no output yet, and empty if it is not ours."""
    if not output.exists() or not (
        any(output.iterdir()) if output.is_dir() else output.stat().st_size
    ):
        return None
    found = None
    with contextlib.suppress(InputError):
        found = layout_for(output).read_record(output)
    if found is None and output.is_dir():
        raise InputError(
            f"{output} holds files that are not Unfringe's. Name a new or empty folder."
        )
    return found or {}


def work_folder(output: Path) -> Path:
    """Make OUT.partial, or check that it is ours."""
    folder = partial_of(output)
    with writing(output, RESUME):
        folder.mkdir(exist_ok=True)
        if not all(path.name in _OURS or path.name[0] == "." for path in folder.iterdir()):
            raise InputError(f"{folder} holds files that are not Unfringe's. Move it away.")
    return folder


def earlier_record(output: Path, same: Content) -> Content | None:
    """That of an unfinished or finished `output` which this release began with this identity."""
    job = output.with_name(output.name + UNFINISHED) / "job.json"
    with contextlib.suppress(InputError, OSError):
        if job.exists():
            found = record.decode(job.read_text(), job)
        else:
            found = layout_for(output).read_record(output) if output.exists() else None
        if found and found["version"] == __version__ and "replacing" not in found:
            return (
                None
                if identity.differences(record.plain(same), found.get("identity", {}))
                else found
            )
    return None


class Store:
    """The blueprint's "identity" says what the frames depend on, and `stamps` adds each one's own
    input. Work that was done for other values, or by another release, is never mixed in.

    `same_request(older, ours)` tells whether an older release's record answers the same request.
    """

    def __init__(
        self,
        output: Path,
        blueprint: Blueprint,
        stamps: Sequence[int],
        overwrite: bool,
        same_request: Callable[[Content, Content], bool],
    ) -> None:
        self._output, self._layout = output, layout_for(output)
        self._stamps, self._overwrite, self._same_request = stamps, overwrite, same_request
        self.content: Content = record.plain(blueprint.content)  # that the output has in the end
        examples = blueprint.diagnostics | {"failed": np.array(False), "stamp": np.array(0, "<u4")}
        self._blueprint, self._blank = (
            Blueprint(self.content, blueprint.shape, examples),
            record.plain(examples),
        )
        self._folder = partial_of(output)
        self._stack, self._journal, self._job = (
            self._folder / name for name in ("stack", "journal", "job.json")
        )
        self._diagnostics: Diagnostics = {}
        self._finished = False

    @contextlib.contextmanager
    def opened(
        self, inputs: Sequence[Path], findings: Callable[[], Content] = dict
    ) -> Iterator[list[int]]:
        """Hold the output, and yield the positions that are still to do.

        `findings` makes what the record is to hold besides. It is called only for a fresh start.
        """
        check_target(self._output, inputs, self._layout.is_folder)
        with locked(work_folder(self._output) / "lock", self._output):
            try:
                with writing(self._output, RESUME):
                    self._begin(findings)
                yield [] if self._finished else self._to_do(self._diagnostics)
            finally:
                if self._finished or not (self._stack.exists() and self._job.exists()):
                    self._tidy_up()

    def put(self, entry: Entry) -> None:
        diagnostics = self._blank | record.plain(entry.diagnostics)
        diagnostics |= {"failed": bool(entry.error), "stamp": self._stamps[entry.position]}
        with writing(self._output, RESUME):
            self._layout.write(self._stack, self._blueprint, entry.position, entry.images)
            self._log({entry.position: diagnostics})

    def finish(self) -> dict[str, np.ndarray]:
        """Put the output in place. Return the diagnostics of each frame."""
        rows = [self._blank | self._diagnostics[k] for k in range(self._blueprint.count)]
        frames = {
            name: np.array(
                [row[name] for row in rows], str if like.dtype.kind == "S" else like.dtype
            )
            for name, like in self._blueprint.diagnostics.items()
        }
        if not self._finished:
            with writing(self._output, RESUME):
                self._layout.finish(self._stack, self._blueprint, frames)
                folder_output.put_in_place(self._stack, self._output, self.content)
            self._finished = True
        return frames

    def _to_do(self, diagnostics: Diagnostics) -> list[int]:
        return [
            k for k in range(self._blueprint.count) if diagnostics.get(k, {}).get("failed", True)
        ]

    def _begin(self, findings: Callable[[], Content]) -> None:
        old = old_record(self._output)
        frames = (old or {}).get("frames", {})
        rows = enumerate(zip(*frames.values(), strict=True))
        stored = {k: dict(zip(frames, row, strict=True)) for k, row in rows}
        difference = "" if old is None else self._difference(old, stored)
        if old is not None and (difference or not old):
            self._require_overwrite(
                "exists already" + f", and was made with {difference}" * bool(old)
            )
        if self._layout.is_folder:
            folder_output.check_names(self._output, old or {}, self.content)
        alike = bool(old) and not difference
        if self._resume(alike and (old or {}).get("version") == __version__):
            return
        if self._overwrite or not alike or not stored:
            self._adopt(self.content | findings())
            self._start({})
        elif old is not None and (not self._to_do(stored) or old["version"] != __version__):
            self._diagnostics, self._finished, self.content = stored, True, old
            again = (
                " To try its failed frames again, add `overwrite=True`: another release made it."
            )
            note(f"{self._output} is finished already." + again * bool(self._to_do(stored)))
        else:
            self._adopt(old or {})
            self._start(stored)

    def _adopt(self, content: Content) -> None:
        """Go on under the record that the work was begun with, for which its room was made."""
        self.content = {key: value for key, value in content.items() if key != "frames"}
        self._blueprint = dataclasses.replace(self._blueprint, content=self.content)

    def _resume(self, output_is_alike: bool) -> bool:
        if not (self._stack.exists() and self._job.exists()):
            return False
        job, done = job_record(self._folder) or {}, self._read_journal()
        if all(entry["failed"] for entry in done.values()):
            return False  # there is nothing to lose
        if difference := self._difference(job, done):
            self._require_overwrite(f"is unfinished, and was begun with {difference}")
            return False
        if job["version"] != __version__:
            warn(
                f"{self._output} was begun by Unfringe {job['version']}, whose frames may differ "
                f"from those of {__version__}. It is begun again."
            )
            return False
        if self._layout.is_folder:  # its frames may be in the output already, or have been deleted
            places = [self._stack, *[self._output] * output_is_alike]
            done = {k: entry for k, entry in done.items() if self._has_frame(places, k)}
        self._adopt(job)
        self._diagnostics, left = done, len(self._to_do(done))
        check_room(self._output, left * self._blueprint.frame_bytes)
        note(f"Resuming: {self._blueprint.count - left} of {self._blueprint.count} are done.")
        return True

    def _has_frame(self, places: Sequence[Path], position: int) -> bool:
        index = self.content["indices"][position]
        return all(
            any(folders.frame_file(place, channel, index).exists() for place in places)
            for channel in self.content["channels"]
        )

    def _start(self, kept: Diagnostics) -> None:
        """`kept` are the finished output's frames, of which only the failed ones are made again."""
        self._job.unlink(missing_ok=True)
        self._journal.unlink(missing_ok=True)
        folder_output.discard(self._stack)
        count = len(self._to_do(kept)) if self._layout.is_folder else self._blueprint.count
        check_room(self._output, count * self._blueprint.frame_bytes)
        self._log(kept)
        if kept and not self._layout.is_folder:
            with self._output.open("rb") as original, self._stack.open("wb") as copy:
                shutil.copyfileobj(original, copy, 2**24)
                copy.flush()
                os.fsync(copy.fileno())
        else:
            self._layout.create(self._stack, self._blueprint)
        with atomically(self._job) as file:
            file.write(record.encode(self.content).encode())

    def _tidy_up(self) -> None:
        with contextlib.suppress(OSError):
            self._job.unlink(missing_ok=True)
            folder_output.discard(self._stack)
            if self._finished:
                shutil.rmtree(self._folder / SHELF, ignore_errors=True)
            drafts = filter(folder_output.is_draft, self._folder.iterdir())
            for path in [self._journal, *drafts, self._folder / "lock"]:
                path.unlink(missing_ok=True)
            self._folder.rmdir()

    def _difference(self, other: Content, diagnostics: Diagnostics) -> str:
        changed = identity.differences(self.content["identity"], other.get("identity", {}))
        older = other.get("version", __version__) != __version__
        if changed and not (older and self._same_request(other, self.content)):
            inputs = {"inputs", "dark scales", "flats and darks"}
            settings = ", ".join(key for key in changed if key not in inputs)
            return f"other settings ({settings})" if settings else "other inputs"
        stale = any(
            not entry["failed"] and entry["stamp"] != self._stamps[k]
            for k, entry in diagnostics.items()
        )
        return "other inputs" if stale else ""

    def _require_overwrite(self, reason: str) -> None:
        if not self._overwrite:
            raise InputError(
                f"{self._output} {reason}. Choose another output, or add `overwrite=True`."
            )

    def _log(self, diagnostics: Diagnostics) -> None:
        """A line starts with its line break, so that one cut short spoils no other."""
        with self._journal.open("a") as file:
            file.writelines(f"\n{json.dumps(item)}" for item in diagnostics.items())
            file.flush()
            os.fsync(file.fileno())
        self._diagnostics |= diagnostics

    def _read_journal(self) -> Diagnostics:
        diagnostics = {}
        for line in self._journal.read_bytes().splitlines() if self._journal.exists() else ():
            with contextlib.suppress(ValueError):
                position, found = json.loads(line)
                diagnostics[position] = found
        return diagnostics
