"""Keeping a second run away from an output."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from .._errors import InputError
from .._findings import Findings
from .._io.writing import writing
from .._system.locks import file_lock


@contextlib.contextmanager
def locked(path: Path, output: Path, findings: Findings) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        stack.callback(_tidy_up, path)
        with writing(output):
            try:
                can_lock = stack.enter_context(file_lock(path, timeout=0))
            except TimeoutError as error:
                raise InputError(
                    f"{output} is in use by another run. Wait for it, or choose another output."
                ) from error
        if not can_lock:
            findings.add("no-lock", output=output)
        yield


def _tidy_up(path: Path) -> None:
    """Windows deletes no open file, so there the lock and its empty folder can only go now."""
    if sys.platform == "win32":
        with contextlib.suppress(OSError):
            path.unlink(missing_ok=True)
            path.parent.rmdir()
