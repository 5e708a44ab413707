"""Locks between processes, on file systems that may have none."""

import contextlib
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path


@contextlib.contextmanager
def file_lock(path: Path, timeout: float) -> Iterator[bool]:
    """Yield whether the file system can lock. Raise `TimeoutError` if another process holds the
    lock for `timeout` seconds more."""
    import filelock

    can_lock = _can_lock(path.parent)
    with filelock.FileLock(path, timeout) if can_lock else contextlib.nullcontext():
        yield can_lock


def _can_lock(folder: Path) -> bool:
    """Lustre, NFS and DVS each refuse with an error of their own, and filelock takes some of those
    for another process's lock. Nobody else holds a new file, so there any error is a refusal."""
    if sys.platform != "win32":
        import fcntl

        with tempfile.TemporaryFile(dir=folder, prefix=".") as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except OSError:
                return False
    return True
