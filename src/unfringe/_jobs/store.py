"""An output that can be resumed.

Work goes on in the folder OUT.partial: the stack itself, what it is made from, a lock, and a
journal that names each frame once that frame is safely on the disk. OUT appears only at the end,
by a rename.
"""

import contextlib
import json
import os
import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
import numpy as np

from .._errors import InputError, note
from .._io import folders, record
from .._io.opening import UNFINISHED
from .._io.stacks import Blueprint, Content, layout_for
from .._io.writing import atomically, check_target, writing
from . import identity

_OURS = ("stack", "journal", "job.json", "lock", "old")
RESUME = "run the same command again, which resumes"


@dataclass(frozen=True)
class Entry:
    """One frame of the output."""

    position: int
    images: Sequence[np.ndarray]  # one for each channel
    diagnostics: dict[str, Any]
    error: str = ""


class Store:
    """The blueprint's "identity" says what the frames depend on, and `stamps` adds each one's own
    input. Work that was done for other values is never mixed in. `identify` gives the identity of
    a stored record, which an older release may have written in other terms."""

    def __init__(
        self,
        output: Path,
        blueprint: Blueprint,
        stamps: Sequence[int],
        overwrite: bool,
        identify: Callable[[Content], Content],
    ) -> None:
        self._identify = identify
        self._output, self._layout = output, layout_for(output)
        self._stamps, self._overwrite = stamps, overwrite
        self._blueprint = Blueprint(
            record.plain(blueprint.content),
            blueprint.shape,
            blueprint.diagnostics | {"failed": np.array(False), "stamp": np.array(0, "<u4")},
        )
        self._folder = output.with_name(output.name + UNFINISHED)
        self._stack, self._journal, self._job = (
            self._folder / name for name in ("stack", "journal", "job.json")
        )
        self._diagnostics: dict[int, dict[str, Any]] = {}

    @contextlib.contextmanager
    def opened(self, inputs: Sequence[Path]) -> Iterator[list[int]]:
        """Hold the output, and yield the positions that are still to do."""
        check_target(self._output, inputs, self._layout.is_folder)
        with writing(self._output, RESUME):
            self._folder.mkdir(exist_ok=True)
            if not all(
                path.name in _OURS or path.name[0] == "." for path in self._folder.iterdir()
            ):
                raise InputError(
                    f"{self._folder} holds files that are not Unfringe's. Move it away."
                )
            lock = filelock.FileLock(self._folder / "lock")
            try:
                lock.acquire(timeout=0)
            except filelock.Timeout as error:
                raise InputError(
                    f"{self._output} is in use by another run. Wait for it, "
                    "or choose another output."
                ) from error
        try:
            with writing(self._output, RESUME):
                self._begin()
            yield [
                position for position in range(self._blueprint.count) if not self._is_done(position)
            ]
        finally:
            if not (self._stack.exists() and self._job.exists()):  # finished, or never begun
                shutil.rmtree(self._folder, ignore_errors=True)
            lock.release()

    def put(self, entry: Entry) -> None:
        diagnostics = record.plain(self._blueprint.diagnostics | entry.diagnostics)
        diagnostics |= {"failed": bool(entry.error), "stamp": self._stamps[entry.position]}
        with writing(self._output, RESUME):
            self._layout.write(self._stack, self._blueprint, entry.position, entry.images)
            self._log({entry.position: diagnostics})

    def finish(self) -> dict[str, np.ndarray]:
        """Put the output in place. Return the diagnostics of each frame."""
        frames = {
            name: np.array(
                [self._diagnostics[k][name] for k in range(self._blueprint.count)], example.dtype
            )
            for name, example in self._blueprint.diagnostics.items()
        }
        if self._stack.exists():
            with writing(self._output, RESUME):
                self._layout.finish(self._stack, self._blueprint, frames)
                if self._output.is_dir():
                    self._set_old_folder_aside()
                self._stack.replace(self._output)
        return frames

    def _is_done(self, position: int) -> bool:
        return position in self._diagnostics and not self._diagnostics[position]["failed"]

    def _begin(self) -> None:
        finished = self._finished_record()
        may_replace = finished is None or self._overwrite
        if self._stack.exists() and self._job.exists():
            diagnostics = self._read_journal()
            if not all(
                entry["failed"] for entry in diagnostics.values()
            ):  # there is something to lose
                job = record.decode(self._job.read_text(), self._job) or {}
                if difference := self._difference(job, diagnostics):
                    self._require_overwrite(f"is unfinished, and was begun with {difference}")
                elif may_replace:
                    self._diagnostics = diagnostics
                    done = sum(map(self._is_done, diagnostics))
                    note(f"Resuming: {done} of {self._blueprint.count} are done.")
                    return
            if not may_replace:
                self._require_overwrite("exists already")
        if may_replace:
            self._start_afresh(reuse=False)
        else:
            self._take_up(finished or {})

    def _take_up(self, finished: dict[str, Any]) -> None:
        """A finished output is accepted if it is what this run would make."""
        frames = finished.get("frames", {})
        rows = zip(*frames.values(), strict=True)
        self._diagnostics = {k: dict(zip(frames, row, strict=True)) for k, row in enumerate(rows)}
        if difference := self._difference(finished, self._diagnostics):
            self._require_overwrite(
                "exists already" + f", and was made with {difference}" * bool(finished)
            )
        if all(map(self._is_done, self._diagnostics)):
            note(f"{self._output} is finished already.")
        else:
            self._start_afresh(reuse=True)

    def _start_afresh(self, reuse: bool) -> None:
        """With `reuse`, the finished output is reopened to try its failed frames again."""
        self._job.unlink(missing_ok=True)
        self._journal.unlink(missing_ok=True)
        if self._stack.is_dir():
            shutil.rmtree(self._stack)
        self._log(dict(self._diagnostics))
        if not reuse:
            self._layout.create(self._stack, self._blueprint)
        with atomically(self._job) as file:
            file.write(record.encode(self._blueprint.content).encode())
        if reuse:
            self._output.replace(self._stack)

    def _finished_record(self) -> dict[str, Any] | None:
        """None if there is no output yet, and empty if it is not ours."""
        output = self._output
        if not output.exists() or not (
            any(output.iterdir()) if output.is_dir() else output.stat().st_size
        ):
            return None
        found = None
        with contextlib.suppress(InputError):
            found = self._layout.read_record(output)
        if found is None and output.is_dir():
            raise InputError(
                f"{output} holds files that are not Unfringe's. Name a new or empty folder."
            )
        return found or {}

    def _difference(self, other: dict[str, Any], diagnostics: dict[int, dict[str, Any]]) -> str:
        if changed := identity.differences(
            self._blueprint.content["identity"], self._identify(other)
        ):
            return (
                "other inputs"
                if changed == ["inputs"]
                else f"other settings ({', '.join(changed)})"
            )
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

    def _log(self, diagnostics: dict[int, dict[str, Any]]) -> None:
        """A line starts with its line break, so that one cut short spoils no other."""
        with self._journal.open("a") as file:
            file.writelines(f"\n{json.dumps(item)}" for item in diagnostics.items())
            file.flush()
            os.fsync(file.fileno())
        self._diagnostics |= diagnostics

    def _read_journal(self) -> dict[int, dict[str, Any]]:
        diagnostics = {}
        for line in self._journal.read_bytes().splitlines() if self._journal.exists() else ():
            with contextlib.suppress(ValueError):
                position, found = json.loads(line)
                diagnostics[position] = found
        return diagnostics

    def _set_old_folder_aside(self) -> None:
        """Whatever the user has added to the old folder is carried over to the new one."""
        old = folders.own_record(self._output) or {"channels": (), "indices": ()}
        ours = {
            folders.frame_file(Path(), c, k).name for c in old["channels"] for k in old["indices"]
        }
        ours |= {record.FOLDER_RECORD, *(path.name for path in self._stack.iterdir())}

        def skipped(folder: str, names: list[str]) -> set[str]:
            return ours if Path(folder) == self._output else set()

        shutil.copytree(
            self._output, self._stack, symlinks=True, ignore=skipped, dirs_exist_ok=True
        )
        shutil.rmtree(self._folder / "old", ignore_errors=True)
        self._output.replace(self._folder / "old")
