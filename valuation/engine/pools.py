"""Which policies have a lifetime pool to follow, on what grid, and the room to do it in."""

from __future__ import annotations

import math

import numpy as np

from valuation.engine.lives import Lives
from valuation.engine.model import Model
from valuation.engine.terms import Terms
from valuation.engine.workspace import Workspace
from valuation.kernels.layout import Array, Chain, Flows, Pullback
from valuation.kernels.operators import fill_operators, pull_back_operators
from valuation.kernels.pool import Layers
from valuation.kernels.pool_claim import SPARE_LAYERS, PoolClaim
from valuation.kernels.pooling import Pooling

POOLED, _SMALL_POOL = 2, 3
"""Every method from `POOLED` up follows a pool."""

_SMALL_POOL_YEARS = 1.5


def with_pools(method: Array, model: Model, lives: Lives, terms: Terms) -> Array:
    """Each policy's `method`, or a pooled one if its pool can run out."""
    if terms.pool is None:
        return method
    years, draw = terms.pool["years"], terms.pool["utilisation"] * model.draw.max(initial=0.0)
    pooled = np.where(years < _SMALL_POOL_YEARS * draw, _SMALL_POOL, POOLED)
    return np.where((years < draw * lives.horizon) | (years == 0), pooled, method)


def _step(method: int) -> float:
    """The step of the grid on which the pool is followed."""
    return 1 / 12 if method == _SMALL_POOL else 1 / 4


def pool_records(model: Model, terms: Terms, method: int, sample: Array) -> Array:
    """Layers are a quarter of a step's largest draw, or wider for a pool that lasts long."""
    pools = terms.pool_records(sample if method >= POOLED else sample[:0])
    draw = pools["utilisation"] * model.draw.max(initial=0.0) * _step(method)
    draw = np.where(draw > 0, draw, 1.0)
    steps = pools["years"] / draw
    pools["spacing"] = draw / np.select([steps <= 32, steps <= 64], [4, 2], 1)
    return pools


def prepare_pool(
    space: Workspace, pools: Array, method: int, chain: Chain, flows: Flows
) -> Pooling:
    """Room for one task, its operators filled. `pools` has a record for every group of the book."""
    model, step, states = space.model, _step(method), len(space.model.states)
    own, claims = pools[space.book.lives["first_group"]], model.claims
    per_step = round(step * space.bins_a_year)
    steps = space.steps // per_step + 1
    depth = max(space.depth(step), int(min(own["elimination"].max() / step, steps)) + 1)
    if (space.terms["onset_steps"] > 0).any() or (space.terms["onset_from"] > 0).any():
        depth = max(depth, steps)
    size = math.ceil((own["years"] / own["spacing"]).max()) + 3

    def layers(kept: int) -> Layers:
        others, arrivals = np.empty((2, steps + 1, 2, states, size))
        return Layers(
            np.empty((kept, claims, depth + 1, size)), others, arrivals,
            np.zeros((steps, len(model.spec), 2)), np.zeros((steps + 1, states, 2)),
            np.zeros(size),
        )  # fmt: skip

    path, fine = space.path(flows.spec["pooled"] > 0), size * per_step + SPARE_LAYERS + 2
    entries = len(path.entries) + 1
    claim = PoolClaim(
        path, np.empty((entries if space.backward else 2, claims, fine)), np.zeros(entries),
        np.zeros((2, claims, fine)), np.zeros((3, fine)), np.zeros(states),
    )  # fmt: skip
    width = space.settled(step) + 1
    pool = Pooling(
        pools, model.draw, model.ends_policy, space.operators(step, width),
        space.operators(step, width, space.backward), space.grid(),
        layers(steps + 1 if space.backward else 2), layers(2), claim, space.by_node(),
        np.zeros(space.steps + 1),
    )  # fmt: skip
    fill_operators(pool.ops, chain, space.rates, flows)
    return pool


def pull_back_pool(
    space: Workspace, pool: Pooling, chain: Chain, flows: Flows, back: Pullback
) -> None:
    """The reverse of `prepare_pool`; adds to `back.gradient`."""
    pull_back_operators(pool.ops, pool.slopes, chain, space.rates, flows, back)
