"""Vector registers for Numba: LANES real or complex float32 numbers, and what can be done to them.

Operators work between any two of real lanes, complex lanes and scalars. Everything lowers to
portable LLVM vector code, which is split up on a CPU with narrower registers.

Memory is float32, but an array of uint16 stands for float16, which Numba lacks. Loads and stores
convert it.
"""

import functools
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import binding, ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = config.CPU_FEATURES
if _FEATURES is None:
    _FEATURES = codegen.get_host_cpu_features()  # empty if LLVM cannot tell, as on Apple's ARM

LANES = 16 if "+avx512f" in _FEATURES else 8
CONVERTS_HALVES = "+f16c" in _FEATURES or binding.get_process_triple().startswith(
    ("aarch64", "arm64")
)
POINT = 2 * LANES  # the floats in one entry of a tile

Real = Any  # in annotations: real lanes
Complex = Any  # complex lanes

_INT = ir.IntType(32)
_VECTOR = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INT, LANES)
_HALVES = ir.VectorType(ir.HalfType(), LANES)
_PAIR = ir.ArrayType(_VECTOR, 2)
_FUSE = ("contract",)  # allow fused multiply-add, but no reordering


class _Lanes(types.Type):
    pass


REAL, COMPLEX = _Lanes("RealLanes"), _Lanes("ComplexLanes")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR if kind == REAL else _PAIR)


def primitive(result: Any) -> Callable[[Callable[..., Any]], Any]:
    """Turn `emit(builder, *arguments)` into a function that kernels can call.

    `result` is the type that it returns. None stands for the type of its first argument.
    """

    def register(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            pairs = zip(signature.args, values, strict=True)
            value = emit(builder, *(_plain(context, builder, *pair) for pair in pairs))
            return context.get_dummy_value() if value is None else value

        def typer(context: Any, *kinds: Any) -> Any:
            arguments = [types.unliteral(kind) for kind in kinds]
            return (kinds[0] if result is None else result)(*arguments), generate

        return intrinsic(functools.wraps(emit)(typer))

    return register


def _plain(context: Any, builder: Any, kind: Any, value: Any) -> Any:
    """Reduce an array to its first address, an integer to 64 bits, and a float to lanes."""
    if isinstance(kind, types.Array):
        return context.make_array(kind)(context, builder, value).data
    if isinstance(kind, types.Integer):
        return context.cast(builder, value, kind, types.int64)
    if isinstance(kind, types.Float):
        return _parts(context, builder, kind, value)[0]
    return value


def _shuffle(builder: Any, a: Any, b: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(_INTEGERS, order))


def _broadcast(builder: Any, scalar: Any) -> Any:
    first = builder.insert_element(ir.Constant(_VECTOR, None), scalar, _INT(0))
    return _shuffle(builder, first, first, [0] * LANES)


def _parts(context: Any, builder: Any, kind: Any, value: Any) -> list[Any]:
    """The real part of an operand as a vector, and its imaginary part if it has one."""
    if kind == REAL:
        return [value]
    if kind == COMPLEX:
        return [builder.extract_value(value, part) for part in (0, 1)]
    if isinstance(kind, types.Complex):
        value = context.cast(builder, value, kind, types.complex64)
        return [_broadcast(builder, builder.extract_value(value, part)) for part in (0, 1)]
    return [_broadcast(builder, context.cast(builder, value, kind, types.float32))]


def _join(builder: Any, parts: list[Any]) -> Any:
    return parts[0] if len(parts) == 1 else cgutils.pack_array(builder, parts)


def _address(builder: Any, memory: Any, at: Any, skip: int = 0) -> Any:
    """`memory` is an array's first address, as a pointer or, for float32, as an integer."""
    if isinstance(memory.type, ir.IntType):
        memory = builder.inttoptr(memory, ir.FloatType().as_pointer())
    kind = _HALVES if memory.type.pointee == ir.IntType(16) else _VECTOR
    element = builder.gep(memory, [builder.add(at, at.type(skip))])
    return builder.bitcast(element, kind.as_pointer())


def _read(builder: Any, address: Any) -> Any:
    value = builder.load(address, align=2)
    return value if value.type == _VECTOR else builder.fpext(value, _VECTOR)


def _write(builder: Any, address: Any, value: Any) -> None:
    kind = address.type.pointee
    builder.store(value if kind == _VECTOR else builder.fptrunc(value, kind), address, align=2)


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)


