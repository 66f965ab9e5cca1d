"""Lives whose future depends on how long a claim has lasted.

A life is its open claim, if it has one (`open_claim`), and all that follows (`renewal`). Each
flow is then a stream (`streams`) on which each policy's own terms are laid (`ledger`).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.jit import inline, kernel, routine
from valuation.kernels.layout import (
    ADVANCE,
    EPS,
    Array,
    Book,
    Chain,
    Flows,
    Path,
    Pullback,
    Rates,
    Record,
    Totals,
)
from valuation.kernels.ledger import Ledger, charge, close_ledger, open_ledger
from valuation.kernels.markov import count_lives
from valuation.kernels.open_claim import (
    head_steps,
    pull_tail,
    pull_tail_stream,
    run_tail,
    tail_factor,
    tail_stream,
)
from valuation.kernels.operators import Operators
from valuation.kernels.path import follow, plan, retrace
from valuation.kernels.pooling import (
    Pooling,
    apply_pool,
    keep_in_force,
    measure_pool,
    pull_applied,
    pull_pool,
    run_pool,
)
from valuation.kernels.renewal import (
    Claims,
    Grid,
    Others,
    lay_grid,
    occupancy_at,
    run_forward,
    run_weighted,
)
from valuation.kernels.renewal_backward import clear_seeds, pull_weighted, run_backward
from valuation.kernels.schedule import mean_onset_factor
from valuation.kernels.simd import VECTOR
from valuation.kernels.streams import (
    Window,
    claim_stream,
    edge_position,
    other_stream,
    pull_claim_stream,
    pull_other_stream,
)
from valuation.kernels.vectors import add_scaled, copy, dot, fill


class Forward(NamedTuple):
    """Room for the forward pass of one life at a time."""

    ops: Operators
    grid: Grid
    claims: Claims
    weighted: Claims  # `claims`, for a flow that depends on when each began
    onset_weight: Array  # (steps)
    others: Others
    window: Window
    ledger: Ledger
    open_claim: Array  # (steps + 1, states)
    nodes: Array  # (steps + 3, states)
    served: Array  # (groups) work


class Backward(NamedTuple):
    """Room for the backward pass."""

    back: Pullback
    slopes: Operators
    claims: Claims
    weighted: Claims
    others: Others
    open_claim: Array
    closing: Array  # (steps + 1, states): the part of a node's value paid in the step before it


@inline
def _same_stream(a: Record, b: Record) -> bool:
    return bool(
        a.paid_from == b.paid_from
        and a.paid_to == b.paid_to
        and a.onset_from == b.onset_from
        and a.onset_steps == b.onset_steps
        and (a.anniversary == b.anniversary or not a.onset_steps)
    )


@inline
def _by_onset(terms: Record) -> bool:
    return bool(terms.onset_steps or terms.onset_from > 0.0)


@routine
def _depth(book: Book, ops: Operators, life: Record, steps: int) -> int:
    depth = ops.settled
    for g in range(life.first_group, life.last_group):
        for f in range(book.terms.shape[1]):
            low = edge_position(book.terms[g, f].paid_from, ops.step, steps)
            high = edge_position(book.terms[g, f].paid_to, ops.step, steps)
            if low < math.inf:
                depth = max(depth, int(low if high == math.inf else high) + 2)
    return depth | (VECTOR - 1)


@routine
def _fill_stream(
    room: Forward, chain: Chain, rates: Rates, flows: Flows, f: int, terms: Record, steps: int,
    depth: int,
) -> None:  # fmt: skip
    ops, stream, claims = room.ops, room.ledger.stream, room.claims
    open_ledger(room.ledger, steps)
    if flows.spec[f].on_others:
        other_stream(ops, chain, flows, room.grid, room.others, f, steps, stream)
    if _by_onset(terms):
        for k in range(steps):
            room.onset_weight[k] = mean_onset_factor(terms, flows.steps, k * ops.step, ops.step)
        claims = room.weighted
        run_weighted(ops, room.grid, room.claims, claims, room.onset_weight, steps, depth)
    if flows.spec[f].on_claims or flows.spec[f].kind >= ADVANCE:
        claim_stream(
            room.window, ops, chain, rates, flows, room.grid, claims, f, terms, steps, depth, stream
        )


@routine
def _pull_stream(
    room: Forward, seeds: Backward, chain: Chain, rates: Rates, flows: Flows, f: int, terms: Record,
    steps: int, depth: int,
) -> None:  # fmt: skip
    """The reverse of `_fill_stream`."""
    ops, slopes, grid, ledger = room.ops, seeds.slopes, room.grid, room.ledger
    if flows.spec[f].on_others:
        pull_other_stream(
            ops, slopes, chain, flows, grid, room.others, seeds.others, f, steps, ledger.worth
        )
        for k in range(steps if flows.spec[f].kind >= ADVANCE else 0):
            paid = flows.spec[f].sign * ledger.amount[1, k] * ledger.discount[0, k + 1]
            add_scaled(seeds.closing[k + 1], paid, flows.state_share[f], chain.timed)
    if flows.spec[f].on_claims or flows.spec[f].kind >= ADVANCE:
        claims, values = room.claims, seeds.claims
        if _by_onset(terms):
            claims, values = room.weighted, seeds.weighted
            clear_seeds(values, steps, depth)
        pull_claim_stream(
            room.window, ops, slopes, chain, rates, flows, grid, claims, values, f, terms, steps,
            depth, ledger.worth,
        )  # fmt: skip
        if _by_onset(terms):
            pull_weighted(
                ops, slopes, grid, claims, values, seeds.claims, room.onset_weight, steps, depth
            )


@routine
def _charge_groups(
    book: Book, room: Forward, flows: Flows, totals: Totals, life: Record, first: int, f: int,
    steps: int,
) -> None:  # fmt: skip
    """Lay on the stream every group, from `first` on, that shares it."""
    for g in range(first, life.last_group):
        if _same_stream(book.terms[first, f], book.terms[g, f]):
            room.served[g - life.first_group] = True
            weight = book.weight[g, life.node, f]
            book.value[g, life.node, f] += charge(
                room.ledger, flows, totals, f, book.terms[g, f], weight, 0, steps, life.horizon
            )


@routine
def _start(
    book: Book, room: Forward, path: Path, chain: Chain, rates: Rates, flows: Flows, totals: Totals,
    life: Record, steps: int,
) -> tuple[int, int]:  # fmt: skip
    """Run the open claim, or put the life in its state; return the head's steps and entries."""
    states, others, g = chain.result.shape[1], room.others, life.first_group
    lay_grid(room.grid, rates, life, steps, room.ops.step)
    fill(others.arrivals.reshape(-1), 0.0, (steps + 1) * 2 * states)
    fill(room.open_claim.reshape(-1), 0.0, (steps + 1) * states)
    fill(others.lives[0, 0], 0.0, states)
    if life.state >= chain.claims:
        others.lives[0, 0, life.state] = 1.0
        return steps, 0
    terms, per_year = book.terms[g], totals.bins_a_year
    head = head_steps(rates, life, terms, room.ops.step, steps)
    count = plan(path, rates, flows, life, terms, -life.duration, 0.0, head / per_year, per_year)
    for f in range(len(terms)):
        if flows.spec[f].pooled:
            fill(path.level[:, f], 0.0, count)
    room.open_claim[0, life.state] = 1.0
    copy(path.occupancy[0], room.open_claim[0], states)
    follow(
        path, count, chain, rates, flows, totals, terms, book.weight[g, life.node],
        book.value[g, life.node], room.open_claim, others.arrivals,
    )  # fmt: skip
    run_tail(room.ops, chain, room.grid, others, room.open_claim, head, steps)
    return head, count


