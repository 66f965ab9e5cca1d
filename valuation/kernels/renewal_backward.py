"""The reverse of `renewal`: values by state and claim duration, and derivatives of the total."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.cohorts import (
    Claims,
    Runs,
    age_cohorts,
    clear_cohorts,
    copy_cohorts,
    pull_cohorts,
    pull_early,
    pull_shared_onsets,
    sum_columns,
)
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, put, rolled
from valuation.kernels.layout import Array, Chain, Flows, Rates
from valuation.kernels.open_claim import pull_tail
from valuation.kernels.operators import Operators
from valuation.kernels.renewal import Others, Renewal, enter_epoch, place_onsets
from valuation.kernels.streams import pull_rows, pull_streams
from valuation.kernels.timeline import Mixed, unmix_slopes
from valuation.kernels.windows import Sweep


class Worth(NamedTuple):
    """Derivatives of the total by the fields of `Renewal`. Those by node come in as what is paid
    there, and leave as the value of all that follows."""

    ops: Operators
    mixed: Mixed
    runs: Runs
    claims: Claims
    layer: Claims
    others: Others
    recent: Array  # (LONGEST_EPOCH, claim states, durations + 1, lives): the cohorts of an epoch


@inline
def _pull_renewal(room: Renewal, worth: Worth, runs: int, k: int, n: int, timed: int) -> None:
    """The reverse of `_renew`, as far as it needs no sums of claims.

    `at_end` is the value of arriving in a state at the end of the step, and `sooner` what arriving
    at its start adds to that.
    """
    claim, other, states = room.mixed.claim, room.mixed.other, len(room.mixed.other)
    at_end, sooner, paid = worth.others.work[0], worth.others.work[1], worth.others.work[2]
    lives, onsets, later = worth.others.lives, worth.claims.onsets, worth.claims.cohorts[~k & 1]
    for s in range(n, timed):
        put(at_end, s, get(lives, (k + 1, 0, s)))
    for c in range(n):
        put(at_end, c, get(later, (c, 0)) + get(onsets, (k + 1, 0, c)))
    for c in range(n):
        total = get(worth.runs.mass, c) + get(onsets, (k, 1, c)) - get(at_end, c)
        for s in range(timed):
            total += get(claim, (s, c, 0)) * (get(later, (s, 1)) if s < n else get(at_end, s))
        put(sooner, c, total)
    for s in range(n, timed):
        total = get(lives, (k, 1, s)) - get(at_end, s)
        for to in range(timed):
            total += get(other, (s, to)) * get(at_end, to)
        for c in range(n):
            total += get(other, (s, states + c)) * get(sooner, c)
        put(paid, s, total)
    for s in range(n, timed):
        total, end = every(0.0), get(at_end, s)
        for to in range(n, timed):
            total += get(room.mixed.cycles, (s, to)) * get(paid, to)
        put(sooner, s, total)
        add(worth.others.arrivals, (k, 0, s), end)
        add(worth.others.arrivals, (k, 1, s), total)
        add(lives, (k, 0, s), end + total)
        for c in range(n):
            add(sooner, c, get(claim, (states + s, c, 0)) * total)
            for run in range(runs):
                rolled()
                column = room.runs.column[run]
                back = end * get(claim, (s, c, column)) + total * get(
                    claim, (states + s, c, column)
                )
                add(worth.runs.mass, run * n + c, back)


@inline
def _pull_moves(room: Renewal, worth: Worth, runs: int, k: int, n: int, timed: int) -> None:
    """After `_pull_renewal`, the derivatives by the operators of those who begin or end a claim."""
    slopes, held, states = worth.mixed, room.runs.held, len(room.mixed.other)
    at_end, sooner, size = worth.others.work[0], worth.others.work[1], n * held.shape[1]
    sum_columns(room.runs, room.runs.mass, runs, n)
    for s in range(n, timed):
        mass = get(room.others.lives, (k, 1, s))
        for to in range(timed):
            add(slopes.other, (s, to), mass * get(at_end, to))
        for c in range(n):
            add(slopes.other, (s, states + c), mass * get(sooner, c))
        end, early = get(at_end, s), get(sooner, s)
        for i in range(size):
            rolled()
            add(slopes.claim, s * size + i, end * get(held, i))
            add(slopes.claim, (states + s) * size + i, early * get(held, i))


@inline
def _pull_weights(room: Renewal, worth: Worth, k: int, n: int) -> None:
    """The reverse of `weigh_onsets` and `place_onsets`."""
    for side in range(2):
        weight = get(room.onset_weight, max(k - 1 + side, 0))
        for c in range(n):
            value = get(worth.layer.cohorts, (k & 1, c, 0)) + get(worth.layer.onsets, (k, side, c))
            add(worth.claims.onsets, (k, side, c), weight * value)


@inline
def _pull_steps(
    room: Renewal, worth: Worth, sweep: Sweep, epoch: int, renewing: bool, n: int, timed: int
) -> None:
    runs, count, claim, reaches = room.runs, sweep.runs, room.mixed.claim, room.ops.reaches
    claims, values = (room.claims, worth.claims) if renewing else (room.layer, worth.layer)
    first, last = room.line.first_step[epoch], room.line.first_step[epoch + 1]
    recent, tail, slope = worth.recent, room.others.tail, worth.mixed.claim
    copy_cohorts(recent[0], claims.saved[epoch], runs.start[count], n)
    for i in range(last - first):
        if i:
            age_cohorts(runs, count, claim, reaches, recent[i - 1], recent[i], n)
        place_onsets(claims, recent[i], first + i, n)
    for k in range(last - 1, first - 1, -1):
        rolled()
        now, value, later = recent[k - first], values.cohorts[k & 1], values.cohorts[~k & 1]
        pull_streams(
            room.streams,
            room.slots,
            sweep,
            worth.runs,
            worth.others.lives,
            values.streams,
            k,
            n,
            timed,
        )
        for c in range(n):
            add(worth.others.tail, (k, c), get(worth.runs.mass, count * n + c))
            put(runs.mass, count * n + c, get(tail, (k, c)))
        if sweep.dated:
            pull_shared_onsets(claims, values, k, n)
            for c in range(n):
                add(values.onsets, (k, 1, c), get(worth.runs.early, c))
        if renewing:
            _pull_renewal(room, worth, count, k, n, timed)
            pull_tail(claim, slope, tail, worth.others.tail, worth.others.arrivals, k, n, timed)
        pull_cohorts(runs, worth.runs, count, claim, slope, reaches, now, value, later, n)
        if sweep.dated:
            pull_early(runs, worth.runs.early, count, claims, values, now, value, k, n)
        pull_rows(
            room.streams,
            room.slots,
            sweep,
            runs,
            worth.mixed,
            room.others.lives,
            values.streams,
            k,
            n,
            timed,
        )
        if renewing:
            _pull_moves(room, worth, count, k, n, timed)
        else:
            _pull_weights(room, worth, k, n)


@routine
def clear_values(values: Claims, nodes: int, n: int) -> None:
    for i in range((nodes + 1) * 2 * n):
        rolled()
        put(values.onsets, i, 0.0)
    for i in range(values.cohorts.shape[2] + nodes):
        rolled()
        put(values.early_share, i, 0.0)
    clear_cohorts(values.cohorts[nodes & 1], values.cohorts.shape[2], n)


@routine
def pull_sweep(
    room: Renewal, worth: Worth, sweep: Sweep, chain: Chain, rates: Rates, flows: Flows,
    epochs: int, renewing: bool,
) -> None:  # fmt: skip
    """The reverse of `run_sweep`: Thiele's equation on the grid.

    The streams' values come in as the worth of 1 more. Every layer goes before the renewal.
    """
    n, timed = chain.claims, chain.timed
    if not renewing:
        clear_values(worth.layer, room.line.first_step[epochs], n)
    for epoch in range(epochs - 1, -1, -1):
        enter_epoch(room, sweep, chain, rates, flows, epoch)
        if renewing and n == 1 and timed == 2:
            _pull_steps(room, worth, sweep, epoch, True, 1, 2)
        else:
            _pull_steps(room, worth, sweep, epoch, renewing, n, timed)
        unmix_slopes(worth.mixed, worth.ops, room.line, epoch)
