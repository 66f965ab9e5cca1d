"""A batch's policies gathered at the nodes that stand for them, and valued from those."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from valuation.engine.grouping import Rows, at, read_only
from valuation.engine.sharing import Batch, Policies
from valuation.engine.spans import chebyshev
from valuation.engine.workspace import aligned
from valuation.kernels.blending import Piece, blend, multiply_each
from valuation.kernels.lanes import LANES
from valuation.kernels.layout import Array

_POLICIES_A_PIECE = 32_000
"""So many fit the processor's cache."""
_MOST_PARTS = 4
_ONES = read_only(np.ones(_POLICIES_A_PIECE), float)


@cache
def _lagrange(count: int) -> Array:
    """(nodes, powers): the polynomial that is 1 at each node and 0 at the others."""
    nodes = 2 * chebyshev(count) - 1
    others = [np.delete(nodes, i) for i in range(count)]
    return np.array(
        [np.poly(rest)[::-1] / np.prod(x - rest) for x, rest in zip(nodes, others, strict=True)]
    )


@dataclass(frozen=True, eq=False)
class Blend:
    """For each group, the `moments` of its amounts and the `coefficients` of its values.

    Both are (groups, terms, columns), with the columns of `layout.Book`.
    """

    policies: Policies
    batch: Batch
    moments: Array
    coefficients: Array

    @classmethod
    def gathered(cls, policies: Policies, batch: Batch, each: Callable[..., Any] = map) -> Blend:
        """`each` is `map`, or an executor's. How the sums are split does not depend on it."""
        columns = (len(policies.terms.amounts) | LANES - 1) + 1
        shape = len(batch.families.sample), math.prod(batch.families.shape), columns
        self = cls(policies, batch, aligned(*shape), aligned(*shape))
        pieces, parts = self.pieces, min(len(batch.group) // (math.prod(shape) + 1), _MOST_PARTS)
        sums = [self.moments, *(aligned(*shape) for _ in range(1, min(parts, len(pieces))))]

        def gather(part: int) -> None:
            for piece in pieces[part :: len(sums)]:
                self._blend(piece, sums[part])

        list((each if len(sums) > 1 else map)(gather, range(len(sums))))
        for more in sums[1:]:
            sums[0] += more
        return self

    @property
    def pieces(self) -> list[slice]:
        starts = range(0, len(self.batch.group), _POLICIES_A_PIECE)
        return [slice(start, start + _POLICIES_A_PIECE) for start in starts]

    def count(self, groups: Array) -> int:
        """The number of policies."""
        return int(self.moments[groups, 0, -1].sum())

    def weights(self, groups: Array) -> Array:
        """The amounts that each node stands for."""
        return self._converted(self.moments.take(groups, axis=0), to_nodes=True)

    def set_values(self, groups: Array, by_node: Array) -> None:
        self.coefficients[groups] = self._converted(by_node, to_nodes=False)

    def spread(self, piece: slice, out: Array) -> None:
        """Set some policies' values in `out`, whose last row is the last column of the values."""
        rows, count = self._rows(piece), len(self.batch.group[piece])
        values = out[:, rows] if isinstance(rows, slice) else np.empty((len(out), count))
        unwanted = [np.empty(count)] * (self.coefficients.shape[2] - len(out))
        self._blend(piece, self.coefficients, [*values[:-1], *unwanted, values[-1]])
        if not isinstance(rows, slice):
            for row, found in zip(out, values, strict=True):
                row[rows] = found

    def _converted(self, array: Array, to_nodes: bool) -> Array:
        shape, count = array.shape, len(array)
        for nodes in self.batch.families.shape:
            if nodes > 1:
                matrix = np.ascontiguousarray(_lagrange(nodes) if to_nodes else _lagrange(nodes).T)
                blocks = array.reshape(count, nodes, -1)
                array = np.empty_like(blocks)
                multiply_each(matrix, blocks, array)
            count *= nodes
        return array.reshape(shape)

    def _rows(self, piece: slice) -> Rows:
        return piece if isinstance(self.batch.rows, slice) else self.batch.rows[piece]

    def _blend(self, piece: slice, by_term: Array, values: Sequence[Array] = ()) -> None:
        """Add to the moments `by_term`; or with `values` for each column, fill those in."""
        group, rows, columns = self.batch.group[piece], self._rows(piece), by_term.shape[2]
        amounts = [_ONES[: len(group)]] * columns
        for f, amount in enumerate(self.policies.terms.amounts):
            if amount.ndim or amount != 1:
                amounts[f] = read_only(np.broadcast_to(at(amount, rows), len(group)), float)
        out, positions = values or [np.zeros(0)] * columns, self._positions(rows)
        for first in range(0, columns, LANES):
            lanes = slice(first, first + LANES)
            part = Piece(group, *positions, first, tuple(amounts[lanes]), tuple(out[lanes]))
            blend(part, by_term, not values, self.batch.families.shape[0])

    def _positions(self, rows: Rows) -> tuple[Array, Array]:
        """Where each policy lies in its span of age and its gap of anniversaries, from -1 to 1."""
        families, nowhere = self.batch.families, np.zeros(0)
        if (spans := families.spans) is None:
            return nowhere, nowhere
        age = at(self.policies.lives.age, rows)
        if not families.by_anniversary:
            return spans.position(age), nowhere
        anniversary = at(self.policies.terms.anniversary, rows)
        low, high = spans.anniversaries(age, spans.gap(age, anniversary))
        return spans.position(age), 2 * (anniversary - low) / (high - low) - 1
