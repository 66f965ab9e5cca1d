"""Joins the pool's two projections to the projection without a pool."""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.grid import Grid, lay_grid
from valuation.kernels.jit import routine
from valuation.kernels.lanes import compact
from valuation.kernels.layout import ADVANCE, Array, Chain, Flows, Pullback, Rates, Record, Totals
from valuation.kernels.path import plan
from valuation.kernels.pool import Lattice, Sheet
from valuation.kernels.pool_claim import SPARE_LAYERS, Frame, PoolClaim, follow_pooled
from valuation.kernels.pool_claim_backward import retrace_pooled
from valuation.kernels.pool_design import design_lattice, lateness, wire_policy
from valuation.kernels.pool_network import (
    ROWS,
    Course,
    Network,
    pull_network,
    row_start,
    run_network,
)
from valuation.kernels.pool_ratio import at_node, delay, fit_line, node_sides, pull_line
from valuation.kernels.vectors import copy, fill


class Pooling(NamedTuple):
    terms: Array  # (groups) of POOL
    draw: Array  # (claim states)
    ends_policy: bool
    grid: Grid  # the coarse one
    sheet: Sheet
    net: Network
    course: Course
    worth: Course
    lines: Array  # (measures + 1, coarse steps + 2, 2): see `fit_line`; the last is work
    claim: PoolClaim
    claim_lives: Array  # (steps + 1, states): the open claim, while it has some pool left
    ended: Array  # (steps + 1, 2, states): who has left it for good, with some pool and at all
    unpooled: Array  # (steps + 1): a stream before `apply_pool`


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
    compact()
    own, per_step = pool.terms[life.first_group], round(pool.sheet.step * totals.bins_a_year)
    lattice = design_lattice(
        pool.sheet, own, pool.draw, pool.ends_policy, flows, terms, -(-steps // per_step)
    )
    uncovered = -life.duration < lattice.covered_from
    draws_from = math.inf if uncovered else own.elimination - life.duration
    spacing = own.spacing / totals.bins_a_year
    return lattice, Frame(own.years, spacing, own.utilisation, draws_from, per_step)


@routine
def _delay_flows(measures: Array, lattice: Lattice, terms: Array, reverse: bool) -> None:
    compact()
    for f in range(len(terms)):
        share = lateness(terms[f], lattice)
        if share > 0.0:
            late = measures[len(measures) - len(terms) + f]
            delay(measures[f], late, share, lattice.steps, reverse)


@routine
def _count_ended(pool: Pooling, lattice: Lattice, arrivals: Array, steps: int) -> None:
    """For the states that are never left, turn those who arrive into those who have arrived."""
    compact()
    sheet, ended, measures = pool.sheet, pool.ended, pool.course.measures
    for s in range(sheet.claims + sheet.timed, sheet.states):
        ended[0, 0, s] = ended[0, 1, s] = 0.0
        for k in range(steps):
            ended[k + 1, 0, s] = ended[k, 0, s] + pool.claim_lives[k + 1, s]
            ended[k + 1, 1, s] = ended[k, 1, s] + arrivals[k, 0, s]
        for j in range(1, lattice.steps):
            for side in range(2):
                measures[sheet.flows + s, j, side] += measures[sheet.flows + s, j - 1, side]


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
    compact()
    course, n, count, per_step = pool.course, chain.claims, 0, frame.per_step
    arrivals, nodes = course.arrivals, pool.claim_lives[: (steps + 1) * pool.ends_policy]
    fill(arrivals.reshape(-1), 0.0, arrivals[: lattice.steps].size)
    fill(nodes.reshape(-1), 0.0, nodes.size)
    if life.state < n:
        for s in range(n, chain.timed):
            for j in range(lattice.steps):
                every = early = 0.0
                for k in range(j * per_step, min((j + 1) * per_step, steps)):
                    every += leaving[k, 0, s]
                    early += leaving[k, 1, s]
                    early += ((j + 1) * per_step - 1 - k) * leaving[k, 0, s]
                arrivals[j, 2 * (s - n), -1] = early / per_step
                arrivals[j, 2 * (s - n) + 1, -1] = every - early / per_step
        slowest = pool.draw[life.state]
        for c in range(n):
            if pool.sheet.reaches[life.state, c]:
                slowest = min(slowest, pool.draw[c])
        lasts = (frame.years + (SPARE_LAYERS + 1) * frame.spacing) / (slowest * frame.utilisation)
        empty_by = max(frame.draws_from, 0.0) + lasts
        stop = math.ceil(min(empty_by * totals.bins_a_year, steps)) / totals.bins_a_year
        path, rate = pool.claim.path, pool.draw[life.state] * frame.utilisation
        runs_out = max(frame.draws_from, 0.0) + frame.years / rate if rate else 0.0
        count = plan(
            path, rates, flows, life, terms, -life.duration, 0.0, stop, totals.bins_a_year, runs_out
        )
        for f in range(len(terms)):
            if not flows.spec[f].pooled:
                fill(path.level[:, f], 0.0, count)
        pool.claim_lives[0, life.state] = frame.years > 0.0
        follow_pooled(
            pool.claim, count, chain, rates, flows, totals, terms, weight, value, pool.draw,
            life.state, slowest, frame, lattice, arrivals, nodes,
        )  # fmt: skip
    fill(course.measures.reshape(-1), 0.0, course.measures.size)
    fill(pool.worth.measures.reshape(-1), 0.0, course.measures.size)
    if frame.years:
        lay_grid(pool.grid, rates, life, lattice.steps, lattice.step)
        waiting = wire_policy(
            pool.net, pool.sheet, lattice, pool.draw, frame.utilisation, pool.ends_policy, flows,
            terms,
        )  # fmt: skip
        fill(course.mass, 0.0, row_start(pool.net.size[ROWS], lattice.layers))
        fill(course.plain, 0.0, len(course.plain))
        if n <= life.state < chain.timed:
            row = waiting + life.state - n
            course.mass[row_start(row, lattice.layers)] = course.plain[row] = 1.0
        run_network(pool.net, course, pool.grid, lattice.design, lattice.steps)
    if pool.ends_policy:
        _count_ended(pool, lattice, leaving, steps)
    _delay_flows(course.measures, lattice, terms, False)
    for m in range(len(terms) + pool.sheet.states):
        if pool.ends_policy or (m < len(terms) and flows.spec[m].pooled):
            fit_line(pool.lines[m], course.measures[m], lattice.steps, 1.0 if frame.years else 0.0)
    return count


@routine
def apply_pool(
    pool: Pooling, lattice: Lattice, frame: Frame, flows: Flows, f: int, stream: Array, steps: int
) -> None:
    compact()
    copy(pool.unpooled, stream, steps + 1)
    line, per_step, dated = pool.lines[f], frame.per_step, flows.spec[f].kind >= ADVANCE
    for j in range(lattice.steps + dated):
        part = stream[j * per_step : min((j + 1) * per_step, steps + dated)]
        slope = line[j + 1, 1] / per_step
        first = line[j + 1, 0] - 0.5 * (per_step - 1) * slope
        for i in range(len(part)):
            part[i] *= at_node(line, j, i, per_step, lattice.steps) if dated else first + i * slope


@routine
def pull_applied(
    pool: Pooling, lattice: Lattice, frame: Frame, flows: Flows, f: int, worth: Array, steps: int
) -> None:
    """The reverse of `apply_pool`."""
    compact()
    line, slopes, per_step = pool.lines[f], pool.lines[-1], frame.per_step
    dated = flows.spec[f].kind >= ADVANCE
    fill(slopes.reshape(-1), 0.0, slopes.size)
    for k in range(steps + dated):
        j, i = k // per_step, k % per_step
        middle, half, ratio = (i + 0.5) / per_step - 0.5, 0.5 * worth[k] * pool.unpooled[k], 0.0
        sides = (
            node_sides(j, i, per_step, lattice.steps) if dated else (j + 1, middle, j + 1, middle)
        )
        for point, distance in ((sides[0], sides[1]), (sides[2], sides[3])):
            slopes[point, 0] += half
            slopes[point, 1] += half * distance
            ratio += 0.5 * (line[point, 0] + distance * line[point, 1])
        worth[k] *= ratio
    pull_line(line, pool.course.measures[f], lattice.steps, slopes, pool.worth.measures[f])


@routine
def keep_in_force(pool: Pooling, lattice: Lattice, frame: Frame, k: int, lives: Array) -> None:
    """Take from the followers at node `k` those whose policy ended with its pool."""
    compact()
    sheet, j, i = pool.sheet, k // frame.per_step, k % frame.per_step
    for s in range(len(lives)):
        line = pool.lines[sheet.flows + s]
        if s < sheet.claims + sheet.timed:
            lives[s] *= at_node(line, j, i, frame.per_step, lattice.steps)
        else:
            ratio = line[j, 0] + i / frame.per_step * (line[j + 1, 0] - line[j, 0])
            lives[s] = pool.ended[k, 0, s] + ratio * (lives[s] - pool.ended[k, 1, s])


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
    """The reverse of `run_pool`; adds to `worth`, the derivatives by `leaving`."""
    compact()
    if not frame.years:
        return
    _delay_flows(pool.worth.measures, lattice, terms, True)
    pull_network(pool.net, pool.course, pool.worth, pool.grid, lattice.design, lattice.steps)
    arrivals, n, per_step = pool.worth.arrivals, chain.claims, frame.per_step
    retrace_pooled(
        pool.claim, count, chain, rates, flows, totals, terms, weight, pool.draw, frame, lattice,
        arrivals, back,
    )  # fmt: skip
    for s in range(n, chain.timed):
        for k in range(steps if count else 0):
            j = k // per_step
            late = arrivals[j, 2 * (s - n) + 1, -1]
            early = (arrivals[j, 2 * (s - n), -1] - late) / per_step
            worth[k, 0, s] += late + ((j + 1) * per_step - 1 - k) * early
            worth[k, 1, s] += early
