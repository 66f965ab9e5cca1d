"""Between policies and the lives that stand for them, by polynomials in age and anniversary.

Arrays by term are (groups, anniversaries x ages, columns), with a place for each product of a power
of one and a power of the other. Those by policy are (columns, policies). The columns fill whole
vectors, and positions run from -1 to 1.
"""

from __future__ import annotations

from valuation.kernels.jit import inline, kernel
from valuation.kernels.lanes import LANES, load, load_column, splat, store, store_column
from valuation.kernels.layout import Array

YEARLY_NODES = 11


@inline
def _blend(
    group: Array, age: Array, anniversary: Array, amounts: Array, by_term: Array, gathering: bool,
    turns: int, ages: int,
) -> None:  # fmt: skip
    columns = len(amounts)
    for column in range(0, columns, LANES):
        for i in range(len(group)):
            amount, first = load_column(amounts, column, i), group[i] * turns * ages
            x, y = age[i] if ages > 1 else 0.0, anniversary[i] if turns > 1 else 0.0
            if gathering:
                for b in range(turns):
                    term = amount
                    for a in range(ages):
                        position = (first + b * ages + a) * columns + column
                        store(by_term, position, load(by_term, position) + term)
                        term = term * x
                    amount = amount * y
            else:
                total = splat(0.0)
                for b in range(turns - 1, -1, -1):
                    part = splat(0.0)
                    for a in range(ages - 1, -1, -1):
                        part = part * x + load(by_term, (first + b * ages + a) * columns + column)
                    total = total * y + part
                store_column(amounts, column, i, total * amount)


@kernel
def blend(
    group: Array, age: Array, anniversary: Array, amounts: Array, by_term: Array, gathering: bool,
    turns: int,
) -> None:  # fmt: skip
    """Add up the moments of the policies' `amounts`; or else multiply each by its polynomial."""
    ages = by_term.shape[1] // turns
    # The usual shape is spelled out so that the compiler unrolls its loops.
    if turns == 1 and ages == YEARLY_NODES:
        _blend(group, age, anniversary, amounts, by_term, gathering, 1, YEARLY_NODES)
    else:
        _blend(group, age, anniversary, amounts, by_term, gathering, turns, ages)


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
