"""Joins the pool's two projections to the projection without a pool."""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.grid import Grid, lay_grid
from valuation.kernels.jit import inline, routine
from valuation.kernels.layout import ADVANCE, Array, Chain, Flows, Pullback, Rates, Record, Totals
from valuation.kernels.operators import Operators
from valuation.kernels.path import plan
from valuation.kernels.pool import Lattice, Layers, run_layers
from valuation.kernels.pool_backward import pull_layers
from valuation.kernels.pool_claim import (
    SPARE_LAYERS,
    Frame,
    PoolClaim,
    follow_pooled,
    retrace_pooled,
)
from valuation.kernels.vectors import copy, fill


class Pooling(NamedTuple):
    terms: Array  # (groups) of POOL
    draw: Array  # (claim states)
    ends_policy: bool
    ops: Operators  # on the coarse grid, as are the next three
    slopes: Operators
    grid: Grid
    layers: Layers
    worth: Layers
    claim: PoolClaim
    claim_lives: Array  # (steps + 1, states): the open claim, while it has some pool left
    unpooled: Array  # (steps + 1): a stream before `apply_pool`


@inline
def _between(position: float, count: int) -> tuple[int, int, float]:
    """The two of `count` points on either side of `position`, and the weight of the second."""
    position = min(max(position, 0.0), count - 1.0)
    low = math.floor(position)
    return low, min(low + 1, count - 1), position - low


@inline
def _ratio(sums: Array, lattice: Lattice) -> float:
    return float(sums[0] / sums[1]) if sums[1] else min(lattice.layers, 1.0)


