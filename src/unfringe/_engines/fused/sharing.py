"""`for job in jobs(counter, count)`: a loop whose turns are shared among threads.

Each thread begins with its own stretch of the jobs, so that from one kernel to the next it finds
the same rows in its cache. It then helps the others with theirs. A kernel gets one counter for each
of its loops. A thread's counter is a cache line, of which all zeros stand for a lone thread.
"""

import sys
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .compiling import inline
from .simd import address_of

LOOPS = 3  # in a kernel, at most
# A counter's entries: the jobs taken from this thread's stretch, whether the thread is in the loop,
# its number, that of the other threads, and the bytes from its counter to the next thread's.
TAKEN, INSIDE, THREAD, OTHERS, STRIDE = range(5)


class _Jobs(types.SimpleIteratorType):
    pass


_INT = ir.IntType(64)
JOBS = _Jobs("Jobs", types.int64)


@register_model(_Jobs)
class _JobsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("counter", types.int64), ("count", types.int64)]
        super().__init__(manager, kind, members)


def _entry(builder: Any, counter: Any, entry: Any) -> Any:
    return builder.gep(builder.inttoptr(counter, _INT.as_pointer()), [entry])


@intrinsic
def _add(typing: Any, counter: Any, entry: Any, amount: Any) -> Any:
    """Add atomically, and return the value before. Counters are addresses from here on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.atomic_rmw("add", _entry(builder, *values[:2]), values[2], "seq_cst")

    return types.int64(types.int64, types.int64, types.int64), generate


@intrinsic
def _peek(typing: Any, counter: Any, entry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load_atomic(_entry(builder, *values), "seq_cst", 8)

    return types.int64(types.int64, types.int64), generate


@inline
def _of_thread(counter: int, thread: int) -> int:
    return counter + (thread - _peek(counter, THREAD)) * _peek(counter, STRIDE)


@inline
def _claim(counter: int, count: int) -> int:
    """The next job, or else −1, with which the thread leaves the loop."""
    threads = _peek(counter, OTHERS) + 1
    for turn in range(threads):
        thread = (_peek(counter, THREAD) + turn) % threads
        other, first = _of_thread(counter, thread), count * thread // threads
        size = count * (thread + 1) // threads - first
        taken = _add(other, TAKEN, 1) if _peek(other, TAKEN) < size else size
        if taken < size:
            return first + taken
    _add(counter, INSIDE, -1)
    return -1


@intrinsic
def jobs(typing: Any, counter: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = builder.ptrtoint(
            context.make_array(counter)(context, builder, values[0]).data, _INT
        )
        builder.atomic_rmw("add", _entry(builder, start, _INT(INSIDE)), _INT(1), "seq_cst")
        return cgutils.make_anonymous_struct(builder, [start, values[1]])

    return JOBS(counter, types.int64), generate


@lower_builtin("iternext", _Jobs)
@iternext_impl(RefType.UNTRACKED)
def _next_job(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    members = [builder.extract_value(values[0], member) for member in (0, 1)]
    claim = context.typing_context.resolve_value_type(_claim)
    kinds = context.typing_context.resolve_function_type(claim, (types.int64,) * 2, {})
    job = context.get_function(claim, kinds)(builder, members)
    result.set_valid(builder.icmp_signed(">=", job, _INT(0)))
    result.yield_(job)


_let_others_run = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@inline
def wait_for(counter: np.ndarray) -> None:
    """Until the other threads have left a loop too. Sleeping and waking costs more than a job."""
    spins = 0
    for thread in range(counter[OTHERS] + 1):
        while _peek(_of_thread(address_of(counter, 0), thread), INSIDE):
            spins += 1
            if spins > 200_000:
                _let_others_run()


@inline
def finish(counters: np.ndarray, loop: int) -> None:
    """End a kernel whose last loop was number `loop`.

    A helper also sees the next kernel's first counter, and lingers until that starts, for a third
    of a millisecond at most. It then finds the interpreter's lock free, and need not be woken.
    """
    wait_for(counters[loop])
    for _ in range(500_000 if len(counters) > LOOPS else 0):
        if _peek(_of_thread(address_of(counters[LOOPS], 0), 0), INSIDE):
            break
