"""Eight numbers as one value inside a kernel, for loops too short or too tangled for the compiler to vectorise.

    total = spread(0.0)
    total = total + load(table, row, first) * 2.0     # columns first to first + 7
    store(table, row, first, total)

Each lane gives exactly what the same arithmetic on one number would. Rows are `padded` to whole lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


class _LanesType(types.Type):  # type: ignore[misc]
    pass


_lanes = _LanesType("Lanes")
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _repeat(builder: Any, value: Any) -> Any:
    one = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, _INDEX(0))
    return builder.shuffle_vector(one, one, ir.VectorType(_INDEX, LANES)(None))


def padded(columns: int) -> int:
    return -(-columns // LANES) * LANES


def _address(context: Any, builder: Any, kind: Any, arguments: Any) -> Any:
    table, row, first = context.make_array(kind)(context, builder, arguments[0]), arguments[1], arguments[2]
    columns = cgutils.unpack_tuple(builder, table.shape)[1]
    start = builder.gep(table.data, [builder.add(builder.mul(row, columns), first)])
    return builder.bitcast(start, _VECTOR.as_pointer())


def _is_table(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.ndim, kind.layout, kind.dtype) == (2, "C", types.float64)


def _spread(typing: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, signature, arguments: _repeat(builder, arguments[0])


def _load(typing: Any, table: Any, row: Any, first: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, table, arguments), align=8)

    return (_lanes(table, types.intp, types.intp), generate) if _is_table(table) else None


def _store(typing: Any, table: Any, row: Any, first: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[3], _address(context, builder, table, arguments), align=8)
        return context.get_dummy_value()

    return (types.none(table, types.intp, types.intp, _lanes), generate) if _is_table(table) else None


def _prefetch(typing: Any, table: Any, row: Any, first: Any) -> Any:
    """Start bringing these lanes into the cache. The row may lie beyond the table."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        given = [_address(context, builder, table, arguments), _INDEX(0), _INDEX(2), _INDEX(1)]
        kind = ir.FunctionType(ir.VoidType(), [argument.type for argument in given])
        builder.call(cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0"), given)
        return context.get_dummy_value()

    return (types.none(table, types.intp, types.intp), generate) if _is_table(table) else None


spread, load, store, prefetch = map(intrinsic, (_spread, _load, _store, _prefetch))


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    """Between lanes and lanes, or lanes and a number on their right."""

    def typed(typing: Any, left: Any, right: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return getattr(builder, instruction)(
                arguments[0], arguments[1] if right == _lanes else _repeat(builder, arguments[1])
            )

        return _lanes(left, right), generate

    apply = intrinsic(typed)

    def choose(left, right):  # type: ignore[no-untyped-def]  # numba compares this signature with the lambda's.
        return (lambda left, right: apply(left, right)) if left == _lanes and right in (_lanes, types.float64) else None

    overload(operation)(choose)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")
