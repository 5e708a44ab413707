"""Compiling kernels, and keeping the machine code between runs."""

import functools
import hashlib
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
import platformdirs

from ..._errors import log

_OPTIONS = {"nogil": True, "_nrt": False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _cache_roots() -> Iterator[Path]:
    if numba.config.CACHE_DIR:
        yield Path(numba.config.CACHE_DIR) / "unfringe"
    yield platformdirs.user_cache_path("unfringe")
    if hasattr(os, "getuid"):  # a job whose home is read-only
        private = Path(tempfile.gettempdir()) / f"unfringe-{os.getuid()}"
        try:
            private.mkdir(mode=0o700, exist_ok=True)
            status = private.lstat()
        except OSError:
            return
        if status.st_uid == os.getuid() and not status.st_mode & 0o077:
            yield private


@functools.cache
def _cache_folder() -> Path | None:
    """A folder named after all of the kernels' source: Numba checks only a kernel's own file."""
    here = Path(__file__).parent
    sources = [*sorted(here.glob("*.py")), here.parent / "protocol.py"]
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    for root in _cache_roots():
        try:
            (root / digest).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=root / digest).close()
        except OSError:
            continue
        return root / digest
    return None


@functools.cache
def _announce() -> None:
    log.warning("Compiling for this processor. It takes about 15 s, and is done only once.")


def inline(function: Callable[..., Any]) -> Any:
    """A step of a kernel that is compiled into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A larger step, which stays a function of its own."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python, compiled at its first call and cached."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if folder := _cache_folder():
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            numba.config.CACHE_DIR = usual
    _KERNELS.add(dispatcher)
    return dispatcher


_KERNELS: set[Any] = set()


class _Announcer(numba.core.event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _KERNELS:
            _announce()

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Announcer())
