"""A value of four floats that stays in a vector register, with ``+`` and ``*``.

Positions count from the start of a contiguous array of any shape, and are not checked.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4

Lanes = Any

_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_MASK = ir.VectorType(ir.IntType(32), LANES)
_FAST = ("contract",)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__("Lanes")


_TYPE = _LanesType()
register_model(_LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _define(operation: Any, instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _TYPE if a == b == _TYPE else None)
    lower_builtin(operation, _TYPE, _TYPE)(
        lambda _, builder, __, values: getattr(builder, instruction)(*values, flags=_FAST)
    )


for _operation in (operator.add, operator.iadd):
    _define(_operation, "fadd")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]]), _VECTOR.as_pointer())


def _holds_floats(array: Any) -> bool:
    return bool(array.layout == "C" and array.dtype == types.float64)


def _load(typing: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return (_TYPE(array, types.intp), generate) if _holds_floats(array) else None


def _store(typing: Any, array: Any, position: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return (types.none(array, types.intp, _TYPE), generate) if _holds_floats(array) else None


def _in_first(builder: Any, value: Any) -> Any:
    return builder.insert_element(_VECTOR([0.0] * LANES), value, ir.IntType(32)(0))


def _first(typing: Any, value: Any) -> Any:
    return _TYPE(types.float64), lambda _, builder, __, values: _in_first(builder, values[0])


def _splat(typing: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _in_first(builder, values[0])
        return builder.shuffle_vector(lanes, lanes, _MASK([0] * LANES))

    return _TYPE(types.float64), generate


def _shifted(typing: Any, before: Any, lanes: Any) -> Any:
    mask = _MASK(list(range(LANES - 1, 2 * LANES - 1)))
    return _TYPE(_TYPE, _TYPE), lambda _, builder, __, values: builder.shuffle_vector(*values, mask)


def _total(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = values[0]
        for mask in ([2, 3, 0, 1], [1, 0, 3, 2]):
            lanes = builder.fadd(lanes, builder.shuffle_vector(lanes, lanes, _MASK(mask)))
        return builder.extract_element(lanes, ir.IntType(32)(0))

    return types.float64(_TYPE), generate


load = intrinsic(_load)
"""``load(array, position)``"""
store = intrinsic(_store)
"""``store(array, position, lanes)``"""
splat = intrinsic(_splat)
"""``splat(value)`` has `value` in every lane."""
first_lane = intrinsic(_first)
"""``first_lane(value)`` has `value` in lane 0, and 0 in the others."""
shifted = intrinsic(_shifted)
"""``shifted(before, lanes)`` is the last lane of `before`, then all but the last of `lanes`."""
lane_sum = intrinsic(_total)
"""``lane_sum(lanes)``"""
