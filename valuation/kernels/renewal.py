"""Occupancy by state and claim duration on an even time grid, for several lives at once.

Claims begin, and lives return from them, only at the grid's nodes. Those who do so within a step
are split between its two ends ("early" and "late") so that their number and their mean time are
both exact. Between nodes everything follows `operators`. The error is of second order in the
step, lives are conserved, and no intensity is too large for it.

The first sweep through time projects the lives and reads their streams. A flow that depends on
when a claim began takes a further sweep, over a *layer*: the same onsets, each times its weight.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.cohorts import (
    Claims,
    Runs,
    age_cohorts,
    clear_cohorts,
    copy_cohorts,
    from_claims,
    share_onsets,
    sum_columns,
    sum_early,
)
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, put, rolled
from valuation.kernels.layout import Array, Chain, Flows, Rates
from valuation.kernels.open_claim import run_tail
from valuation.kernels.operators import Operators
from valuation.kernels.streams import Streams, fill_rows, read_streams
from valuation.kernels.timeline import Mixed, Timeline, mix_operators
from valuation.kernels.windows import Slots, Sweep


class Others(NamedTuple):
    """Lives not on a later claim. The same shapes hold derivatives by them."""

    lives: Array  # (nodes, 2, states, lives): not on claim, without and with the early returns
    arrivals: Array  # (nodes, 2, states, lives): from the open claim in each step, all and early
    tail: Array  # (nodes, claim states, lives): the open claim, from the end of its head
    work: Array  # (3, states, lives)


class Renewal(NamedTuple):
    ops: Operators
    line: Timeline
    mixed: Mixed
    runs: Runs
    slots: Slots
    streams: Streams
    claims: Claims
    layer: Claims
    onset_weight: Array  # (steps, lives): of the layer
    others: Others
    wanted: Array  # (nodes): whether to count the lives there
    nodes: Array  # (nodes, states, lives): that count, without the open claim
    kept: (
        int  # -1 to keep the lives and onsets of every node; 1 for the last two, to spare the cache
    )


@inline
def _renew(room: Renewal, exits: Array, after: Array, k: int, n: int, timed: int) -> None:
    """Step `k`, in which the claims have been moved on to `after` without its early onsets."""
    claim, other, held = room.mixed.claim, room.mixed.other, room.runs.held
    states, joining, here, there = len(other), room.others.work, k & room.kept, k + 1 & room.kept
    lives, onsets = room.others.lives[here], room.claims.onsets
    for s in range(n, timed):
        total = get(lives, (0, s)) + get(exits, (1, s))
        put(joining, s, total + from_claims(claim, states + s, held))
    for s in range(n, timed):
        total = every(0.0)
        for source in range(n, timed):
            total += get(joining, source) * get(room.mixed.cycles, (source, s))
        put(lives, (1, s), total)
    for c in range(n):
        moved = early = every(0.0)
        for s in range(n, timed):
            moved += get(lives, (1, s)) * get(other, (s, c))
            early += get(lives, (1, s)) * get(other, (s, states + c))
        put(onsets, (here, 1, c), early)
        put(onsets, (there, 0, c), moved - early)
        put(after, (c, 0), moved - early)
        add(held, (c, 0), early)
        add(room.runs.mass, c, early)
        for to in range(n):
            add(after, (to, 1), early * get(claim, (to, c, 0)))
    for s in range(n, states):
        total = get(lives, (0, s)) + get(exits, (0, s))
        if s < timed:
            total -= get(lives, (1, s))
        for source in range(n, timed):
            total += get(lives, (1, source)) * get(other, (source, s))
        if room.mixed.reached[s]:
            total += from_claims(claim, s, held)
        put(room.others.lives, (there, 0, s), total)


@inline
def _count_lives(room: Renewal, count: int, epoch: int, k: int, n: int) -> None:
    """Set the occupancy at node `k`, with the correction of `fill_operators`."""
    runs, line, states = room.runs, room.line, len(room.mixed.other)
    for s in range(n, states):
        rolled()
        put(room.nodes, (k, s), get(room.others.lives, (k & room.kept, 0, s)))
    for c in range(n):
        total = 0.0 - get(runs.early, c)
        for run in range(count):
            rolled()
            mass, early = get(runs.mass, run * n + c), get(runs.early, run * n + c)
            total += mass
            late = mass - early if runs.start[run] < room.ops.settled else 0.5 * mass
            put(runs.early, run * n + c, late)
        put(room.nodes, (k, c), total)
    sum_columns(runs, runs.early, count, n)
    for part in range(line.first_part[epoch], line.first_part[epoch + 1]):
        table = room.ops.claim[line.cell[part]]
        for c in range(n):
            for s in range(states):
                if s != c and room.ops.reaches[c, s]:
                    change, means, ends = every(0.0), table[states + s, c], table[s, c]
                    for column in range(len(ends)):
                        rolled()
                        change += get(runs.held, (c, column)) * (2.0 * means[column] - ends[column])
                    change *= get(line.share, (part, 0))
                    add(room.nodes, (k, s), change)
                    add(room.nodes, (k, c), 0.0 - change)


@inline
def _run_steps(
    room: Renewal,
    sweep: Sweep,
    epoch: int,
    heads: int,
    renewing: bool,
    n: int,
    timed: int,
) -> None:
    runs, others, claim = room.runs, room.others, room.mixed.claim
    claims = room.claims if renewing else room.layer
    turn, first, last = (
        len(claims.cohorts) - 1,
        room.line.first_step[epoch],
        room.line.first_step[epoch + 1],
    )
    for k in range(max(first, 0), last):  # The compiler then knows that no index is negative.
        now, after = claims.cohorts[k & turn], claims.cohorts[k + 1 & turn]
        onsets, counting = claims.onsets[k & room.kept], renewing and room.wanted[k]
        if not renewing:
            weigh_onsets(room, k, n)
            place_onsets(claims, now, k, n)
        if sweep.dated or counting:
            sum_early(runs, sweep.runs, claims, now, k, n)
        age_cohorts(runs, sweep.runs, claim, room.ops.reaches, now, after, n)
        if renewing:
            exits = others.arrivals[k if room.kept < 0 or k < heads else heads]
            run_tail(claim, others.tail, exits, k, k < heads, n, timed)
            _renew(room, exits, after, k, n, timed)
        share_onsets(claims, onsets, k, n)
        for c in range(n):
            put(runs.early, c, get(onsets, n + c))
            put(runs.mass, sweep.runs * n + c, get(others.tail, (k, c)))
        lives = others.lives[k & room.kept]
        read_streams(room.streams, room.slots, sweep, runs, lives, claims.streams, k, n, timed)
        if counting:
            _count_lives(room, sweep.runs, epoch, k, n)


@inline
def weigh_onsets(room: Renewal, k: int, n: int) -> None:
    """Set the layer's onsets at node `k`, each by the weight of the step that it began in."""
    for side in range(2):
        weight = get(room.onset_weight, max(k - 1 + side, 0))
        for c in range(n):
            put(room.layer.onsets, (k, side, c), weight * get(room.claims.onsets, (k, side, c)))