@inline
def _needs_node(totals: Totals, k: int, last: int) -> bool:
    return k % totals.stride == 0 or k >= last


@routine
def _count(
    book: Book, room: Forward, totals: Totals, life: Record, transient: Array, steps: int
) -> None:
    states, position = len(transient), life.horizon * totals.bins_a_year
    k = min(int(position), steps - 1)
    final = room.nodes[-1]
    fill(final, 0.0, states)
    add_scaled(final, k + 1 - position, room.nodes[k], states)
    add_scaled(final, position - k, room.nodes[k + 1], states)
    policies = 0.0
    for g in range(life.first_group, life.last_group):
        policies += book.weight[g, life.node, -1]
        book.value[g, life.node, -1] = dot(final, transient, states)
    count_lives(totals, room.nodes, final, life.horizon, policies)


@kernel
def value_claims(
    book: Book,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    path: Path,
    transient: Array,
    room: Forward,
    seeds: Backward | None,
    pool: Pooling | None,
) -> None:
    """Value every group of every life; with `seeds`, run backward too.

    A life with an open claim or a pool has one group.
    """
    ops, ledger, states = room.ops, room.ledger, len(transient)
    for i in range(len(book.lives)):
        life = book.lives[i]
        steps = math.ceil((life.horizon - EPS) * 12.0) * round(totals.bins_a_year / 12.0)
        depth, own = _depth(book, ops, life, steps), life.first_group
        terms, weight, value = (
            book.terms[own],
            book.weight[own, life.node],
            book.value[own, life.node],
        )
        head, count = _start(book, room, path, chain, rates, flows, totals, life, steps)
        run_forward(ops, chain, room.grid, room.claims, room.others, steps, depth)
        if pool is not None:
            lattice, frame = measure_pool(pool, chain, flows, totals, life, terms, steps)
            pooled_count = run_pool(
                pool, lattice, frame, chain, rates, flows, totals, life, terms, weight, value,
                room.others, steps,
            )  # fmt: skip
        if seeds is not None:
            clear_seeds(seeds.claims, steps, depth)
            fill(seeds.others.lives.reshape(-1), 0.0, (steps + 1) * 2 * states)
            fill(seeds.open_claim.reshape(-1), 0.0, (steps + 1) * states)
            fill(seeds.closing.reshape(-1), 0.0, (steps + 1) * states)
        for f in range(len(flows.spec)):
            spec = flows.spec[f]
            fill(room.served, False, life.last_group - own)
            for g in range(own, life.last_group):
                if room.served[g - own]:
                    continue
                _fill_stream(room, chain, rates, flows, f, book.terms[g, f], steps, depth)
                if pool is not None:  # noqa: SIM102 (numba prunes only a bare test for None)
                    if spec.pooled:
                        apply_pool(pool, lattice, frame, flows, f, ledger.stream, steps)
                _charge_groups(book, room, flows, totals, life, g, f, steps)
                close_ledger(ledger, flows, totals, f, steps, seeds is not None)
                if seeds is not None:
                    if pool is not None:  # noqa: SIM102
                        if spec.pooled:
                            pull_applied(pool, lattice, frame, flows, f, ledger.worth, steps)
                    if spec.sign:
                        _pull_stream(
                            room, seeds, chain, rates, flows, f, book.terms[g, f], steps, depth
                        )
            factor = tail_factor(flows, life, f, terms[f])
            if factor and head < steps and not spec.pooled:
                open_ledger(ledger, steps)
                tail_stream(
                    ops, chain, flows, room.grid, room.open_claim, f, factor, head, steps,
                    ledger.stream,
                )  # fmt: skip
                value[f] += charge(
                    ledger, flows, totals, f, terms[f], weight[f], head, steps, life.horizon
                )
                close_ledger(ledger, flows, totals, f, steps, seeds is not None)
                if seeds is not None:
                    pull_tail_stream(
                        ops, seeds.slopes, chain, flows, room.grid, room.open_claim,
                        seeds.open_claim, f, factor, head, steps, ledger.worth,
                    )  # fmt: skip
        last = min(int(life.horizon * totals.bins_a_year), steps - 1)
        for k in range(steps + 1):
            if _needs_node(totals, k, last):
                node, open_claim = room.nodes[k], room.open_claim[k]
                fill(node, 0.0, states)
                work = room.window.inside
                occupancy_at(ops, room.grid, room.claims, room.others, k, steps, depth, work, node)
                if pool is not None:  # noqa: SIM102
                    if pool.ends_policy:
                        keep_in_force(pool, lattice, frame, k, node)
                        open_claim = pool.claim_lives[k]
                add_scaled(node, 1.0, open_claim, chain.claims)
        _count(book, room, totals, life, transient, steps)
        if seeds is not None:
            run_backward(
                ops, seeds.slopes, chain, room.grid, room.claims, room.others, seeds.claims,
                seeds.others, steps, depth,
            )  # fmt: skip
            if pool is not None:
                pull_pool(
                    pool, lattice, frame, pooled_count, chain, rates, flows, totals, terms, weight,
                    seeds.back, seeds.others, steps,
                )  # fmt: skip
            pull_tail(
                ops, seeds.slopes, chain, room.grid, seeds.others, room.open_claim,
                seeds.open_claim, head, steps,
            )  # fmt: skip
            copy(seeds.back.value, seeds.open_claim[head], states)
            retrace(
                path, count, chain, rates, flows, totals, terms, weight, seeds.back,
                seeds.others.arrivals, True,
            )  # fmt: skip


@kernel
def value_future_claims(
    book: Book,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    path: Path,
    seeds: Backward,
    durations: Array,
    out: Array,
) -> None:
    """After `value_claims` on one life, its value if on claim at each reporting date.

    `out` is (dates, durations, states), discounted to the valuation date.
    """
    life, per_year, states = book.lives[0], totals.bins_a_year, chain.result.shape[1]
    terms, weight = book.terms[0], book.weight[0, 0]
    stop = math.ceil((life.horizon - EPS) * 12.0) / 12.0
    for i in range(len(out)):
        time = i * totals.stride / per_year
        for d in range(len(durations)):
            count = plan(path, rates, flows, life, terms, time - durations[d], time, stop, per_year)
            fill(path.occupancy.reshape(-1), 0.0, (count + 1) * states)
            fill(seeds.back.value, 0.0, states)
            retrace(
                path, count, chain, rates, flows, totals, terms, weight, seeds.back,
                seeds.others.arrivals, True,
            )  # fmt: skip
            copy(out[i, d], seeds.back.value, chain.claims)