# Arithmetic


def _partwise(instruction: str) -> Callable[..., list[Any]]:
    def emit(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
        return [getattr(builder, instruction)(x, y, flags=_FUSE) for x, y in zip(a, b, strict=True)]

    return emit


def _multiply(builder: Any, a: list[Any], b: list[Any]) -> list[Any]:
    terms = [builder.fmul(x, y, flags=_FUSE) for x in a for y in b]
    if len(terms) < 4:
        return terms
    return [builder.fsub(*terms[::3], flags=_FUSE), builder.fadd(*terms[1:3], flags=_FUSE)]


def _define_operator(operators: list[Any], emit: Callable[..., list[Any]]) -> None:
    def result(a: Any, b: Any) -> Any:
        if not isinstance(a, _Lanes) and not isinstance(b, _Lanes):
            return None
        return (
            COMPLEX if any(k == COMPLEX or isinstance(k, types.Complex) for k in (a, b)) else REAL
        )

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_parts(context, builder, *x) for x in zip(signature.args, values, strict=True))
        return _join(builder, emit(builder, a, b))

    for function in operators:
        type_callable(function)(lambda context: result)
        for kinds in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
            lower_builtin(function, *kinds)(generate)


_define_operator([operator.add, operator.iadd], _partwise("fadd"))
_define_operator([operator.sub, operator.isub], _partwise("fsub"))
_define_operator([operator.mul, operator.imul], _multiply)
_define_operator([operator.truediv], _partwise("fdiv"))


@primitive(REAL)
def splat(builder: Any, value: Any) -> Any:
    return value


@primitive(COMPLEX)
def pair(builder: Any, real: Any, imaginary: Any) -> Any:
    return _join(builder, [real, imaginary])


@primitive(REAL)
def re(builder: Any, z: Any) -> Any:
    return builder.extract_value(z, 0)


@primitive(REAL)
def im(builder: Any, z: Any) -> Any:
    return builder.extract_value(z, 1)


@primitive(COMPLEX)
def conj(builder: Any, z: Any) -> Any:
    return builder.insert_value(z, builder.fneg(builder.extract_value(z, 1)), 1)


@primitive(COMPLEX)
def times_i(builder: Any, z: Any) -> Any:
    return _join(builder, [builder.fneg(builder.extract_value(z, 1)), builder.extract_value(z, 0)])


@primitive(REAL)
def sqrt(builder: Any, x: Any) -> Any:
    return _call(builder, f"llvm.sqrt.v{LANES}f32", _VECTOR, x)


@primitive(REAL)
def if_less(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)


@primitive(REAL)
def unless_zero(builder: Any, condition: Any, value: Any) -> Any:
    """`value` where `condition` is not zero, and zero elsewhere."""
    zero = ir.Constant(_VECTOR, None)
    return builder.select(builder.fcmp_unordered("!=", condition, zero), value, zero)


@primitive(REAL)
def power_of_two(builder: Any, whole: Any) -> Any:
    biased = builder.add(builder.fptosi(whole, _INTEGERS), ir.Constant(_INTEGERS, [127] * LANES))
    return builder.bitcast(builder.shl(biased, ir.Constant(_INTEGERS, [23] * LANES)), _VECTOR)


@primitive(REAL)
def rough_inverse_root(builder: Any, x: Any) -> Any:
    """1/√x within 3.5 %, from halving and negating the exponent in its bits."""
    half = builder.lshr(builder.bitcast(x, _INTEGERS), ir.Constant(_INTEGERS, [1] * LANES))
    return builder.bitcast(builder.sub(ir.Constant(_INTEGERS, [0x5F375A86] * LANES), half), _VECTOR)


@primitive(types.float64)
def total(builder: Any, x: Any) -> Any:
    """The sum over the lanes, in float64."""
    wide = builder.fpext(x, ir.VectorType(ir.DoubleType(), LANES))
    terms = [builder.extract_element(wide, _INT(lane)) for lane in range(LANES)]
    while len(terms) > 1:
        terms = [builder.fadd(a, b) for a, b in zip(terms[::2], terms[1::2], strict=True)]
    return terms[0]


