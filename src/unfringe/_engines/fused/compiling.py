"""Compiling kernels, and keeping the machine code between runs."""

import functools
import hashlib
import os
import sys
import tempfile
import uuid
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
import platformdirs
from numba.core import caching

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
def cache_folder() -> Path | None:
    """Named after all that the machine code depends on, and after nothing else. So environments
    share it, and so do the like nodes of a cluster."""
    here, codegen = Path(__file__).parent, numba.core.registry.cpu_target.target_context.codegen()
    sources = [
        path.read_bytes() for path in (*sorted(here.glob("*.py")), here.parent / "protocol.py")
    ]
    tools = numba.__version__, llvmlite.__version__, sys.version_info[:2], codegen.magic_tuple()
    digest = hashlib.sha256(repr((sources, tools)).encode()).hexdigest()[:16]
    for root in _cache_roots():
        try:
            (root / digest).mkdir(parents=True, exist_ok=True)
            # Not a temporary file: on Windows, `tempfile` retries a refusal two billion times.
            (trial := root / digest / uuid.uuid4().hex).touch()
            trial.unlink()
        except OSError:
            continue
        return root / digest
    return None


class _Locator:
    """Numba's own go by the source's path and time of change, which differ between environments.
    Their names differ between its releases, so this derives from none."""

    def __init__(self, function: Any, path: str) -> None:
        self._py_file, self._line = path, function.__code__.co_firstlineno

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def ensure_cache_path(self) -> None:
        Path(self.get_cache_path()).mkdir(parents=True, exist_ok=True)

    def get_disambiguator(self) -> str:
        return str(self._line)

    def get_source_stamp(self) -> int:
        return 0

    @classmethod
    def from_function(cls, function: Any, path: str) -> "_Locator":
        return cls(function, path)


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first sets up the whole compiler, of which these kernels call no part."""
        return super().load_overload(sig, target_context.subtarget(refresh=lambda: None))


@functools.cache
def announce() -> None:
    how_often = (
        "is done once for this release"
        if cache_folder()
        else "is done in every run, since no cache folder is writable. Name one in NUMBA_CACHE_DIR"
    )
    log.warning(f"Compiling for this processor. That takes some seconds, and {how_often}.")


def inline(function: Callable[..., Any]) -> Any:
    """A step of a kernel that is compiled into its callers."""
    return numba.njit(forceinline=True, no_cpython_wrapper=True, **_OPTIONS)(function)


def routine(function: Callable[..., Any]) -> Any:
    """A larger step, which stays a function of its own."""
    return numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """An entry point from Python, compiled at its first call and cached."""
    dispatcher = numba.njit(**_OPTIONS)(function)
    if cache_folder():
        dispatcher._cache = _Cache(function)
    _KERNELS.add(dispatcher)
    return dispatcher


_KERNELS: set[Any] = set()


class _Announcer(numba.core.event.Listener):
    def on_start(self, event: Any) -> None:
        if event.data["dispatcher"] in _KERNELS:
            announce()

    def on_end(self, event: Any) -> None:
        pass


numba.core.event.register("numba:compile", _Announcer())
