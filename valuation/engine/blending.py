"""A batch's policies gathered at the nodes that stand for them, and valued from those."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from valuation.engine.grouping import Rows, at
from valuation.engine.sharing import Batch, Policies
from valuation.engine.spans import chebyshev
from valuation.kernels.blending import Axis, blend
from valuation.kernels.lanes import LANES
from valuation.kernels.layout import Array

_POLICIES_A_PIECE = 16_000
_POLICIES_A_BLOCK = 200
"""Both fit a level of the processor's cache."""


@cache
def _lagrange(count: int) -> tuple[Array, Array]:
    nodes = chebyshev(count)
    return nodes, 1 / (np.subtract.outer(nodes, nodes) + np.eye(count)).prod(axis=1)


@dataclass(frozen=True, eq=False)
class Blend:
    """`weight` and `value` are (groups, nodes, columns), as `layout.Book` has them."""

    policies: Policies
    batch: Batch
    weight: Array
    value: Array

    @classmethod
    def gathered(cls, policies: Policies, batch: Batch) -> Blend:
        columns = (len(policies.terms.amounts) | LANES - 1) + 1
        shape = len(batch.families.sample), math.prod(batch.families.shape), columns
        self = cls(policies, batch, np.zeros(shape), np.zeros(shape))
        for piece in self.pieces:
            self._blend(piece, self.weight, True)
        return self

    @property
    def pieces(self) -> list[slice]:
        starts = range(0, len(self.batch.group), _POLICIES_A_PIECE)
        return [slice(start, start + _POLICIES_A_PIECE) for start in starts]

    def spread(self, piece: slice, out: Array) -> None:
        """Set some policies' values in `out`, whose last row is the last column of `value`."""
        rows, values = self._blend(piece, self.value, False)
        for f, column in enumerate([*range(len(out) - 1), -1]):
            out[f][rows] = values[:, column]

    def _blend(self, piece: slice, by_node: Array, to_nodes: bool) -> tuple[Rows, Array]:
        batch, group = self.batch, self.batch.group[piece]
        rows = piece if isinstance(batch.rows, slice) else batch.rows[piece]
        amounts = np.ones((len(group), by_node.shape[2]))
        for f, amount in enumerate(self.policies.terms.amounts):
            if amount.ndim or amount != 1:
                amounts[:, f] = at(amount, rows)
        anniversary, age = (
            Axis(position, *_lagrange(nodes), np.empty((nodes, _POLICIES_A_BLOCK)))
            for position, nodes in zip(self._positions(rows), batch.families.shape, strict=True)
        )
        blend(group, age, anniversary, amounts, by_node, to_nodes)
        return rows, amounts

    def _positions(self, rows: Rows) -> tuple[Array, Array]:
        """Where each policy lies in its gap of anniversaries and its span of age, from 0 to 1."""
        families, nowhere = self.batch.families, np.zeros(0)
        if (spans := families.spans) is None:
            return nowhere, nowhere
        age = at(self.policies.lives.age, rows)
        if not families.by_anniversary:
            return nowhere, spans.position(age)
        anniversary = at(self.policies.terms.anniversary, rows)
        low, high = spans.anniversaries(age, spans.gap(age, anniversary))
        return (anniversary - low) / (high - low), spans.position(age)
