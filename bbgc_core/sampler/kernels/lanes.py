"""Vectors of 16 numbers as a Numba type, so that a kernel works on 16 rows, or 16 regimes, at once.

The small factorisations of step A have loops too short for a compiler to vectorise. Running 16 of them side by side
fills the vector unit instead. LLVM splits the vectors to fit whatever the processor has.

Operators work lane by lane, and a scalar operand is repeated. Arrays are C-contiguous, float32 or int32, and are
addressed as if flat. Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16
_I32 = ir.IntType(32)
_Typed = tuple[Any, Callable[..., Any]]


class _Lanes(types.Type):
    def __init__(self, scalar: Any, element: ir.Type, suffix: str) -> None:
        self.scalar = scalar
        self.vector = ir.VectorType(element, LANES)
        self.suffix = f"v{LANES}{suffix}"
        super().__init__(name=f"Lanes({scalar})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.vector)


_FLOATS = _Lanes(types.float32, ir.FloatType(), "f32")
_INTS = _Lanes(types.int32, _I32, "i32")
_MASK = _Lanes(types.boolean, ir.IntType(1), "i1")
_OF_DTYPE = {types.float32: _FLOATS, types.int32: _INTS}


def _repeat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _I32(0))
    return builder.shuffle_vector(one, one, _INTS.vector(None))


def _as(context: Any, builder: Any, value: Any, given: Any, kind: _Lanes) -> Any:
    return value if given == kind else _repeat(builder, context.cast(builder, value, given, kind.scalar))


def _call(builder: Any, name: str, result: ir.Type, *args: Any) -> Any:
    shape = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, shape, name), args)


def _common(*given: Any) -> _Lanes | None:
    kinds = {kind for kind in given if isinstance(kind, _Lanes)}
    return kinds.pop() if len(kinds) == 1 else None


def _define(function: Any, emit: Callable[..., Any], compares: bool = False) -> None:
    @type_callable(function)
    def typing(_context: Any) -> Callable[..., Any]:
        def result(left: Any, right: Any) -> _Lanes | None:
            kind = _common(left, right)
            return _MASK if kind and compares else kind

        return result

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = _common(*signature.args)
        assert kind is not None
        return emit(
            builder, kind, *(_as(context, builder, *arg, kind) for arg in zip(args, signature.args, strict=True))
        )

    for operands in ((_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes)):
        lower_builtin(function, *operands)(lowering)


def _arithmetic(name: str) -> Callable[..., Any]:
    def emit(builder: Any, kind: _Lanes, left: Any, right: Any) -> Any:
        if kind == _FLOATS:
            return getattr(builder, f"f{name}")(left, right, flags=["contract"])
        return getattr(builder, name)(left, right)

    return emit


def _comparison(sign: str) -> Callable[..., Any]:
    return lambda builder, kind, *args: (builder.fcmp_ordered if kind == _FLOATS else builder.icmp_signed)(sign, *args)


for _function, _name in (
    *((operator.add, "add"), (operator.iadd, "add"), (operator.sub, "sub"), (operator.isub, "sub")),
    *((operator.mul, "mul"), (operator.imul, "mul"), (operator.truediv, "div")),
    *((operator.and_, "and_"), (operator.xor, "xor"), (operator.lshift, "shl"), (operator.rshift, "lshr")),
):
    _define(_function, _arithmetic(_name))
for _comparer, _name in ((operator.lt, "<"), (operator.gt, ">"), (operator.ge, ">=")):
    _define(_comparer, _comparison(_name), compares=True)


def _start(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, args[0]).data


def _slot(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    vectors = builder.bitcast(
        _start(context, builder, signature, args), _OF_DTYPE[signature.args[0].dtype].vector.as_pointer()
    )
    return builder.gep(vectors, [context.cast(builder, args[1], signature.args[1], types.intp)])


def _elements(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    start = _start(context, builder, signature, args)
    wide = ir.VectorType(ir.IntType(64), LANES)
    offsets = builder.shl(builder.sext(args[1], wide), wide([2] * LANES))
    addresses = builder.add(_repeat(builder, builder.ptrtoint(start, wide.element)), offsets)
    return builder.inttoptr(addresses, ir.VectorType(start.type, LANES))


@intrinsic
def get(_typing: Any, array: Any, slot: Any) -> _Typed:
    """Elements 16 * slot to 16 * slot + 15."""
    return _OF_DTYPE[array.dtype](array, slot), lambda *call: call[1].load(_slot(*call), align=4)


@intrinsic
def put(_typing: Any, array: Any, slot: Any, value: Any) -> _Typed:
    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _as(context, builder, args[2], value, _OF_DTYPE[array.dtype])
        builder.store(lanes, _slot(context, builder, signature, args), align=4)

    return types.void(array, slot, value), lowering


@intrinsic
def gather(_typing: Any, array: Any, index: Any) -> _Typed:
    """array[index], lane by lane."""
    kind = _OF_DTYPE[array.dtype]

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = _start(context, builder, signature, args)
        result = kind.vector(ir.Undefined)
        for lane in map(_I32, range(LANES)):
            element = builder.load(builder.gep(start, [builder.extract_element(args[1], lane)]))
            result = builder.insert_element(result, element, lane)
        return result

    return kind(array, index), lowering


@intrinsic
def scatter(_typing: Any, array: Any, index: Any, value: Any, mask: Any) -> _Typed:
    """array[index] = value, in the lanes of the mask."""
    kind = _OF_DTYPE[array.dtype]

    def lowering(context: Any, builder: Any, signature: Any, args: Any) -> None:
        lanes = _as(context, builder, args[2], value, kind)
        name = f"llvm.masked.scatter.{kind.suffix}.v{LANES}p0"
        _call(builder, name, ir.VoidType(), lanes, _elements(context, builder, signature, args), _I32(4), args[3])

    return types.void(array, index, value, mask), lowering


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, otherwise: Any) -> _Typed:
    kind = _common(chosen, otherwise) or _FLOATS

    def lowering(context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        options = _as(context, builder, args[1], chosen, kind), _as(context, builder, args[2], otherwise, kind)
        return builder.select(args[0], *options)

    return kind(mask, chosen, otherwise), lowering


@intrinsic
def floats(_typing: Any, value: Any) -> _Typed:
    """A scalar in every lane, or whole-number lanes as floats."""
    if value == _INTS:
        return _FLOATS(value), lambda _context, builder, _signature, args: builder.sitofp(args[0], _FLOATS.vector)
    return _FLOATS(value), lambda context, builder, _signature, args: _as(context, builder, args[0], value, _FLOATS)


@intrinsic
def truncate(_typing: Any, value: Any) -> _Typed:
    return _INTS(value), lambda _context, builder, _signature, args: builder.fptosi(args[0], _INTS.vector)


@intrinsic
def reinterpret(_typing: Any, value: Any) -> _Typed:
    """The bits of floats as whole numbers, or the reverse."""
    kind = _INTS if value == _FLOATS else _FLOATS
    return kind(value), lambda _context, builder, _signature, args: builder.bitcast(args[0], kind.vector)


@intrinsic
def lane_numbers(_typing: Any) -> _Typed:
    return _INTS(), lambda *_: _INTS.vector(list(range(LANES)))


@intrinsic
def sqrt(_typing: Any, value: Any) -> _Typed:
    name = f"llvm.sqrt.{_FLOATS.suffix}"
    return _FLOATS(value), lambda _context, builder, _signature, args: _call(builder, name, _FLOATS.vector, args[0])


def _fold(builder: Any, lanes: Any, combine: Callable[[Any, Any], Any]) -> Any:
    for step in (8, 4, 2, 1):
        partners = _INTS.vector([lane ^ step for lane in range(LANES)])
        lanes = combine(lanes, builder.shuffle_vector(lanes, lanes, partners))
    return builder.extract_element(lanes, _I32(0))


@intrinsic
def total(_typing: Any, value: Any) -> _Typed:
    return types.float32(value), lambda _context, builder, _signature, args: _fold(builder, args[0], builder.fadd)


@intrinsic
def largest(_typing: Any, value: Any) -> _Typed:
    def lowering(_context: Any, builder: Any, _signature: Any, args: Any) -> Any:
        return _fold(builder, args[0], lambda a, b: builder.select(builder.fcmp_ordered(">", a, b), a, b))

    return types.float32(value), lowering


# In annotations: 16 floats, or 16 whole numbers.
Floats = Any
Ints = Any
