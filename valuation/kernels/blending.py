"""Between policies and the lives that stand for them, by polynomials in age and anniversary.

Arrays by term are (groups, anniversaries x ages, columns), with a place for each product of a power
of one and a power of the other. The columns fill whole vectors, and positions run from -1 to 1.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import inline, kernel
from valuation.kernels.lanes import LANES, load, pack, splat, store, unpack
from valuation.kernels.layout import Array

YEARLY_NODES = 11


class Piece(NamedTuple):
    """Some policies, and one vector of their columns. Each array has a value for each policy."""

    group: Array
    age: Array  # not read if there is one node
    anniversary: Array  # likewise
    column: int  # the first of the vector
    amounts: tuple[Array, ...]  # (LANES)
    values: tuple[Array, ...]  # (LANES) out


@inline
def _blend(piece: Piece, by_term: Array, gathering: bool, turns: int, ages: int) -> None:
    columns, (a, b, c, d), out = by_term.shape[2], piece.amounts, piece.values
    for i in range(len(piece.group)):
        amount = pack((a[i], b[i], c[i], d[i]))
        first = piece.group[i] * turns * ages * columns + piece.column
        x, y = piece.age[i] if ages > 1 else 0.0, piece.anniversary[i] if turns > 1 else 0.0
        if gathering:
            for turn in range(turns):
                term = amount
                for power in range(ages):
                    position = first + (turn * ages + power) * columns
                    store(by_term, position, load(by_term, position) + term)
                    term = term * x
                amount = amount * y
        else:
            total = splat(0.0)
            for turn in range(turns - 1, -1, -1):
                part = splat(0.0)
                for power in range(ages - 1, -1, -1):
                    part = part * x + load(by_term, first + (turn * ages + power) * columns)
                total = total * y + part
            out[0][i], out[1][i], out[2][i], out[3][i] = unpack(total * amount)


@kernel
def blend(piece: Piece, by_term: Array, gathering: bool, turns: int) -> None:
    """Add up the moments of the policies' amounts; or else multiply each by its polynomial."""
    ages = by_term.shape[1] // turns
    # The usual shape is spelled out so that the compiler unrolls its loops.
    if turns == 1 and ages == YEARLY_NODES:
        _blend(piece, by_term, gathering, 1, YEARLY_NODES)
    else:
        _blend(piece, by_term, gathering, turns, ages)


@kernel
def multiply_each(matrix: Array, blocks: Array, out: Array) -> None:
    """``out[i] = matrix @ blocks[i]``, where the rows of a block fill whole vectors."""
    count, size, width = blocks.shape
    for i in range(count):
        for row in range(size):
            for column in range(0, width, LANES):
                total = splat(0.0)
                for k in range(size):
                    total += load(blocks, (i * size + k) * width + column) * matrix[row, k]
                store(out, (i * size + row) * width + column, total)
