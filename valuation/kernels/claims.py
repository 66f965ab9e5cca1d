"""Lives whose future depends on how long a claim has lasted.

A life is its open claim, if it has one (`open_claim`), and all that follows (`renewal`). Each
flow is then a stream (`streams`) on which each policy's own terms are laid (`ledger`).
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.jit import inline, kernel, routine
from valuation.kernels.lanes import LIVES, put, rolled
from valuation.kernels.layout import (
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
from valuation.kernels.ledger import Ledger
from valuation.kernels.open_claim import head_steps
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
from valuation.kernels.renewal import Others, Renewal, run_sweep
from valuation.kernels.renewal_backward import Worth, clear_values, pull_sweep
from valuation.kernels.schedule import mean_onset_factor
from valuation.kernels.settling import (
    Lives,
    count_groups,
    last_node,
    settle_dated_tail,
    settle_slot,
)
from valuation.kernels.timeline import lay_timeline
from valuation.kernels.vectors import add_scaled, copy, fill
from valuation.kernels.windows import PAID, Sweep, plan_sweep


class Forward(NamedTuple):
    """Room for the forward pass of `LIVES` lives at a time."""

    renewal: Renewal
    steps: Array  # (lives)
    head: Array  # (lives): steps for which the open claim follows a path
    entries: Array  # (lives): of that path
    paths: Path  # its entries, levels and occupancy have a first axis of lives
    open_claim: Array  # (lives, steps + 3, states): the occupancy of that path
    ledger: Ledger
    nodes: Array  # (steps + 3, states): one life's occupancy
    spare: Array  # (2, flows): amounts of 0, and room for values that nobody reads


class Backward(NamedTuple):
    """Room for the backward pass."""

    back: Pullback
    worth: Worth
    closing: Array  # (steps + 1 or 0, states): the part of a node's value paid in the step before


@inline
def _path(room: Forward, lane: int) -> Path:
    paths = room.paths
    return Path(
        paths.entries[lane],
        paths.level[lane],
        paths.occupancy[lane],
        paths.clock,
        paths.flows,
        paths.whole,
    )


@routine
def _clear(others: Others, nodes: int, n: int, states: int, with_lives: bool) -> None:
    for k in range(nodes + 1):
        for c in range(n):
            put(others.tail, (k, c), 0.0)
        for s in range(n, states):
            for side in range(2):
                put(others.arrivals, (k, side, s), 0.0)
                if with_lives or not k:
                    put(others.lives, (k, side, s), 0.0)


@routine
def _start(
    book: Book,
    room: Forward,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    lives: Array,
) -> tuple[int, int]:
    """Put each life in its state, or run the head of its open claim.

    Returns the number of nodes, and the steps of the longest head.
    """
    n, states, per_year = chain.claims, chain.result.shape[1], totals.bins_a_year
    renewal, others, nodes, heads = room.renewal, room.renewal.others, 0, 0
    for lane in range(len(lives)):
        life = lives[lane]
        steps = math.ceil((life.horizon - EPS) * 12.0) * round(per_year / 12.0)
        room.steps[lane], room.head[lane], room.entries[lane] = steps, steps, 0
        nodes = max(nodes, steps + 1)
        if life.state < n:
            room.head[lane] = head_steps(
                rates, life, book.terms[life.first_group], renewal.ops.step, steps
            )
            heads = max(heads, room.head[lane])
    _clear(others, heads, n, states, False)
    fill(renewal.wanted, False, nodes)
    renewal.wanted[: nodes : totals.stride] = True
    for lane in range(len(lives)):
        life, steps = lives[lane], room.steps[lane]
        renewal.wanted[last_node(life, totals, steps) : steps + 1] = True
        if life.state >= n:
            others.lives[0, 0, life.state, lane] = 1.0
            continue
        g, path, open_claim = life.first_group, _path(room, lane), room.open_claim[lane]
        terms, head = book.terms[g], room.head[lane]
        count = plan(
            path, rates, flows, life, terms, -life.duration, 0.0, head / per_year, per_year, 0.0
        )
        fill(open_claim[0], 0.0, states)
        open_claim[0, life.state] = 1.0
        copy(path.occupancy[0], open_claim[0], states)
        follow(
            path, count, chain, rates, flows, totals, terms, book.weight[g, life.node],
            book.value[g, life.node], open_claim, others.arrivals[:, :, :, lane],
        )  # fmt: skip
        for c in range(n):
            others.tail[head, c, lane] = open_claim[head, c]
        room.entries[lane] = count
    return nodes, heads


@routine
def _next_sweep(
    book: Book, room: Forward, flows: Flows, lives: Array, nodes: int, first: bool
) -> Sweep:
    """Plan the `first` sweep or the next layer, which has no slots once every stream is read."""
    renewal, step = room.renewal, room.renewal.ops.step
    for lane in range(len(lives) if first else 0):
        renewal.slots.next_stream[lane] = lives[lane].first_stream
    sweep = plan_sweep(
        renewal.slots, renewal.runs, renewal.ops, book, flows, lives, room.steps, first
    )
    for lane in range(len(lives) if sweep.slots and not first else 0):
        weight, leader = renewal.onset_weight[:, lane], renewal.slots.leader[lane]
        if leader < 0:
            fill(weight, 1.0, nodes)
            continue
        terms = book.terms[book.streams[leader].group, book.streams[leader].flow]
        for k in range(nodes):
            weight[k] = mean_onset_factor(terms, flows.steps, k * step, step)
    return sweep


@inline
def _add_open_claim(room: Forward, life: Record, lane: int, k: int, node: Array) -> None:
    tail = room.renewal.others.tail
    for c in range(tail.shape[1] if life.state < tail.shape[1] else 0):
        node[c] += room.open_claim[lane, k, c] if k < room.head[lane] else tail[k, c, lane]


@routine
def _settle(
    book: Book, room: Forward, chain: Chain, rates: Rates, flows: Flows, totals: Totals,
    transient: Array, lives: Lives, sweep: Sweep, renewing: bool, seeds: Backward | None,
    pool: Pooling | None,
) -> None:  # fmt: skip
    """Value the streams of a sweep, and find the worth of 1 more of each.

    A pool has room for one life, so then `lives` must be one lane.
    """
    renewal, ledger, slots, own = room.renewal, room.ledger, room.renewal.slots, lives.first
    streams, tail = (renewal.claims if renewing else renewal.layer).streams, renewal.others.tail
    tail_worth = tail[:0]
    if seeds is not None:
        worth = (seeds.worth.claims if renewing else seeds.worth.layer).streams
        tail_worth = seeds.worth.others.tail
    if pool is not None:  # It values the open claim's pooled flows, which must be done once.
        life, steps = lives.records[own], lives.steps[own]
        terms, leaving = book.terms[life.first_group], renewal.others.arrivals[:, :, :, own]
        weight = book.weight[life.first_group, life.node] if renewing else room.spare[0]
        value = book.value[life.first_group, life.node] if renewing else room.spare[1]
        lattice, frame = measure_pool(pool, chain, flows, totals, life, terms, steps)
        entries = run_pool(
            pool, lattice, frame, chain, rates, flows, totals, life, terms, weight, value, leaving,
            steps,
        )  # fmt: skip
    for i in range(sweep.slots):
        f, numbers, stream = slots.slot[i].flow, slots.stream[i], streams[i]
        spec, its_worth = flows.spec[f], stream[:0]
        if seeds is not None:
            its_worth = worth[i]
        if pool is not None:  # noqa: SIM102 (numba prunes only a bare test for None)
            if spec.pooled and numbers[own] >= 0:
                apply_pool(pool, lattice, frame, flows, f, stream[:, own], steps)
        settle_slot(book, ledger, flows, totals, lives, f, numbers, stream, its_worth, False)
        if seeds is not None:
            if pool is not None:  # noqa: SIM102
                if spec.pooled and numbers[own] >= 0:
                    pull_applied(pool, lattice, frame, flows, f, its_worth[:, own], steps)
            for k in range(lives.steps[0] if len(seeds.closing) and slots.slot[i].dated else 0):
                paid = spec.sign * ledger.amount[1, k, 0] * ledger.discount[0, k + 1]
                add_scaled(seeds.closing[k + 1], paid, flows.state_share[f], chain.timed)
        if slots.slot[i].dated and slots.slot[i].tail:
            factors = slots.window[i, sweep.runs, PAID]
            settle_dated_tail(
                book, ledger, flows, totals, lives, f, numbers, factors, tail, tail_worth
            )
    if seeds is not None:  # noqa: SIM102
        if pool is not None:
            pull_pool(
                pool, lattice, frame, entries, chain, rates, flows, totals, terms, weight,
                seeds.back, seeds.worth.others.arrivals[:, :, :, own], steps,
            )  # fmt: skip
    for lane in range(lives.first, lives.last if renewing else 0):
        life, steps = lives.records[lane], lives.steps[lane]
        k, last = 0, last_node(life, totals, steps)
        while k <= steps:
            node, ended = room.nodes[k], False
            for s in range(len(node)):
                rolled()
                node[s] = renewal.nodes[k, s, lane]
            if pool is not None:
                ended = pool.ends_policy
                if ended:
                    keep_in_force(pool, lattice, frame, k, node)
                    add_scaled(node, 1.0, pool.claim_lives[k], chain.claims)
            if not ended:
                _add_open_claim(room, life, lane, k, node)
            k = k + 1 if k >= last else min(k + totals.stride, last)
        count_groups(book, totals, life, transient, room.nodes, steps)


@kernel
def value_claims(
    book: Book,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    transient: Array,
    room: Forward,
    seeds: Backward | None,
    pool: Pooling | None,
) -> None:
    """Value every group of every life; with `seeds`, run backward too.

    A life with an open claim has one group.
    """
    renewal, n = room.renewal, chain.claims
    for first in range(0, len(book.lives), LIVES):
        lives = book.lives[first : first + LIVES]
        nodes, heads = _start(book, room, chain, rates, flows, totals, lives)
        epochs = lay_timeline(renewal.line, rates, lives, nodes, renewal.ops.step)
        if seeds is not None:
            _clear(seeds.worth.others, nodes, n, chain.timed, True)
            clear_values(seeds.worth.claims, nodes, n)
        renewing, sweep = True, _next_sweep(book, room, flows, lives, nodes, True)
        while renewing or sweep.slots:
            run_sweep(renewal, sweep, chain, rates, flows, epochs, heads, renewing)
            if seeds is not None:
                worth = (seeds.worth.claims if renewing else seeds.worth.layer).streams
                for slot in range(sweep.slots):
                    for k in range(nodes):
                        put(worth, (slot, k), 0.0)
            together = len(lives) if pool is None else 1
            for own in range(0, len(lives), together):
                some = Lives(lives, room.steps, room.head, nodes, own, own + together)
                _settle(
                    book, room, chain, rates, flows, totals, transient, some, sweep, renewing,
                    seeds, pool,
                )  # fmt: skip
            if seeds is not None:  # noqa: SIM102
                if not renewing:
                    pull_sweep(renewal, seeds.worth, sweep, chain, rates, flows, epochs, False)
            renewing, sweep = False, _next_sweep(book, room, flows, lives, nodes, False)
        if seeds is not None:
            sweep = _next_sweep(book, room, flows, lives, nodes, True)
            pull_sweep(renewal, seeds.worth, sweep, chain, rates, flows, epochs, True)
            for own in range(len(lives)):
                life, others = lives[own], seeds.worth.others
                copy(seeds.back.value, others.tail[room.head[own], :, own], n)
                retrace(
                    _path(room, own), room.entries[own], chain, rates, flows, totals,
                    book.terms[life.first_group], book.weight[life.first_group, life.node],
                    seeds.back, others.arrivals[:, :, :, own], True,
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
            count = plan(
                path, rates, flows, life, terms, time - durations[d], time, stop, per_year, 0.0
            )
            fill(path.occupancy.reshape(-1), 0.0, (count + 1) * states)
            fill(seeds.back.value, 0.0, states)
            retrace(
                path, count, chain, rates, flows, totals, terms, weight, seeds.back,
                seeds.worth.others.arrivals[:, :, :, 0], True,
            )  # fmt: skip
            copy(out[i, d], seeds.back.value, chain.claims)
