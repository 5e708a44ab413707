"""An output that can be resumed, and can grow.

Work goes on in the folder OUT.partial: the draft of the stack, what it is made from, a lock, and a
journal that names each frame once that frame is safely on the disk. OUT changes only at the end.
"""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Generic, NoReturn, TypeVar

from .._errors import InputError, note
from .._findings import Findings
from .._io.folders import is_empty
from .._io.guard import check_target
from .._io.handles import Handles
from .._io.opening import UNFINISHED, open_source
from .._io.writers import folder
from .._io.writers.layouts import layout_for
from .._io.writers.ome_zarr import REPLACED, OmeZarr, link_steps, move_shards
from .._io.writing import atomically, check_room, writing
from .._records.encoding import decode, decode_row, encode, encode_row, plain
from .._records.values import Row, StackRecord
from .._version import __version__
from .identity import differences
from .job import Entry, Job
from .locking import locked
from .writer import RESUME, Writer, WritingJob

_OLD_FOLLOW = "followed"  # the folder in which release 0.2 kept a followed scan's views
_INCOMING, _JOINT = "incoming", "joint"
_FILES = ("job.json", "journal", "absorption", "whole", "lock")
T = TypeVar("T")
R = TypeVar("R", bound=Row)
S = TypeVar("S", bound=StackRecord)


class Occupied(InputError):
    """The output holds other work, which `overwrite` would replace."""


class _StartAgain(Exception):
    """The earlier work has been given up, so what was planned on it must be planned anew."""


