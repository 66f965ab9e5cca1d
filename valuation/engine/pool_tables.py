"""The tables that the links of a pool's network read, for one task, and the reverse.

A cell's row of `whole` is a 1, the `pool_columns` for whole steps by duration, and the operators of
the timed states. An elimination period that ends within a step adds a row of `split` for each cell
that its lives meet: the columns for the pieces before and after that end.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from valuation.engine.pool_columns import Columns
from valuation.engine.workspace import Workspace
from valuation.kernels.lanes import BLOCK
from valuation.kernels.layout import Array, Chain, Flows, Pullback, Rates
from valuation.kernels.operators import Operators, fill_operators, pull_back_operators


class _Cut(NamedTuple):
    rows: slice  # of `split`
    cells: Array
    column: int  # of the step that is cut
    share: float  # of that step, before the cut
    rates: Rates  # of `cells`, with durations counted from that step
    ops: Operators  # for `share`


def in_blocks(count: int) -> int:
    return -(-count // BLOCK) * BLOCK


def _by_column(ops: Operators) -> Array:
    """A view of the claims' table as (cells, durations, claim states, outputs)."""
    return ops.claim.transpose(0, 3, 2, 1)


def _side_by_side(*parts: Array) -> Array:
    """A row for each cell, filled up to whole blocks."""
    rows = [part.reshape(len(part), -1) for part in parts]
    size = sum(row.shape[1] for row in rows)
    table = np.zeros((len(rows[0]), in_blocks(size)))
    np.concatenate(rows, axis=1, out=table[:, :size])
    return table


def _blank(ops: Operators, cells: int) -> Operators:
    """Zeros for the first duration in `cells` cells, sharing the work arrays of `ops`."""
    claim, other = (cells, *ops.claim.shape[1:3], 1), (cells, *ops.other.shape[1:])
    return ops._replace(durations=ops.durations[:1], claim=np.zeros(claim), other=np.zeros(other))


class PoolTables:
    """`elimination` is each life's period in years. None later than `steps` is told apart."""

    def __init__(
        self, space: Workspace, chain: Chain, flows: Flows, step: float, steps: int,
        elimination: Array,
    ) -> None:  # fmt: skip
        self._space, self._chain, self._flows = space, chain, flows
        model, cells = space.model, len(space.rates.table)
        states, n = len(model.states), model.claims
        exits = (states + len(model.spec) if model.ends_policy else model.timed) - n
        self.columns = columns = Columns(n, states, 2 * states + len(model.spec), exits)
        self.ops = space.operators(step, np.arange(space.settled(step) + 1))
        fill_operators(self.ops, chain, space.rates, flows)
        claims = columns.entries(_by_column(self.ops))
        self.whole = _side_by_side(np.ones(cells), claims, self.ops.other[:, n : model.timed])
        self.other_entries = 1 + claims[0].size

        years, design = np.unique(elimination, return_inverse=True)
        ends = np.minimum(years / step, steps)
        ends = np.where(abs(ends - ends.round()) < 1e-6, ends.round(), ends)
        self.eliminations = np.column_stack([years, ends])
        self.split_row = np.zeros((len(years), cells), np.uint32)
        self._cuts: list[_Cut] = []
        split = [np.zeros((1, in_blocks(2 * claims[0, 0].size)))]
        for i in np.flatnonzero(ends % 1):
            cut = self._cut(space.book.lives[design == i], float(ends[i]))
            before, after, start = self._pieces(cut)
            split.append(_side_by_side(columns.entries(before), columns.entries(after, start)))
            self.split_row[i, cut.cells] = np.arange(cut.rows.start, cut.rows.stop)
            self._cuts.append(cut)
        self.split = np.concatenate(split)

    def _cut(self, lives: Array, end: float) -> _Cut:
        rates, step = self._space.rates, self.ops.step
        spans = zip(lives["first_segment"].tolist(), lives["last_segment"].tolist(), strict=True)
        cells = np.flatnonzero(
            np.bincount(np.concatenate([rates.segment_cell[a:b] for a, b in spans]))
        )
        later = rates._replace(table=rates.table[cells], bands=rates.bands - int(end) * step)
        ops = _blank(self.ops, len(cells))._replace(step=end % 1 * step)
        fill_operators(ops, self._chain, later, self._flows)
        first = self._cuts[-1].rows.stop if self._cuts else 1
        column = min(int(end), self.ops.settled)
        return _Cut(slice(first, first + len(cells)), cells, column, end % 1, later, ops)

    def _pieces(self, cut: _Cut) -> tuple[Array, Array, Array]:
        """The outputs before a cut and after it, and the share still in each state at it."""
        before, own = _by_column(cut.ops)[:, 0], np.arange(self.columns.claims)
        first, second = self.columns.remainder(cut.share)
        after = _by_column(self.ops)[cut.cells, cut.column] @ first + before @ second
        return before, after, before[:, own, own]

    def pull_back(self, whole: Array, split: Array, back: Pullback) -> None:
        """Add to `back.gradient`, given the derivatives by the two tables."""
        space, columns, outputs = self._space, self.columns, _by_column(self.ops)
        n, own, size = columns.claims, np.arange(columns.claims), columns.linear.shape[1]
        slopes = space.operators(self.ops.step, self.ops.durations)
        by_claims, by_others = np.split(whole[:, 1:], [self.other_entries - 1], axis=1)
        others, by_whole = slopes.other[:, n : space.model.timed], _by_column(slopes)
        others += by_others[:, : others[0].size].reshape(others.shape)
        by_whole += columns.pull(by_claims.reshape(*outputs.shape[:3], size), outputs)[0]
        for cut in self._cuts:
            before, after, start = self._pieces(cut)
            both = split[cut.rows, : 2 * n * size].reshape(len(cut.cells), 2, n, size)
            by_after, by_start = columns.pull(both[:, 1], after, start)
            first, second = columns.remainder(cut.share)
            by_whole[cut.cells, cut.column] += by_after @ first.T
            part = _blank(slopes, len(cut.cells))
            by_before = _by_column(part)[:, 0]
            by_before += columns.pull(both[:, 0], before)[0] + by_after @ second.T
            by_before[:, own, own] += by_start
            some = back._replace(gradient=back.gradient[cut.cells])
            pull_back_operators(cut.ops, part, self._chain, cut.rates, self._flows, some)
            back.gradient[cut.cells] = some.gradient
        pull_back_operators(self.ops, slopes, self._chain, space.rates, self._flows, back)
