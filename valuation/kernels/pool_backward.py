"""The reverse of `pool`: derivatives of the ratios by the step operators."""

from __future__ import annotations

from valuation.kernels.grid import Grid
from valuation.kernels.jit import inline, routine
from valuation.kernels.layout import MOVE, Array, Chain, Flows
from valuation.kernels.operators import Operators
from valuation.kernels.pool import (
    Lattice,
    Layers,
    claim_entry,
    drawing_share,
    flow_weight,
    funded,
    funded_mass,
    leave,
    measure,
    other_entry,
    other_measure,
)
from valuation.kernels.vectors import add_scaled, copy, dot, fill, unshift


@inline
def _add_claim_slope(
    slopes: Operators, grid: Grid, k: int, output: int, c: int, j: int, slope: float
) -> None:
    for part in range(grid.first_part[k], grid.first_part[k + 1]):
        slopes.claim[grid.cell[part], output, c, min(j, slopes.settled)] += grid.share[part] * slope


@inline
def _pull_move(
    value: Array, work: Array, later: Array, scale: float, mass: Array, shift: float, layers: int
) -> float:
    """The reverse of `_move`; returns the derivative by `scale`."""
    unshift(work, later, shift, layers)
    work[layers] = later[layers]
    add_scaled(value, scale, work, layers + 1)
    return dot(work, mass, layers + 1)


@routine
def _pull_cohorts(
    ops: Operators,
    slopes: Operators,
    chain: Chain,
    flows: Flows,
    grid: Grid,
    terms: Array,
    draw: Array,
    lattice: Lattice,
    layers: Layers,
    worth: Layers,
    k: int,
    first: int,
    last: int,
) -> None:
    """The reverse of `_step_cohorts`."""
    n, states, size = chain.claims, chain.result.shape[1], lattice.layers
    now, after = worth.cohorts[k % 2], worth.cohorts[(k + 1) % 2]
    for j in range(first, last):
        drawing = drawing_share(lattice, ops.step, k, j)
        places = drawing * ops.step * lattice.utilisation / lattice.spacing
        for c in range(n):
            mass, value, staying = layers.cohorts[k, c, j], now[c, j], 0.0
            fill(value, 0.0, size + 1)
            for to in range(n):
                if ops.reaches[c, to]:
                    staying += claim_entry(ops, grid, k, states + to, c, j)
                    shift, later = (
                        0.5 * (draw[c] + draw[to]) * places,
                        after[to, min(j + 1, lattice.depth)],
                    )
                    moving = claim_entry(ops, grid, k, to, c, j)
                    slope = _pull_move(value, worth.work, later, moving, mass, shift, size)
                    _add_claim_slope(slopes, grid, k, to, c, j, slope)
            for s in range(n, chain.timed):
                leaving = claim_entry(ops, grid, k, s, c, j)
                if leaving:
                    early = claim_entry(ops, grid, k, states + s, c, j)
                    found, drawn, mean = worth.work, draw[c] * places, early / leaving
                    leave(found, worth.others[k + 1, 0, s], lattice, drawn, drawing, mean, True)
                    add_scaled(value, leaving - early if j else leaving, found, size + 1)
                    slope = dot(found, mass, size + 1)
                    _add_claim_slope(slopes, grid, k, s, c, j, slope)
                    if j:
                        leave(found, worth.others[k, 1, s], lattice, drawn, drawing, mean, True)
                        add_scaled(value, early, found, size + 1)
                        slope = dot(found, mass, size + 1) - slope
                        _add_claim_slope(slopes, grid, k, states + s, c, j, slope)
            needed = draw[c] * places * lattice.spacing
            full, partial = funded_mass(lattice, mass, needed)
            pooled = 0.0
            for f in range(len(flows.spec)):
                weight = flow_weight(flows, terms, f, ops.step, k, j)
                if weight:
                    paid = weight * measure(ops, chain, flows, grid, f, k, c, j)
                    pooled += paid * worth.paid[k, f, 0]
                    value[size] += paid * worth.paid[k, f, 1]
                    slope = worth.paid[k, f, 0] * (full + partial * (1.0 - staying))
                    slope = weight * (slope + worth.paid[k, f, 1] * mass[size])
                    if flows.spec[f].kind == MOVE:
                        _add_claim_slope(slopes, grid, k, 2 * states + f, c, j, slope)
                    for s in range(n):
                        share = flows.state_share[f, s]
                        _add_claim_slope(slopes, grid, k, states + s, c, j, share * slope)
            for s in range(n):
                _add_claim_slope(slopes, grid, k, states + s, c, j, -pooled * partial)
            for u in range(size):
                share = funded(lattice.top - u * lattice.spacing, needed)
                value[u] += pooled * share * (1.0 + (1.0 - share) * (1.0 - staying))


@routine
def pull_layers(
    ops: Operators,
    slopes: Operators,
    chain: Chain,
    flows: Flows,
    grid: Grid,
    terms: Array,
    draw: Array,
    lattice: Lattice,
    layers: Layers,
    worth: Layers,
) -> None:
    """The reverse of `run_layers`: from `worth.paid` to `worth.arrivals` and `slopes`."""
    n, states, size = chain.claims, chain.result.shape[1], lattice.layers
    for c in range(n):
        for j in range(lattice.depth + 1):
            fill(worth.cohorts[lattice.steps % 2, c, j], 0.0, size + 1)
    for s in range(n, chain.timed):
        fill(worth.others[lattice.steps, 0, s], 0.0, size + 1)
    for k in range(lattice.steps - 1, -1, -1):
        _pull_cohorts(ops, slopes, chain, flows, grid, terms, draw, lattice, layers, worth, k, 0, 1)
        now, after = worth.cohorts[k % 2], worth.cohorts[(k + 1) % 2]
        for s in range(n, chain.timed):
            start, value, slope = layers.others[k, 1, s], worth.others[k, 1, s], slopes.column
            fill(value, 0.0, size + 1)
            fill(slope, 0.0, len(slope))
            for to in range(chain.timed):
                later = after[to, 0] if to < n else worth.others[k + 1, 0, to]
                moving = other_entry(ops, grid, k, s, to)
                slope[to] = dot(start, later, size + 1)
                if to < n:
                    early = other_entry(ops, grid, k, s, states + to)
                    add_scaled(value, early, now[to, 0], size + 1)
                    slope[states + to] = dot(start, now[to, 0], size + 1) - slope[to]
                    moving -= early
                add_scaled(value, moving, later, size + 1)
            for f in range(len(flows.spec)):
                weight = other_measure(ops, chain, flows, grid, f, k, s)
                if weight:
                    for u in range(size + 1):
                        value[u] += weight * worth.paid[k, f, int(u == size)]
                        if flows.spec[f].kind == MOVE:
                            slope[2 * states + f] += start[u] * worth.paid[k, f, int(u == size)]
            for part in range(grid.first_part[k], grid.first_part[k + 1]):
                add_scaled(slopes.other[grid.cell[part], s], grid.share[part], slope, len(slope))
            end = worth.others[k + 1, 0, s]
            copy(worth.others[k, 0, s], value, size + 1)
            copy(worth.arrivals[k, 0, s], end, size + 1)
            copy(worth.arrivals[k, 1, s], value, size + 1)
            add_scaled(worth.arrivals[k, 1, s], -1.0, end, size + 1)
        oldest = min(k, lattice.depth)
        _pull_cohorts(
            ops, slopes, chain, flows, grid, terms, draw, lattice, layers, worth, k, 1, oldest + 1
        )
