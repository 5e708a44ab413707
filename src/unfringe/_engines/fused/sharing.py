"""`for job in jobs(counter, count)`: a loop whose turns go to whichever thread asks first.

`counter` holds the next job, and the number of threads that are inside the loop.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model

from .compiling import kernel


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
def _threads_inside(typing: Any, counter: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(counter)(context, builder, values[0]).data
        return builder.load_atomic(builder.gep(start, [_INT(1)]), "acquire", 8)

    return types.int64(counter), generate


@kernel
def others_finish(counter: np.ndarray) -> bool:
    """Spin for about a millisecond at most. Sleeping and being woken costs more than a job."""
    spins = 0
    while _threads_inside(counter) and spins < 2_000_000:
        spins += 1
    return not _threads_inside(counter)