@routine
def measure_pool(
    pool: Pooling,
    chain: Chain,
    flows: Flows,
    totals: Totals,
    life: Record,
    terms: Array,
    steps: int,
) -> tuple[Lattice, Frame]:
    own, step = pool.terms[life.first_group], pool.ops.step
    per_step = round(step * totals.bins_a_year)
    coarse, covered_from = -(-steps // per_step), -math.inf
    longest, by_onset = own.elimination, False
    for f in range(len(terms)):
        if flows.spec[f].pooled and flows.spec[f].on_claims:
            flow = terms[f]
            longest = max(longest, flow.paid_from if flow.paid_to == math.inf else flow.paid_to)
            by_onset |= flow.onset_steps > 0 or flow.onset_from > 0.0
            if flows.spec[f].draws:
                covered_from = max(covered_from, flow.onset_from)
    depth = coarse if by_onset else max(pool.ops.settled, int(min(longest / step, coarse)) + 1)
    layers = math.ceil(own.years / own.spacing - 1e-9)
    tracked = chain.result.shape[1] if pool.ends_policy else chain.timed
    lattice = Lattice(
        own.years, own.spacing, layers, own.utilisation, own.elimination, covered_from, coarse,
        depth, tracked,
    )  # fmt: skip
    spacing = own.spacing / per_step
    draws_from = math.inf if -life.duration < covered_from else own.elimination - life.duration
    size = int(own.years / spacing + 1e-6) + SPARE_LAYERS + 2
    return lattice, Frame(own.years, spacing, size, draws_from, per_step)


@routine
def run_pool(
    pool: Pooling,
    lattice: Lattice,
    frame: Frame,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    life: Record,
    terms: Array,
    weight: Array,
    value: Array,
    leaving: Array,
    steps: int,
) -> int:
    """Value the open claim's pooled flows and find the followers' ratios; count its entries."""
    layers, size, count = pool.layers, lattice.layers, 0
    lay_grid(pool.grid, rates, life, lattice.steps, pool.ops.step)
    for s in range(chain.claims, lattice.tracked):
        fill(layers.others[0, 0, s], 0.0, size + 1)
        layers.others[0, 0, s, 0] = layers.others[0, 0, s, size] = s == life.state
        for k in range(lattice.steps):
            fill(layers.arrivals[k, 0, s], 0.0, size + 1)
            fill(layers.arrivals[k, 1, s], 0.0, size + 1)
        for k in range(steps):
            arrivals, after = (
                layers.arrivals[k // frame.per_step],
                frame.per_step - 1 - k % frame.per_step,
            )
            arrivals[0, s, size] += leaving[k, 0, s]
            early = leaving[k, 1, s] + after * leaving[k, 0, s]
            arrivals[1, s, size] += early / frame.per_step
    for k in range(steps + 1):
        fill(pool.claim_lives[k], 0.0, chain.claims)
    if life.state < chain.claims:
        slowest = math.inf
        for c in range(chain.claims):
            if pool.ops.reaches[life.state, c]:
                slowest = min(slowest, pool.draw[c] * lattice.utilisation)
        empty_by = max(frame.draws_from, 0.0) + 1.2 * (frame.years + 1e-9) / slowest + 0.25
        stop = math.ceil(min(empty_by * totals.bins_a_year, steps)) / totals.bins_a_year
        path = pool.claim.path
        count = plan(path, rates, flows, life, terms, -life.duration, 0.0, stop, totals.bins_a_year)
        for f in range(len(terms)):
            if not flows.spec[f].pooled:
                fill(path.level[:, f], 0.0, count)
        pool.claim_lives[0, life.state] = size > 0
        follow_pooled(
            pool.claim, count, chain, rates, flows, totals, terms, weight, value, pool.draw,
            life.state, frame, lattice, layers, pool.claim_lives,
        )  # fmt: skip
    run_layers(pool.ops, chain, flows, pool.grid, terms, pool.draw, lattice, layers)
    return count


@inline
def _place(flows: Flows, lattice: Lattice, frame: Frame, f: int, k: int) -> tuple[int, int, float]:
    """The coarse steps whose ratios apply at fine step or node `k`."""
    if flows.spec[f].kind >= ADVANCE:
        return _between(k / frame.per_step - 0.5, lattice.steps)
    return _between(float(k // frame.per_step), lattice.steps)


@routine
def apply_pool(
    pool: Pooling, lattice: Lattice, frame: Frame, flows: Flows, f: int, stream: Array, steps: int
) -> None:
    copy(pool.unpooled, stream, steps + 1)
    for k in range(steps + 1):
        low, high, share = _place(flows, lattice, frame, f, k)
        before, after = pool.layers.paid[low, f], pool.layers.paid[high, f]
        stream[k] *= (1.0 - share) * _ratio(before, lattice) + share * _ratio(after, lattice)


@routine
def pull_applied(
    pool: Pooling, lattice: Lattice, frame: Frame, flows: Flows, f: int, worth: Array, steps: int
) -> None:
    """The reverse of `apply_pool`."""
    for k in range(lattice.steps):
        fill(pool.worth.paid[k, f], 0.0, 2)
    for k in range(steps + 1):
        low, high, late = _place(flows, lattice, frame, f, k)
        mean = 0.0
        for side in range(2):
            step, share = (high, late) if side else (low, 1.0 - late)
            sums = pool.layers.paid[step, f]
            mean += share * _ratio(sums, lattice)
            if sums[1] > 1e-200:
                slope = share * worth[k] * pool.unpooled[k] / sums[1]
                pool.worth.paid[step, f, 0] += slope
                pool.worth.paid[step, f, 1] -= slope * _ratio(sums, lattice)
        worth[k] *= mean


@routine
def keep_in_force(pool: Pooling, lattice: Lattice, frame: Frame, k: int, lives: Array) -> None:
    """Take from the followers at node `k` those whose policy ended with its pool."""
    low, high, share = _between(k / frame.per_step, lattice.steps + 1)
    for s in range(len(lives)):
        before, after = pool.layers.lives[low, s], pool.layers.lives[high, s]
        lives[s] *= (1.0 - share) * _ratio(before, lattice) + share * _ratio(after, lattice)


@routine
def pull_pool(
    pool: Pooling,
    lattice: Lattice,
    frame: Frame,
    count: int,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    terms: Array,
    weight: Array,
    back: Pullback,
    worth: Array,
    steps: int,
) -> None:
    """The reverse of `run_pool`; adds to `worth.arrivals`."""
    pull_layers(
        pool.ops, pool.slopes, chain, flows, pool.grid, terms, pool.draw, lattice, pool.layers,
        pool.worth,
    )  # fmt: skip
    retrace_pooled(
        pool.claim, count, chain, rates, flows, totals, terms, weight, pool.draw, frame, lattice,
        pool.worth, back,
    )  # fmt: skip
    for s in range(chain.claims, chain.timed):
        for k in range(steps):
            coarse, after = (
                pool.worth.arrivals[k // frame.per_step],
                frame.per_step - 1 - k % frame.per_step,
            )
            early = coarse[1, s, lattice.layers] / frame.per_step
            worth[k, 0, s] += coarse[0, s, lattice.layers] + after * early
            worth[k, 1, s] += early
