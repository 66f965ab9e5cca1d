"""The lifetime pool, for claims that begin after the valuation date.

The pool is one more dimension of the projection: layers of lives by how much of it they have
used. That is costly, so it runs on a coarser grid than `renewal` and yields only a ratio for each
flow and step: what is paid with the pool, over what would be paid without. The ratio multiplies
the fine stream, and most of the coarse grid's error cancels in it. The last layer of every array
is the projection without a pool.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.grid import Grid
from valuation.kernels.jit import inline, routine
from valuation.kernels.layout import MOVE, Array, Chain, Flows
from valuation.kernels.operators import Operators
from valuation.kernels.schedule import mean_onset_factor
from valuation.kernels.vectors import add_scaled, add_shifted, add_up, copy, fill, unshift


class Lattice(NamedTuple):
    """One policy's pool: layer u has ``top - u * spacing`` years left."""

    top: float
    spacing: float
    layers: int
    utilisation: float
    elimination: float
    covered_from: float  # earlier claims draw nothing
    steps: int
    depth: int
    tracked: int  # states up to here are projected


class Layers(NamedTuple):
    """Lives by layer. The same shapes hold derivatives by them."""

    cohorts: Array  # (2 or steps + 1, claim states, depth + 1, layers + 1)
    others: (
        Array  # (steps + 1, 2, states, layers + 1): at each node, without and with early returns
    )
    arrivals: Array  # (steps, 2, states, layers + 1): from the open claim, all and early
    paid: Array  # (steps, flows, 2): with the pool, and without
    lives: Array  # (steps + 1, states, 2): likewise
    work: Array  # (layers + 1)


@inline
def claim_entry(ops: Operators, grid: Grid, k: int, output: int, c: int, j: int) -> float:
    entry = 0.0
    for part in range(grid.first_part[k], grid.first_part[k + 1]):
        entry += grid.share[part] * ops.claim[grid.cell[part], output, c, min(j, ops.settled)]
    return entry


@inline
def other_entry(ops: Operators, grid: Grid, k: int, state: int, output: int) -> float:
    entry = 0.0
    for part in range(grid.first_part[k], grid.first_part[k + 1]):
        entry += grid.share[part] * ops.other[grid.cell[part], state, output]
    return entry


@inline
def _move(out: Array, scale: float, mass: Array, shift: float, layers: int) -> None:
    add_shifted(out, scale, mass, shift, layers)
    out[layers] += scale * mass[layers]


@inline
def funded(left: float, needed: float) -> float:
    """The share of a step's draw that what is `left` can meet."""
    if left <= 1e-12:
        return 0.0
    return 1.0 if left >= needed else left / needed


@routine
def leave(
    out: Array,
    mass: Array,
    lattice: Lattice,
    places: float,
    drawing: float,
    early: float,
    reverse: bool,
) -> None:
    """Set `out` to the layers of those who leave a claim within a step, or apply the transpose.

    They draw for their mean time. The top layer then takes up the difference, so that just those
    who left before their pool ran out remain. `places` is the draw of a whole step, in layers.
    """
    size, shift = lattice.layers, places * drawing * (1.0 - early)
    if reverse:
        unshift(out, mass, shift, size)
    else:
        fill(out, 0.0, size)
        add_shifted(out, 1.0, mass, shift, size)
    out[size] = mass[size]
    for u in range(max(size - 2 - int(places), 0), size if places else 0):
        share = funded(lattice.top - u * lattice.spacing, places * lattice.spacing)
        share *= 1.0 + (1.0 - share) * (2.0 * early - 1.0)
        missing = 1.0 - drawing * (1.0 - share) - min(max(size - u - shift, 0.0), 1.0)
        if reverse:
            out[u] += missing * mass[size - 1]
        else:
            out[size - 1] += missing * mass[u]


@inline
def drawing_share(lattice: Lattice, step: float, k: int, j: int) -> float:
    """The share of step `k` in which cohort `j` draws on the pool."""
    if (k - j + 0.5) * step <= lattice.covered_from:
        return 0.0
    return min(max(j + 1.0 - lattice.elimination / step, 0.0), 1.0)


@inline
def flow_weight(flows: Flows, terms: Array, f: int, step: float, k: int, j: int) -> float:
    if not (flows.spec[f].pooled and flows.spec[f].on_claims):
        return 0.0
    flow = terms[f]
    inside: float = min(flow.paid_to / step, j + 1.0) - max(flow.paid_from / step, j)
    if inside > 0.0 and (flow.onset_steps or flow.onset_from > 0.0):
        return inside * mean_onset_factor(flow, flows.steps, (k - j - 0.5) * step, step)
    return max(inside, 0.0)


@inline
def measure(
    ops: Operators, chain: Chain, flows: Flows, grid: Grid, f: int, k: int, c: int, j: int
) -> float:
    states = chain.result.shape[1]
    if flows.spec[f].kind == MOVE:
        return claim_entry(ops, grid, k, 2 * states + f, c, j)
    paid = 0.0
    for s in range(chain.claims):
        paid += flows.state_share[f, s] * claim_entry(ops, grid, k, states + s, c, j)
    return paid


@inline
def funded_mass(lattice: Lattice, mass: Array, needed: float) -> tuple[float, float]:
    """Sums over layers of the funded share x, and of x (1 - x).

    Those who run out within a step are paid in its first part, when fewer have left the claim.
    To first order they get x + x (1 - x) (1 - mean share still on claim) of the step's payment.
    """
    full, partial = add_up(mass, lattice.layers), 0.0
    for u in range(lattice.layers - 1, -1, -1):
        share = funded(lattice.top - u * lattice.spacing, needed)
        if share == 1.0:
            break
        full -= (1.0 - share) * mass[u]
        partial += share * (1.0 - share) * mass[u]
    return full, partial


