"""Compiling every kernel ahead of its use, once for all processes on a machine.

That happens in processes of their own, two at a time. They share the work, and the compiler's
memory goes with them. Should they fail, each kernel still compiles at its first call.
"""

import contextlib
import functools
import subprocess
import sys

import numpy as np

from ..._system.locks import file_lock
from ..._system.machine import start_python
from ..protocol import Box, WaveModel
from . import compiling
from .engine import FusedEngine
from .misfit import LARGE
from .real_fft import RealFFT
from .weighted_sums import Taps, resample_into

LOCK_TIMEOUT = 300.0  # seconds: far more than compiling takes, so the holder must be suspended


def _misfits() -> None:
    engine = FusedEngine()
    for rows in (16, LARGE // 16):  # in float32, and in float16
        x, flat = engine.zeros((1, rows, 16)), np.ones((1, rows), complex)
        misfit = engine.misfit(WaveModel(np.array([[1j]]), flat, flat[:, :16]))
        misfit.load(x, None, half_precision=True)
        misfit(x, None)


def _others() -> None:
    engine, shape, box = FusedEngine(), (16, 16), Box((0,), (1,))
    x, out = engine.zeros((1, *shape)), engine.zeros((1, *shape))
    engine.fourier_map(np.ones((1, 1, 9, 9)), shape, shape)(x, out)
    engine.combine(out, [(1, x)])
    engine.dots([x], [x])
    engine.penalties(x, out, [0.0] * len(x), None, 1, 1)
    steps = engine.steps(box, x.shape)
    steps.remember(x, x, [out], out)
    steps.before_filter(out, x, x, [], 0.0)
    steps.after_filter(out, x, x, [], 0.0, 0.0)
    steps.move(out, x, x, [])
    steps.split(x, x, [x, x], [out, out], 0)
    taps = Taps(np.zeros((16, 1), np.int64), np.ones((16, 1), np.float32))
    resample_into(out[0], x[0], taps, taps)
    RealFFT(shape)(x[0])


PARTS = {"misfits": _misfits, "others": _others}


@functools.cache
def load_kernels() -> None:
    """Whoever comes second waits for the first, and only loads. Without locks, both compile."""
    if (folder := compiling.cache_folder()) is None or (folder / "complete").exists():
        return
    with contextlib.suppress(OSError), file_lock(folder / "lock", LOCK_TIMEOUT):
        if (folder / "complete").exists():
            return
        compiling.announce()
        quiet = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.DEVNULL)
        with contextlib.ExitStack() as stack:
            parts = [
                stack.enter_context(start_python(__name__, n, variables={}, **quiet)) for n in PARTS
            ]
            for part in parts:
                stack.callback(part.kill)
            if all(part.wait() == 0 for part in parts):
                (folder / "complete").touch()


if __name__ == "__main__":
    PARTS[sys.argv[1]]()
