"""Which policies have a lifetime pool to follow, on what grid, and the room to do it in."""

from __future__ import annotations

import math

import numpy as np

from valuation.engine.lives import Lives
from valuation.engine.model import Model
from valuation.engine.pool_tables import PoolTables, in_blocks
from valuation.engine.terms import Terms
from valuation.engine.workspace import Workspace, aligned
from valuation.kernels.lanes import BLOCK
from valuation.kernels.layout import ADVANCE, Array, Chain, Flows
from valuation.kernels.pool import PIECE, Sheet
from valuation.kernels.pool_claim import SPARE_LAYERS, PoolClaim
from valuation.kernels.pool_design import MOST_BLOCKS
from valuation.kernels.pool_network import LINK, SUM, Course, Network
from valuation.kernels.pool_wiring import ROUNDS
from valuation.kernels.pooling import Pooling

POOLED = 2
"""Every method from this one up follows a pool, with the next of `_MONTHS` as its step."""

_MONTHS = (1, 2, 3, 4, 6, 8, 12)
_LASTS = (0.29, 0.59, 1.21, 1.9, 3.9, 7.7)
"""The years that a pool must last, at the fastest draw, for each step after the first. None is
a round number, so that a small change to a usual design does not change its grid."""
_LASTS_ON_CLAIM = (0.0, 0.0, 0.23, 0.69, 1.9, 2.93)
"""The same for a life whose claim has been paid for `_RECOVERY_YEARS`: its later claims are a
lesser part of its value."""
_RECOVERY_YEARS = 0.25

_BLOCK_YEARS = 5.3
_SLIDE_STEPS = 32
"""See `Sheet`."""


def with_pools(method: Array, model: Model, lives: Lives, terms: Terms) -> Array:
    """Each policy's `method`, or a pooled one if its pool can run out."""
    if terms.pool is None:
        return method
    years, draw = terms.pool["years"], terms.pool["utilisation"] * model.draw.max(initial=0.0)
    lasts = np.minimum(years / np.where(draw > 0, draw, 1.0), lives.horizon / 6)
    drawing = lives.duration >= terms.pool["elimination"] + _RECOVERY_YEARS
    on_claim, spec = (lives.state < model.claims) & drawing & (not model.ends_policy), model.spec
    if ((spec["kind"] >= ADVANCE) & (spec["frequency"] < 12) & (spec["on_claims"] > 0)).any():
        lasts, on_claim = lasts / 4, np.asarray(False)  # Few payments, each on one ratio.
    longer = np.where(
        on_claim, *(np.searchsorted(least, lasts) for least in (_LASTS_ON_CLAIM, _LASTS))
    )
    return np.where((years < draw * lives.horizon) | (years == 0), POOLED + longer, method)


def pool_records(model: Model, terms: Terms, method: int, sample: Array) -> Array:
    """An open claim has four layers to a step's largest draw, or fewer if its pool lasts long."""
    pools = terms.pool_records(sample if method >= POOLED else sample[:0])
    draw = pools["utilisation"] * model.draw.max(initial=0.0)
    draw = np.where(draw > 0, draw, 1.0)
    lasts = pools["years"] / draw
    pools["spacing"] = draw / np.select([lasts < 8.3, lasts < 16.6], [4, 2], 1)
    return pools


def prepare_pool(
    space: Workspace, pools: Array, method: int, chain: Chain, flows: Flows
) -> tuple[Pooling, PoolTables]:
    """Room for one task, and its tables. `pools` has a record for every group of the book."""
    model, own, step = (
        space.model,
        pools[space.book.lives["first_group"]],
        _MONTHS[method - POOLED] / 12,
    )
    steps, states = space.steps // round(step * space.bins_a_year) + 1, len(model.states)
    tables = PoolTables(space, chain, flows, step, steps + 1, own["elimination"])
    n, timed, measures = model.claims, model.timed - model.claims, 2 * len(model.spec) + states
    depth = _depth(space.terms, tables, steps)
    pieces, layers = 2 * (depth + 2), MOST_BLOCKS * BLOCK
    sheet = Sheet(
        step, _BLOCK_YEARS, _SLIDE_STEPS, n, timed, states, len(model.spec), tables.columns.exits,
        tables.ops.settled + 1, tables.other_entries, tables.whole.shape[1], tables.ops.reaches,
        np.eye(states), tables.eliminations, np.zeros(pieces, PIECE),
        np.zeros((2, depth + 1, n, 4)),
    )  # fmt: skip
    # Bounds on what `pool_wiring` lays out. Most of this room is never touched.
    rows = (5 + ROUNDS) * timed + n * (3 + 2 * ROUNDS + 2 * depth) + 1
    a_piece = n * (2 * n + timed * (6 + 2 * ROUNDS) + measures * (n + 3))
    links = pieces * a_piece + (rows + measures * timed) * (2 * timed + 3) + 1
    net = Network(
        np.zeros(6, np.int64), np.empty(rows + measures, SUM), np.empty(links, LINK),
        aligned((1 + pieces * n * (2 * n + 1 + 2 * timed)) * layers),
        np.empty((4 + 2 * len(model.spec)) * (steps + depth)),
    )  # fmt: skip

    def course(whole: Array, split: Array, kept: int) -> Course:
        return Course(
            whole, split, tables.split_row, aligned(whole.shape[1] + split.shape[1]),
            aligned((2 * rows + 2) * layers), np.empty(rows),
            np.empty((steps, 2 * timed, layers + 1)), np.zeros((measures, steps, 2)),
            np.empty((kept, rows * (layers + 1))),
        )  # fmt: skip

    slopes = [np.zeros_like(x[: len(x) * space.backward]) for x in (tables.whole, tables.split)]
    pool = Pooling(
        pools, model.draw, model.ends_policy, space.grid(), sheet, net,
        course(tables.whole, tables.split, steps * space.backward), course(slopes[0], slopes[1], 0),
        np.zeros((measures + 1, steps + 2, 2)), _claim_room(space, own, flows), space.by_node(),
        np.zeros((space.steps + 1, 2, states)), np.zeros(space.steps + 1),
    )  # fmt: skip
    return pool, tables


def _depth(terms: Array, tables: PoolTables, steps: int) -> int:
    """No life's lattice is deeper."""
    edges = np.append(terms["paid_from"], terms["paid_to"][terms["paid_to"] < math.inf])
    longest = max(edges.max() / tables.ops.step, tables.eliminations[-1, 1] + _SLIDE_STEPS)
    if (terms["onset_steps"] > 0).any() or (terms["onset_from"] > 0).any():
        longest = math.inf
    return max(tables.ops.settled, int(min(longest, steps)) + 1)


def _claim_room(space: Workspace, pools: Array, flows: Flows) -> PoolClaim:
    n, states = space.model.claims, len(space.model.states)
    layers = math.ceil((pools["years"] / pools["spacing"]).max() * space.bins_a_year)
    path, row = (
        space.path(flows.spec["pooled"] > 0),
        in_blocks(layers + SPARE_LAYERS + 4) + 3 * BLOCK,
    )
    entries = len(path.entries) + 1
    return PoolClaim(
        path, np.zeros((entries if space.backward else 2, n, row)), np.zeros(entries),
        np.zeros(entries, np.int64), np.zeros((2, n, row)), np.zeros((n + 1, row)),
        np.zeros((n, 3, states)), np.zeros(states),
    )  # fmt: skip
