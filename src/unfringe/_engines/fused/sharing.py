"""`for job in jobs(counter, count)`: a loop whose turns go to whichever thread asks first.

`counter` holds the next job, the number of threads that are inside the loop, and the number that
were started. A kernel gets one counter for each of its loops.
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

LOOPS = 3  # in a kernel, at most


class _Jobs(types.SimpleIteratorType):
    pass


_INT = ir.IntType(64)
JOBS = _Jobs("Jobs", types.int64)


@register_model(_Jobs)
class _JobsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("counter", types.CPointer(types.int64)), ("count", types.int64)]
        super().__init__(manager, kind, members)


def _add(builder: Any, counter: Any, entry: int, amount: int) -> Any:
    """Add atomically, and return the value before."""
    place = builder.gep(counter, [_INT(entry)])
    return builder.atomic_rmw("add", place, _INT(amount), "seq_cst")


@intrinsic
def jobs(typing: Any, counter: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(counter)(context, builder, values[0]).data
        _add(builder, start, 1, 1)
        return cgutils.make_anonymous_struct(builder, [start, values[1]])

    return JOBS(counter, types.int64), generate


@lower_builtin("iternext", _Jobs)
@iternext_impl(RefType.UNTRACKED)
def _next_job(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    counter, count = (builder.extract_value(values[0], member) for member in (0, 1))
    job = _add(builder, counter, 0, 1)
    is_left = builder.icmp_signed("<", job, count)
    with builder.if_then(builder.not_(is_left)):
        _add(builder, counter, 1, -1)
    result.set_valid(is_left)
    result.yield_(job)


@intrinsic
def _peek(typing: Any, counter: Any, entry: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(counter)(context, builder, values[0]).data
        return builder.load_atomic(builder.gep(start, [values[1]]), "acquire", 8)

    return types.int64(counter, types.int64), generate


_let_others_run = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.int32()
)


@inline
def wait_for(counter: np.ndarray) -> None:
    """Until the other threads have left a loop too. Sleeping and waking costs more than a job."""
    spins = 0
    while _peek(counter, 1):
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
        if _peek(counters[LOOPS], 0):
            break


@inline
def likely_next(counter: np.ndarray, job: int) -> int:
    return job + counter[2]
