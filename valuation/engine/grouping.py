"""Columns with a value for each policy, or one for all of them, and their distinct rows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from valuation.kernels.grouping import number_rows, rank_by_code
from valuation.kernels.layout import Array

Rows = Array | slice
"""Positions in the book. The slice is all of it, which spares a copy of every column."""

_FIRST_CAPACITY = 8_000


def at(values: Array, rows: Rows) -> Array:
    """Some policies' values of a column."""
    if not values.ndim:
        return values
    return values[rows] if isinstance(rows, slice) else np.asarray(values.take(rows))


def among(rows: Rows, positions: Array) -> Array:
    """The rows at these positions among `rows`."""
    return positions if isinstance(rows, slice) else rows[positions]


def compact(values: Array | float) -> Array:
    """One number in place of many, if they are all the same."""
    array = np.asarray(values)
    if not array.ndim or not array.size:
        return array
    if not array.strides[0] or ((array[:64] == array[0]).all() and (array == array[0]).all()):
        return np.asarray(array[0])
    return array


def ranges(first: Array, last: Array) -> Array:
    """All the integers of each range, in turn."""
    if len(first) and (first[1:] == last[:-1]).all():
        return np.arange(first[0], last[-1])
    counts = last - first
    return np.asarray(np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum()))


def read_only(values: Array, dtype: type) -> Array:
    """As a kernel takes a column, so that it is compiled once whoever owns the array."""
    view: Array = np.ascontiguousarray(values, dtype).view()
    view.flags.writeable = False
    return view


def _bits(column: Array) -> Array:
    return read_only(column.view(np.int64) if column.dtype == np.float64 else column, np.int64)


def distinct(columns: Iterable[Array], count: int) -> tuple[Array, Array]:
    """Number the distinct rows as they appear; return each row's number, and each one's first."""
    varying = [column for column in columns if column.ndim]
    if not varying:
        return np.zeros(count, np.int64), np.zeros(min(count, 1), np.int64)
    codes, capacity = varying[0], min(_FIRST_CAPACITY, count)
    for start in range(1, max(len(varying), 2), 3):
        four = [_bits(column) for column in (codes, *varying[start : start + 3])]
        four += four[:1] * (4 - len(four))
        codes = np.empty(count, np.int64)
        while (found := _number(four, capacity, codes)) is None:
            capacity = min(16 * capacity, count)
        first = found
        if len(first) == count:
            break
    return codes, first


def _number(four: list[Array], capacity: int, codes: Array) -> Array | None:
    table = np.zeros(2 << capacity.bit_length(), np.uint32)
    known, first = np.empty((capacity, 4), np.int64), np.empty(capacity, np.int64)
    a, b, c, d = four
    found = number_rows(a, b, c, d, table, known, first, codes)
    return first[:found] if found >= 0 else None


def ranked(codes: Array, order: Array, sizes: Array) -> Array:
    """Each row's place, when those with the codes in `order` come in turn; -1 for any other code.

    `sizes` has the number of rows for each of `order`.
    """
    place, rank = np.full(codes.max() + 1, -1), np.empty_like(codes)
    place[order] = np.cumsum(sizes) - sizes
    rank_by_code(codes, place, rank)
    return rank