# Memory. Offsets count floats.


@primitive(types.int64)
def address_of(builder: Any, array: Any, at: Any) -> Any:
    return builder.ptrtoint(builder.gep(array, [at]), ir.IntType(64))


@primitive(REAL)
def load(builder: Any, memory: Any, at: Any) -> Any:
    return _read(builder, _address(builder, memory, at))


def _load_point(builder: Any, tile: Any, at: Any) -> Any:
    """Load an entry of a tile."""
    return _join(builder, [_read(builder, _address(builder, tile, at, k)) for k in (0, LANES)])


def _store(builder: Any, memory: Any, at: Any, value: Any) -> None:
    """Store real lanes, or complex ones as an entry of a tile."""
    parts = [value] if value.type == _VECTOR else cgutils.unpack_tuple(builder, value, 2)
    for k, part in enumerate(parts):
        _write(builder, _address(builder, memory, at, k * LANES), part)


load_point, store = primitive(COMPLEX)(_load_point), primitive(types.void)(_store)


@primitive(types.void)
def prefetch(builder: Any, address: Any) -> None:
    """Ask for a cache line ahead of its use. The address need not be valid."""
    line = builder.inttoptr(address, ir.IntType(8).as_pointer())
    _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(2), _INT(1))


@primitive(types.void)
def transpose(
    builder: Any, target: Any, to: Any, to_step: Any, source: Any, at: Any, at_step: Any
) -> None:
    """Copy a square of LANES × LANES floats, turned over its diagonal. May work in place."""

    def line(memory: Any, start: Any, step: Any, k: int) -> Any:
        return _address(builder, memory, builder.add(start, builder.mul(step, step.type(k))))

    rows = [_read(builder, line(source, at, at_step, k)) for k in range(LANES)]
    size = LANES // 2
    while size:  # exchange the off-diagonal blocks of each size
        upper = [k + LANES - size if k & size else k for k in range(LANES)]
        lower = [k + LANES if k & size else k + size for k in range(LANES)]
        for k in (k for k in range(LANES) if not k & size):
            both = rows[k], rows[k + size]
            rows[k], rows[k + size] = (
                _shuffle(builder, *both, upper),
                _shuffle(builder, *both, lower),
            )
        size //= 2
    for k, row in enumerate(rows):
        _write(builder, line(target, to, to_step, k), row)


# Straight-line code


class Value:
    """Complex lanes at compile time. Arithmetic on them emits instructions."""

    def __init__(self, builder: Any, parts: list[Any]) -> None:
        self._builder, self._parts = builder, parts

    @classmethod
    def load(cls, builder: Any, tile: Any, at: Any) -> "Value":
        return cls(builder, cgutils.unpack_tuple(builder, _load_point(builder, tile, at)))

    @classmethod
    def spread(cls, builder: Any, numbers: Any, at: Any, skip: int) -> "Value":
        """Entry `at + skip` of a complex64 array, in every lane."""
        floats = builder.bitcast(builder.gep(numbers, [at]), ir.FloatType().as_pointer())
        parts = (builder.load(builder.gep(floats, [_INT(2 * skip + k)])) for k in (0, 1))
        return cls(builder, [_broadcast(builder, part) for part in parts])

    def store(self, tile: Any, at: Any) -> None:
        _store(self._builder, tile, at, _join(self._builder, self._parts))

    def swapped(self) -> "Value":
        return Value(self._builder, self._parts[::-1])

    def times_i(self) -> "Value":
        return Value(self._builder, [self._builder.fneg(self._parts[1]), self._parts[0]])

    def __add__(self, other: "Value") -> "Value":
        return Value(self._builder, _partwise("fadd")(self._builder, self._parts, other._parts))

    def __sub__(self, other: "Value") -> "Value":
        return Value(self._builder, _partwise("fsub")(self._builder, self._parts, other._parts))

    def __mul__(self, other: "Value | complex") -> "Value":
        if isinstance(other, Value):
            parts = other._parts
        else:
            numbers = [other.real, other.imag][: 1 + isinstance(other, complex)]
            parts = [ir.Constant(_VECTOR, [number] * LANES) for number in numbers]
        return Value(self._builder, _multiply(self._builder, self._parts, parts))
