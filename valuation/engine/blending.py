"""A batch's policies gathered at the nodes that stand for them, and valued from those."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from valuation.engine.grouping import Rows, at
from valuation.engine.sharing import Batch, Policies
from valuation.engine.spans import chebyshev
from valuation.engine.workspace import aligned
from valuation.kernels.blending import blend, multiply_each
from valuation.kernels.lanes import LANES
from valuation.kernels.layout import Array

_POLICIES_A_PIECE = 32_000
"""So many fit the processor's cache."""
_MOST_PARTS = 4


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
                self._blend(piece, sums[part], True)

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
        rows, values = self._blend(piece, self.coefficients, False)
        for f, column in enumerate([*range(len(out) - 1), -1]):
            out[f][rows] = values[column]

    def _converted(self, array: Array, to_nodes: bool) -> Array:
        shape, count = array.shape, len(array)
        for nodes in self.batch.families.shape:
            if nodes > 1:
                matrix = np.ascontiguousarray(_lagrange(nodes) if to_nodes else _lagrange(nodes).T)
                blocks = array.reshape(count, nodes, -1)
                multiply_each(matrix, blocks, array := np.empty_like(blocks))
            count *= nodes
        return array.reshape(shape)

    def _blend(self, piece: slice, by_term: Array, gathering: bool) -> tuple[Rows, Array]:
        batch, group = self.batch, self.batch.group[piece]
        rows = piece if isinstance(batch.rows, slice) else batch.rows[piece]
        amounts, given = np.empty((by_term.shape[2], len(group))), self.policies.terms.amounts
        for f in range(len(amounts)):
            amounts[f] = at(given[f], rows) if f < len(given) else 1.0
        blend(group, *self._positions(rows), amounts, by_term, gathering, batch.families.shape[0])
        return rows, amounts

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