@inline
def place_onsets(claims: Claims, now: Array, k: int, n: int) -> None:
    for c in range(n):
        put(now, (c, 0), get(claims.onsets, (k, 0, c)) + get(claims.onsets, (k, 1, c)))


@inline
def enter_epoch(
    room: Renewal, sweep: Sweep, chain: Chain, rates: Rates, flows: Flows, epoch: int
) -> None:
    mix_operators(room.mixed, room.ops, chain, room.line, epoch)
    fill_rows(
        room.streams, room.slots, sweep, room.runs, room.mixed, room.ops, chain, rates, flows,
        room.line, epoch,
    )  # fmt: skip


@routine
def run_sweep(
    room: Renewal,
    sweep: Sweep,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    epochs: int,
    heads: int,
    renewing: bool,
) -> None:
    """If `renewing`, project from `room.others` as it stands; otherwise follow the layer.

    The heads of all the open claims end within `heads` steps.
    """
    n, timed, durations = chain.claims, chain.timed, room.runs.start[sweep.runs]
    claims = room.claims if renewing else room.layer
    clear_cohorts(claims.cohorts[0], durations, n)
    for c in range(n):
        put(claims.onsets, (0, 0, c), 0.0)
    for epoch in range(epochs):
        enter_epoch(room, sweep, chain, rates, flows, epoch)
        if len(claims.saved):
            now = claims.cohorts[room.line.first_step[epoch] % len(claims.cohorts)]
            copy_cohorts(claims.saved[epoch], now, durations, n)
        # The usual shapes are spelled out so that the compiler unrolls their tiny loops.
        if renewing and n == 1 and timed == 2:
            _run_steps(room, sweep, epoch, heads, True, 1, 2)
        elif renewing and n == 2 and timed == 3:
            _run_steps(room, sweep, epoch, heads, True, 2, 3)
        else:
            _run_steps(room, sweep, epoch, heads, renewing, n, timed)
