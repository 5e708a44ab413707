"""Keeping a second run away from an output."""

import contextlib
import errno
from collections.abc import Iterator
from pathlib import Path

import filelock

from .._errors import InputError, warn
from .._io.writing import writing

_CANNOT_LOCK = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL)


@contextlib.contextmanager
def locked(path: Path, output: Path) -> Iterator[None]:
    lock = filelock.FileLock(path)
    with writing(output):
        try:
            if _can_lock(path):
                lock.acquire(timeout=0)
            else:
                warn(
                    f"The file system cannot lock {output}. Take care to start no second run on it."
                )
        except filelock.Timeout as error:
            raise InputError(
                f"{output} is in use by another run. Wait for it, or choose another output."
            ) from error
    try:
        yield
    finally:
        lock.release()


def _can_lock(path: Path) -> bool:
    """Lustre and NFS may be mounted without locks. Asked directly, since filelock takes some of
    their answers for another run's lock."""
    try:
        import fcntl
    except ImportError:  # Windows
        return True
    with path.open("a") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            return error.errno not in _CANNOT_LOCK
    return True