@routine
def _step_cohorts(
    ops: Operators,
    chain: Chain,
    flows: Flows,
    grid: Grid,
    terms: Array,
    draw: Array,
    lattice: Lattice,
    layers: Layers,
    k: int,
    first: int,
    last: int,
) -> None:
    n, states, size = chain.claims, chain.result.shape[1], lattice.layers
    now, after = (
        layers.cohorts[k % len(layers.cohorts)],
        layers.cohorts[(k + 1) % len(layers.cohorts)],
    )
    for j in range(first, last):
        drawing = drawing_share(lattice, ops.step, k, j)
        places = drawing * ops.step * lattice.utilisation / lattice.spacing
        for c in range(n):
            mass, staying = now[c, j], 0.0
            for to in range(n):
                if ops.reaches[c, to]:
                    staying += claim_entry(ops, grid, k, states + to, c, j)
                    shift, out = (
                        0.5 * (draw[c] + draw[to]) * places,
                        after[to, min(j + 1, lattice.depth)],
                    )
                    _move(out, claim_entry(ops, grid, k, to, c, j), mass, shift, size)
            for s in range(n, lattice.tracked):
                leaving = claim_entry(ops, grid, k, s, c, j)
                if leaving:
                    early = claim_entry(ops, grid, k, states + s, c, j)
                    left = layers.work
                    leave(left, mass, lattice, draw[c] * places, drawing, early / leaving, False)
                    if j and s < chain.timed:
                        add_scaled(layers.others[k, 1, s], early, left, size + 1)
                        leaving -= early
                    add_scaled(layers.others[k + 1, 0, s], leaving, left, size + 1)
            full, partial = funded_mass(lattice, mass, draw[c] * places * lattice.spacing)
            for f in range(len(flows.spec)):
                weight = flow_weight(flows, terms, f, ops.step, k, j)
                if weight:
                    weight *= measure(ops, chain, flows, grid, f, k, c, j)
                    layers.paid[k, f, 0] += weight * (full + partial * (1.0 - staying))
                    layers.paid[k, f, 1] += weight * mass[size]


@inline
def other_measure(
    ops: Operators, chain: Chain, flows: Flows, grid: Grid, f: int, k: int, s: int
) -> float:
    if not (flows.spec[f].pooled and flows.spec[f].on_others):
        return 0.0
    if flows.spec[f].kind == MOVE:
        return other_entry(ops, grid, k, s, 2 * chain.result.shape[1] + f)
    return float(flows.state_share[f, s])


@routine
def run_layers(
    ops: Operators,
    chain: Chain,
    flows: Flows,
    grid: Grid,
    terms: Array,
    draw: Array,
    lattice: Lattice,
    layers: Layers,
) -> None:
    """Project from ``layers.others[0, 0]`` and `layers.arrivals`; fill `paid` and `lives`."""
    n, states, size = chain.claims, chain.result.shape[1], lattice.layers
    for c in range(n):
        fill(layers.cohorts[0, c, 0], 0.0, size + 1)
    for k in range(lattice.steps + 1):
        now, oldest = layers.cohorts[k % len(layers.cohorts)], min(k, lattice.depth)
        if lattice.tracked == states:
            for s in range(states):
                alive = everyone = 0.0
                for j in range(oldest + 1 if s < n else 1):
                    mass = now[s, j] if s < n else layers.others[k, 0, s]
                    alive, everyone = alive + add_up(mass, size), everyone + mass[size]
                layers.lives[k, s, 0], layers.lives[k, s, 1] = alive, everyone
        if k == lattice.steps:
            return
        after = layers.cohorts[(k + 1) % len(layers.cohorts)]
        for f in range(len(flows.spec)):
            layers.paid[k, f, 0] = layers.paid[k, f, 1] = 0.0
        for c in range(n):
            for j in range(min(k + 1, lattice.depth) + 1):
                fill(after[c, j], 0.0, size + 1)
        for s in range(n, lattice.tracked):
            start, end = layers.others[k, 1, s], layers.others[k + 1, 0, s]
            copy(start, layers.others[k, 0, s], size + 1)
            copy(end, layers.arrivals[k, 0, s], size + 1)
            if s < chain.timed:
                add_scaled(start, 1.0, layers.arrivals[k, 1, s], size + 1)
                add_scaled(end, -1.0, layers.arrivals[k, 1, s], size + 1)
            else:
                add_scaled(end, 1.0, start, size + 1)
        _step_cohorts(ops, chain, flows, grid, terms, draw, lattice, layers, k, 1, oldest + 1)
        for s in range(n, chain.timed):
            start = layers.others[k, 1, s]
            for c in range(n):
                early = other_entry(ops, grid, k, s, states + c)
                add_scaled(now[c, 0], early, start, size + 1)
                add_scaled(after[c, 0], other_entry(ops, grid, k, s, c) - early, start, size + 1)
            for to in range(n, lattice.tracked):
                moving = other_entry(ops, grid, k, s, to)
                add_scaled(layers.others[k + 1, 0, to], moving, start, size + 1)
            for f in range(len(flows.spec)):
                weight = other_measure(ops, chain, flows, grid, f, k, s)
                if weight:
                    layers.paid[k, f, 0] += weight * add_up(start, size)
                    layers.paid[k, f, 1] += weight * start[size]
        _step_cohorts(ops, chain, flows, grid, terms, draw, lattice, layers, k, 0, 1)