class Store(Generic[R]):
    """`earlier` is the record of the work that this run may go on with, finished or not, and
    `rows` are the frames that are done, by position. Work of another release is never mixed in."""

    def __init__(self, output: Path, overwrite: bool, findings: Findings) -> None:
        self._findings = findings
        self.output, self._overwrite, self._layout = output, overwrite, layout_for(output)
        self._home = output.with_name(output.name + UNFINISHED)
        self._draft, self._journal = self._home / "stack", self._home / "journal"
        self._job = self._home / "job.json"
        # Workers write here, and only this store moves it into the draft. So a worker of an
        # earlier run, which may wake up at any time, reaches nothing.
        self._incoming = self._home / _INCOMING / uuid.uuid4().hex
        self._finished: StackRecord | None = None  # the output's record
        self.earlier: StackRecord | None = None
        self.rows: dict[int, R] = {}
        self._started = self._complete = False
        # A folder of TIFFs is mended where it is. Any other output is made anew, and then replaced.
        self._in_place = isinstance(self._layout, folder.TiffFolder)

    @property
    def is_finished(self) -> bool:
        """Whether the earlier work is a finished output, to which nothing has been added."""
        return self.earlier is not None and self.earlier is self._finished and not self._started

    @property
    def is_begun(self) -> bool:
        return self._draft.exists()

    @property
    def has_joint_folder(self) -> bool:
        return (self._home / _JOINT).exists()

    def check_inputs(self, files: Iterable[Path]) -> None:
        check_target(self.output, files := set(files), self._layout.is_folder)
        if self._home.is_dir():
            check_target(self._home, files, folder=True)

    @property
    def is_foreign(self) -> bool:
        """Whether the output is a file or folder that Unfringe did not write."""
        return not is_empty(self.output) and self._stored_record() is None

    def finished(self) -> StackRecord | None:
        """The output's record, if there is one. What may never be replaced is refused."""
        with writing(self.output, RESUME):
            return self._read_output()

    def attempt(self, work: Callable[[], T]) -> T:
        """Hold the output, and do `work` until it needs no new start."""
        with self._held():
            while True:
                with contextlib.suppress(_StartAgain):
                    return work()

    def start_again(self) -> NoReturn:
        """Give up any unfinished work. It stays on the disk until `begin`."""
        self._take_the_output()
        raise _StartAgain

    def require_same(self, difference: Callable[[StackRecord], str]) -> None:
        """`difference` says how a record differs from this run's, if it does."""
        if self._finished and not self._overwrite and (found := difference(self._finished)):
            self.refuse(f"exists already, and was made with {found}")
        if self.earlier is not None and not self.is_finished:
            if found := difference(self.earlier):
                self.give_up(found)
            if (version := self.earlier.version) != __version__:
                self._findings.add(
                    "begun-again", output=self.output, theirs=version, ours=__version__
                )
                self.start_again()

    def renew(self, is_outdated: Callable[[StackRecord], bool]) -> None:
        """Replace earlier work that this run does again from more complete inputs."""
        if not self._overwrite and (found := self._finished or self.earlier) and is_outdated(found):
            note(f"There are more views than {self.output} was made from, so it is made anew.")
            self._overwrite = True
            if self.is_finished:
                self.start_again()

    def give_up(self, difference: str) -> NoReturn:
        """The earlier work was made from something else."""
        if not self._overwrite:
            made = "exists already, and was made"
            state = made if self.is_finished else "is unfinished, and was begun"
            self.refuse(f"{state} with {difference}")
        self.start_again()

    def drop(self, positions: Iterable[int]) -> None:
        """These frames are to be done again."""
        dropped = {k: replace(self.rows.pop(k), failed=True) for k in list(positions)}
        if self._started and dropped:
            self._log(dropped)

    def begin(self, record: StackRecord, shape: tuple[int, int], count: int) -> None:
        """`shape` is a frame's, and `count` their number, as far as it is known."""
        self._record, self._shape, done = record, shape, len(self.rows)
        if self._in_place:
            folder.check_names(self.output, self._finished, record)
        if not self.is_finished or count > done:
            self._start(count)
        if done and self._started:
            note(f"Resuming: {done} of {max(count, done)} are done.")

    def joint_folder(self, identity: dict[str, Any]) -> Path:
        """For the arrays of a joint fit. It stays until the output is complete. Each fit has its
        own, which no worker of an earlier one can reach."""
        home, theirs = self._home / _JOINT, None
        ours = {name: x for name, x in plain(identity).items() if name not in ("bits", "range")}
        with writing(self.output, RESUME):
            with contextlib.suppress(FileNotFoundError, ValueError):
                theirs = json.loads((home / "job").read_text())
            names = differences(ours, theirs["identity"]) if theirs else []
            if names and not self._overwrite:
                self.refuse(f"is unfinished, and its fit was begun with other {', '.join(names)}")
            if not theirs or names or theirs["release"] != __version__:
                shutil.rmtree(home, ignore_errors=True)
                home.mkdir()
                theirs = {"release": __version__, "identity": ours, "folder": uuid.uuid4().hex}
                (home / "job").write_text(json.dumps(theirs))
        return home / Path(theirs["folder"]).name

    def spare_the_fit(self) -> None:
        """For a run that makes none."""
        if self.has_joint_folder and not self._overwrite:
            self.refuse("is unfinished, and was begun with `joint=True`")

    def shared(self, job: Job) -> Job:
        """The job, with workers that write their own frames if the layout lets them."""
        if not self._layout.is_shared:
            return job
        with writing(self.output, RESUME):
            self._incoming.mkdir(parents=True, exist_ok=True)
        return WritingJob(job, self._writer(self._incoming))

    def _writer(self, draft: Path) -> Writer:
        return Writer(self._layout, draft, self._record, self.output)

    def written(self, entries: list[Entry]) -> list[Entry]:
        """Write their images together. They are done once they are `put`."""
        return self._writer(self._draft)(entries) if entries[0].images else entries

    def put(self, entry: Entry) -> None:
        """An entry without images has been written by its worker."""
        if not self._started:
            self._start(len(self.rows) + 1)
        self.written([entry])
        if self._layout.is_shared and not entry.images:
            with writing(self.output, RESUME):
                move_shards(self._incoming, self._draft, self._record, entry.position)
        rows: Any = {entry.position: entry.row}
        self._log(rows)
        self.rows |= rows

    def finish(self, record: S) -> S:
        """Put the output in place, and return its record."""
        rows = [self.rows[k] for k in range(len(record.indices))]
        if self._failed_as_before(rows):  # whatever was made from the output stays valid
            self.earlier, self._started, self._complete = self._finished, False, True
        if self.is_finished and isinstance(self.earlier, type(record)):
            return self.earlier
        record = replace(record, frames=rows)
        with writing(self.output, RESUME):
            self._layout.finish(self._draft, record, self._shape, self.output)
        self._complete = True
        return record

    def join(self, steps: list[Path], record: StackRecord, shape: tuple[int, int]) -> None:
        """Finished OME-Zarr volumes, along a time axis."""
        with self._held(), writing(self.output, RESUME):
            self._discard()
            link_steps(steps, self._draft)
            self._layout.finish(self._draft, record, shape, self.output)
            self._complete = True
        note(f"Wrote {self.output}, with a time axis of {len(steps)} step(s).")

    @property
    def takes_time_axis(self) -> bool:
        return isinstance(self._layout, OmeZarr)

    def say_done(self, name: str, summary: str) -> None:
        note(f"{name} is finished already." if self.is_finished else f"Wrote {name}: {summary}.")

    def _failed_as_before(self, rows: list[R]) -> bool:
        """Whether all new work was to try the output's failed frames again, and in vain."""
        before = self._finished.frames if self._finished else ()
        return (
            len(before) == len(rows)
            and any(row.kept for row in rows)
            and any(row.failed for row in before)
            and all(
                new.failed if old.failed else new.kept
                for old, new in zip(before, rows, strict=True)
            )
        )

    @contextlib.contextmanager
    def _held(self) -> Iterator[None]:
        """Keep other runs from the output, and find the earlier work."""
        with writing(self.output, RESUME):
            self._home.mkdir(exist_ok=True)
            names = {path.name for path in self._home.iterdir() if path.name[0] != "."}
        if names - {*_FILES, "stack", "old", REPLACED, _OLD_FOLLOW, _INCOMING, _JOINT}:
            raise InputError(f"{self._home} holds files that are not Unfringe's. Move it away.")
        with locked(self._home / "lock", self.output, self._findings):
            try:
                with writing(self.output, RESUME):
                    self._finished = self._read_output()
                    if not self._read_unfinished():
                        self._take_the_output()
                yield
            finally:
                if self._complete or not (self._draft.exists() and self._job.exists()):
                    self._tidy_up()

    def _take_the_output(self) -> None:
        """As the earlier work, unless it is to be replaced."""
        frames: Any = self._finished.frames if self._finished and not self._overwrite else ()
        self.earlier, self._started = self._finished if frames else None, False
        self.rows = {k: replace(row, kept=True) for k, row in enumerate(frames)}

    def _read_output(self) -> StackRecord | None:
        """None if there is no output yet, or a file of the user's that is to be replaced."""
        if is_empty(path := self.output):
            self._layout.check_replaceable(path)
            return None
        found = self._stored_record()
        if found is None and path.is_dir():
            raise InputError(
                f"{path} holds files that are not Unfringe's. Name a new or empty folder."
            )
        if found is None and not self._overwrite:
            self.refuse("exists already")
        if self._overwrite:
            self._layout.check_replaceable(path)
        return found

    def _stored_record(self) -> StackRecord | None:
        with contextlib.suppress(InputError):
            if isinstance(found := self._layout.stored_record(self.output), StackRecord):
                return found
        return None

    def _read_unfinished(self) -> bool:
        """Whether there is any with a frame to lose."""
        if any((self._home / _OLD_FOLLOW).glob("*.frame")) and not self._overwrite:
            self.refuse("was begun by an older Unfringe, which alone can go on following it")
        if not (self._draft.exists() and self._job.exists() and self._journal.exists()):
            return False
        if not isinstance(earlier := decode(self._job.read_text(), self._job), StackRecord):
            return False
        self.earlier, rows = earlier, dict[int, Any]()
        for line in self._journal.read_bytes().splitlines():
            with contextlib.suppress(ValueError):
                rows.update([decode_row(line, earlier)])
        rows = {k: row for k, row in rows.items() if not row.failed and self._has(earlier, row)}
        depth = self._layout.depth(earlier)
        lacking = {k // depth for k in range(len(earlier.indices)) if k not in rows}
        self.rows = {k: row for k, row in rows.items() if k // depth not in lacking}
        return bool(self.rows)

    def _has(self, earlier: StackRecord, row: Row) -> bool:
        """A folder's frames may be in the output already, or have been deleted."""
        moved = row.kept or (self._finished and self._finished.replacing is not None)
        places = [self._draft, self.output] if moved else [self._draft]
        return not self._in_place or any(folder.has_frame(at, earlier, row.index) for at in places)

    def _start(self, count: int) -> None:
        record, (rows, cols) = self._record, self._shape
        channels, is_copied = len(record.channels), not self._in_place
        resumes = self.earlier is not None and not self.is_finished
        with writing(self.output, RESUME):
            self._layout.check_replaceable(self.output)
            if not resumes:
                self._discard()
            missing = count - len(self.rows) if resumes or not is_copied else count
            # A file's second channel is there twice while it moves into its place.
            twice = 0 if self._layout.is_folder else count * (channels - 1)
            check_room(
                self.output, record.dtype.itemsize * rows * cols * (missing * channels + twice)
            )
            if not resumes:
                self._layout.create(self._draft, record)
                if is_copied and self.rows:
                    self._copy_the_output()
            for path, text in (self._journal, _lines(self.rows)), (self._job, encode(record)):
                with atomically(path) as file:
                    file.write(text.encode())
        self._started = True

    def _copy_the_output(self) -> None:
        others = (f"{self.output}::{name}" for name in self._record.channels[1:])
        with Handles() as handles:
            channels = [open_source(name, handles).frames for name in (str(self.output), *others)]
            for k, row in self.rows.items():
                images = [frames.read(k) for frames in channels]
                self._layout.write(self._draft, self._record, k, [(row.index, images)])

    def _log(self, rows: dict[int, R]) -> None:
        with writing(self.output, RESUME), self._journal.open("a") as file:
            file.write(_lines(rows))
            file.flush()
            os.fsync(file.fileno())

    def _discard(self) -> None:
        for name in _FILES[:-1]:
            (self._home / name).unlink(missing_ok=True)
        if self._draft.exists():
            self._layout.discard(self._draft)
        for name in (REPLACED, _OLD_FOLLOW, _INCOMING):
            shutil.rmtree(self._home / name, ignore_errors=True)

    def _tidy_up(self) -> None:
        with contextlib.suppress(OSError):
            if self._complete or not (self._home / _OLD_FOLLOW).exists():
                self._discard()
            if self._complete:
                shutil.rmtree(self._home / _JOINT, ignore_errors=True)
            for path in [*self._home.glob(".jo*.tmp"), self._home / "lock"]:  # job and journal
                path.unlink(missing_ok=True)
            self._home.rmdir()

    def refuse(self, reason: str) -> NoReturn:
        raise Occupied(f"{self.output} {reason}. Choose another output, or add `overwrite=True`.")


def _lines(rows: dict[int, R]) -> str:
    """A line starts with its line break, so that one cut short spoils no other."""
    return "".join(f"\n{encode_row(*item)}" for item in rows.items())
