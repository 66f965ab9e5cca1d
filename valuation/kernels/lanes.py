"""Values of several floats that stay in vector registers, with ``+``, ``-``, ``*`` and ``/``.

A plain number on either side stands for itself in every lane. Arrays must be contiguous.
"""

from __future__ import annotations

import operator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 4
"""For short rows, such as the states."""
LIVES = 8
"""Lives are projected this many at a time, one in each lane."""
BLOCK = 16
"""A pool's layers are taken this many at a time."""

Lanes = Any


class _Vector(types.Type):  # type: ignore[misc]
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


def _machine_type(width: int) -> Any:
    return ir.VectorType(ir.DoubleType(), width)


register_model(_Vector)(
    lambda manager, kind: models.PrimitiveModel(manager, kind, _machine_type(kind.width))
)


def _spread(builder: Any, value: Any, width: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    first = builder.insert_element(_machine_type(width)(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))


def _define(instruction: str, *operations: Any) -> None:
    def result(a: Any, b: Any) -> Any:
        kinds = {a, b} - {types.float64}
        return kinds.pop() if len(kinds) == 1 and isinstance(next(iter(kinds)), _Vector) else None

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sides = (_spread(builder, value, signature.return_type.width) for value in values)
        return getattr(builder, instruction)(*sides, flags=("contract",))

    for operation in operations:
        type_callable(operation)(lambda _: result)
        for sides in ((_Vector, _Vector), (_Vector, types.float64), (types.float64, _Vector)):
            lower_builtin(operation, *sides)(generate)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


def _address(context: Any, builder: Any, signature: Any, values: Any, width: int, step: int) -> Any:
    """Of the vector at an index to all axes but the last, or `step` floats times one number."""
    (kind, index), array = signature.args[:2], values[0]
    array = context.make_array(kind)(context, builder, array)
    if isinstance(index, types.BaseTuple):
        shape = cgutils.unpack_tuple(builder, array.shape)
        position = context.get_constant(types.intp, 0)
        for axis, value in enumerate(cgutils.unpack_tuple(builder, values[1])):
            value = context.cast(builder, value, index[axis], types.intp)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, value, shape[axis], axis)
            position = builder.add(builder.mul(position, shape[axis]), value)
    else:
        position = context.cast(builder, values[1], index, types.intp)
    position = builder.mul(position, position.type(step))
    if context.enable_boundscheck:
        last = builder.add(position, position.type(width - 1))
        cgutils.do_boundscheck(context, builder, last, array.nitems)
    return builder.bitcast(builder.gep(array.data, [position]), _machine_type(width).as_pointer())


def _fits(array: Any, index: Any) -> bool:
    indexed = not isinstance(index, types.BaseTuple) or len(index) == array.ndim - 1
    return bool(array.layout == "C" and array.dtype == types.float64 and indexed)


def _reader(width: int, step: int) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values, width, step), align=8)

    def read(typing: Any, array: Any, index: Any) -> Any:
        return (_Vector(width)(array, index), generate) if _fits(array, index) else None

    return intrinsic(read)


def _writer(width: int, step: int, adding: bool = False) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values, width, step)
        value = _spread(builder, values[2], width)
        if adding:
            value = builder.fadd(builder.load(address, align=8), value, flags=("contract",))
        builder.store(value, address, align=8)

    def write(typing: Any, array: Any, index: Any, value: Any) -> Any:
        fits = _fits(array, index) and value in (_Vector(width), types.float64)
        return (types.none(array, index, value), generate) if fits else None

    return intrinsic(write)


def _pack(typing: Any, numbers: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lanes = _machine_type(len(numbers))(None)
        for lane, number in enumerate(cgutils.unpack_tuple(builder, values[0])):
            lanes = builder.insert_element(lanes, number, ir.IntType(32)(lane))
        return lanes

    return _Vector(len(numbers))(types.UniTuple(types.float64, len(numbers))), generate


def _unpack(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        places = map(ir.IntType(32), range(lanes.width))
        numbers = [builder.extract_element(values[0], place) for place in places]
        return context.make_tuple(builder, signature.return_type, numbers)

    return types.UniTuple(types.float64, lanes.width)(lanes), generate


def _filler(width: int) -> Any:
    def fill(typing: Any, value: Any) -> Any:
        signature = _Vector(width)(types.float64)
        return signature, lambda _, builder, __, values: _spread(builder, values[0], width)

    return intrinsic(fill)


def _lane_sum(typing: Any, lanes: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, width = values[0], lanes.width
        mask = ir.VectorType(ir.IntType(32), width)
        for bit in reversed(range(width.bit_length() - 1)):
            swapped = mask([lane ^ 1 << bit for lane in range(width)])
            sums = builder.fadd(sums, builder.shuffle_vector(sums, sums, swapped))
        return builder.extract_element(sums, ir.IntType(32)(0))

    return types.float64(lanes), generate


def _rolled(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
        builder.call(nothing, [], attrs=("convergent", "nounwind"))

    return types.none(), generate


def _compact(typing: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.function.attributes.add("optsize")
        builder.function.attributes.add("noinline")

    return types.none(), generate


compact = intrinsic(_compact)
"""``compact()`` in a routine has it compiled for size, which takes far less time."""
lane_sum = intrinsic(_lane_sum)
rolled = intrinsic(_rolled)
"""``rolled()`` in a loop stops the compiler unrolling it, which only slows a short loop down."""

load, store, splat = _reader(LANES, 1), _writer(LANES, 1), _filler(LANES)
"""``load(array, position)`` and ``store(array, position, value)`` count floats from the start of an
array of any shape. ``splat(number)`` has that number in every lane."""

pack, unpack = intrinsic(_pack), intrinsic(_unpack)
"""From a tuple of floats to a vector, and back."""

get, put, add = _reader(LIVES, LIVES), _writer(LIVES, LIVES), _writer(LIVES, LIVES, adding=True)
"""For arrays whose last axis is `LIVES`: ``get(array, index)``, ``put(array, index, value)`` and
``add(array, index, value)``. The index is a tuple for the other axes, or counts from the start."""
every = _filler(LIVES)
"""``every(number)`` has that number for every life."""

load_block, store_block, splat_block = _reader(BLOCK, 1), _writer(BLOCK, 1), _filler(BLOCK)
"""As `load`, `store` and `splat`."""
