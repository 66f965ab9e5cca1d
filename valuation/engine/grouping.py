"""Columns with a value for each policy, or one for all of them, and their distinct rows."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from valuation.kernels.grouping import number_pairs, rank_by_code
from valuation.kernels.layout import Array

Rows = Array | slice
"""Positions in the book. The slice is all of it, which spares a copy of every column."""

_FIRST_TABLE = 1 << 14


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
    codes, largest = varying[0], 2 << count.bit_length()
    size = min(_FIRST_TABLE, largest)
    for column in varying[1:] or varying:
        pair, codes = (_bits(codes), _bits(column)), np.empty(count, np.int64)
        while (found := number_pairs(*pair, table := np.zeros((size, 4), np.int64), codes)) < 0:
            size = min(16 * size, largest)
        if found == count:
            return codes, codes
    used, first = table[table[:, 2] > 0], np.empty(found, np.int64)
    first[used[:, 2] - 1] = used[:, 3]
    return codes, first


def ranked(codes: Array, order: Array, sizes: Array) -> Array:
    """Each row's place, when those with the codes in `order` come in turn; -1 for any other code.

    `sizes` has the number of rows for each of `order`.
    """
    place, rank = np.full(codes.max() + 1, -1), np.empty_like(codes)
    place[order] = np.cumsum(sizes) - sizes
    rank_by_code(codes, place, rank)
    return rank
