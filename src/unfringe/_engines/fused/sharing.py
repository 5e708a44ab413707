"""`for job in jobs(counter, count)`: a loop whose turns go to whichever thread asks first."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import RefType, iternext_impl
from numba.extending import intrinsic, lower_builtin, models, register_model


class _Jobs(types.SimpleIteratorType):
    pass


JOBS = _Jobs("Jobs", types.int64)


@register_model(_Jobs)
class _JobsModel(models.StructModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        members = [("counter", types.CPointer(types.int64)), ("count", types.int64)]
        super().__init__(manager, kind, members)


@intrinsic
def jobs(typing: Any, counter: Any, count: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(counter)(context, builder, values[0]).data
        return cgutils.make_anonymous_struct(builder, [start, values[1]])

    return JOBS(counter, types.int64), generate


@lower_builtin("iternext", _Jobs)
@iternext_impl(RefType.UNTRACKED)
def _next_job(context: Any, builder: Any, signature: Any, values: Any, result: Any) -> None:
    counter, count = (builder.extract_value(values[0], member) for member in (0, 1))
    job = builder.atomic_rmw("add", counter, ir.IntType(64)(1), "monotonic")
    result.set_valid(builder.icmp_signed("<", job, count))
    result.yield_(job)
