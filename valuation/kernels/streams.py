"""What each slot of a sweep pays to the lives that `renewal` projects, and the reverse."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.cohorts import Runs, lanes_dot
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, put, rolled
from valuation.kernels.layout import ADVANCE, Array, Chain, Flows, Rates
from valuation.kernels.operators import Operators, advance
from valuation.kernels.timeline import Mixed, Timeline
from valuation.kernels.windows import (
    COUNTED,
    EARLY_COUNTED,
    EARLY_PAID,
    PAID,
    SLOPE,
    Slots,
    Sweep,
)

KNOWN_EDGES = 1 << 13


class Streams(NamedTuple):
    rows: Array  # (slots, runs + 1, claim states, lives): what each run is paid in this epoch
    early: Array  # the same shape: and what its early onsets are paid besides
    others: Array  # (slots, states, lives): likewise for lives not on claim
    known: Array  # (KNOWN_EDGES, 3 + claim states): a cache of cell, flow, edge, its partial step


@routine
def _partial_step(
    ops: Operators, chain: Chain, rates: Rates, flows: Flows, cell: int, f: int, edge: float,
    column: int, known: Array,
) -> None:  # fmt: skip
    """Have `known` hold, by claim state, what is paid from the last whole step up to `edge`."""
    known[0], known[1], known[2] = cell, f, edge
    states, j = chain.result.shape[1], int(edge)
    for c in range(chain.claims):
        advance(ops, chain, rates, flows, cell, c, j * ops.step, (edge - j) * ops.step)
        known[3 + c] = ops.column[2 * states + f]
        if flows.spec[f].kind >= ADVANCE:
            for s in range(states):
                end = flows.state_share[f, s] * ops.claim[cell, s, c, column]
                known[3 + c] -= (edge - j) ** 2 * end


@inline
def fill_rows(
    streams: Streams, slots: Slots, sweep: Sweep, runs: Runs, mixed: Mixed, ops: Operators,
    chain: Chain, rates: Rates, flows: Flows, line: Timeline, epoch: int,
) -> None:  # fmt: skip
    n, states = chain.claims, chain.result.shape[1]
    for slot in range(sweep.slots):
        own, window = slots.slot[slot], slots.window[slot]
        output, shares = 2 * states + own.flow, flows.state_share[own.flow]
        for run in range(own.first_run, own.last_run):
            rolled()
            for c in range(n):
                paid = get(mixed.claim, (output, c, runs.column[run]))
                row = get(window, (run, PAID)) * paid
                if own.dated:
                    row += get(window, (run, COUNTED)) * shares[c]
                    early = get(window, (run, EARLY_COUNTED)) * shares[c]
                    put(
                        streams.early, (slot, run, c), early + get(window, (run, EARLY_PAID)) * paid
                    )
                put(streams.rows, (slot, run, c), row)
        for s in range(n, chain.timed):
            rolled()
            paid = every(shares[s]) if own.dated else get(mixed.other, (s, output))
            put(streams.others, (slot, s), paid)
    for e in range(sweep.edges):
        edge = slots.edge[e]
        own, position = slots.slot[edge.slot], edge.position
        for part in range(line.first_part[epoch], line.first_part[epoch + 1]):
            rolled()
            cell, f = line.cell[part], own.flow
            known = streams.known[(cell + int(position * 40_503.0) + 977 * f) & (KNOWN_EDGES - 1)]
            if known[0] != cell or known[1] != f or known[2] != position:
                column = runs.column[edge.run]
                _partial_step(ops, chain, rates, flows, cell, f, position, column, known)
            share = get(slots.sign, e) * get(line.share, (part, 0))
            for c in range(n):
                add(streams.rows, (edge.slot, edge.run, c), share * known[3 + c])
                if own.dated:
                    add(streams.early, (edge.slot, edge.run, c), share * -known[3 + c])


@inline
def read_streams(
    streams: Streams, slots: Slots, sweep: Sweep, runs: Runs, lives: Array, values: Array, k: int,
    n: int, timed: int,
) -> None:  # fmt: skip
    """Set `values` at `k`, from the sums in `runs` and the `lives` then not on claim."""
    size = streams.rows.shape[1] * n
    for slot in range(sweep.slots):
        rolled()
        own, total = slots.slot[slot], every(0.0)
        for s in range(n, timed):
            total += get(streams.others, (slot, s)) * get(lives, (1 - own.dated, s))
        first, last = own.first_run * n, own.last_run * n
        total += lanes_dot(streams.rows, slot * size, runs.mass, first, last)
        if own.dated:
            total += lanes_dot(streams.early, slot * size, runs.early, first, last)
        put(values, (slot, k), total)


@inline
def pull_streams(
    streams: Streams, slots: Slots, sweep: Sweep, worth: Runs, lives: Array, values: Array, k: int,
    n: int, timed: int,
) -> None:  # fmt: skip
    """The reverse of `read_streams`: set `worth`, and add to `lives`."""
    size = streams.rows.shape[1] * n
    for i in range((sweep.runs + 1) * n):
        rolled()
        put(worth.mass, i, 0.0)
        if sweep.dated:
            put(worth.early, i, 0.0)
    for slot in range(sweep.slots):
        own, value = slots.slot[slot], get(values, (slot, k))
        for s in range(n, timed):
            add(lives, (k, 1 - own.dated, s), value * get(streams.others, (slot, s)))
        for i in range(own.first_run * n, own.last_run * n):
            rolled()
            add(worth.mass, i, value * get(streams.rows, slot * size + i))
            if own.dated:
                add(worth.early, i, value * get(streams.early, slot * size + i))


@inline
def pull_rows(
    streams: Streams, slots: Slots, sweep: Sweep, runs: Runs, slopes: Mixed, lives: Array,
    values: Array, k: int, n: int, timed: int,
) -> None:  # fmt: skip
    """Add to `slopes` the derivatives of step `k`'s payments by the operators."""
    for slot in range(sweep.slots):
        own, value = slots.slot[slot], get(values, (slot, k))
        output = 2 * len(slopes.other) + own.flow
        for s in range(n, n if own.dated else timed):
            rolled()
            add(slopes.other, (s, output), value * get(lives, (k, 1, s)))
        for run in range(own.first_run, own.last_run):
            rolled()
            scale = value * get(slots.window, (slot, run, SLOPE))
            for c in range(n):
                add(
                    slopes.claim, (output, c, runs.column[run]), scale * get(runs.mass, run * n + c)
                )
