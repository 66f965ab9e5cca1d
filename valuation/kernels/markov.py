"""Lives whose future depends on their state alone."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import kernel, routine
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
    unsigned,
)
from valuation.kernels.memo import Memo, advance
from valuation.kernels.path import pay_entry, plan, retrace
from valuation.kernels.schedule import belongs_at, fill_levels, policy_year
from valuation.kernels.vectors import add_scaled, copy, dot, fill


class Markov(NamedTuple):
    """Room for one life at a time."""

    nodes: Array  # (bins + 3, states): occupancy at the start of each bin
    amount: Array  # (flows, policy years): what all the life's policies are paid
    worth: Array  # (flows, policy years): the value of 1
    levels: Array  # (policy years) work
    ones: Array  # (flows)
    memo: Memo


@routine
def count_lives(
    book: Book, totals: Totals, life: Record, transient: Array, nodes: Array, final: Array
) -> None:
    """Add a life's occupancy at each reporting date, and the `final` one, to the totals."""
    policies, alive = 0.0, dot(final, transient, len(final))
    for g in range(life.first_group, life.last_group):
        policies += book.weight[g, life.node, -1]
        book.value[g, life.node, -1] = alive
    dates = int((life.horizon + EPS) * totals.bins_a_year) // totals.stride + 1
    for s in range(len(final)):
        for i in range(dates):
            totals.lives[i, s] += policies * nodes[unsigned(i * totals.stride), s]
        totals.stopped[dates, s] += policies * final[s]


@routine
def _follow(
    path: Path, count: int, chain: Chain, rates: Rates, flows: Flows, totals: Totals,
    schedule: Array, room: Markov,
) -> None:  # fmt: skip
    """Book `room.amount` and add to `room.worth`. The path is left with the amounts as levels."""
    states = chain.result.shape[1]
    for i in range(count):
        entry, now, after = path.entries[i], path.occupancy[i], path.occupancy[i + 1]
        intensity = rates.table[entry.cell, entry.band]
        if entry.length:
            advance(room.memo, chain, entry, intensity, now)
        copy(after, chain.result[0] if entry.length else now, states)
        for f in range(len(flows.spec)):
            level = path.level[i, f]
            if level:
                year = policy_year(schedule[f], belongs_at(flows.spec[f], entry.start))
                amount = room.amount[f, year]
                room.worth[f, year] += pay_entry(
                    chain, flows, totals, entry, schedule[f], f, level, amount, intensity, now,
                    False,
                )  # fmt: skip
                path.level[i, f] *= amount
        if entry.closes:
            copy(room.nodes[entry.bin + 1], after, states)


@kernel
def value_markov(
    book: Book,
    schedules: Array,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    path: Path,
    transient: Array,
    room: Markov,
    back: Pullback | None,
) -> None:
    """Value every group of every life; with `back`, run Thiele's equation too.

    The groups of a life differ in their levels alone. `schedules` (lives, flows) has their dates.
    """
    states = len(transient)
    for i in range(len(book.lives)):
        life, schedule = book.lives[i], schedules[i]
        years = int(life.horizon) + 2
        count = plan(path, rates, flows, life, schedule, 0.0, 0.0, life.horizon, totals.bins_a_year)
        for f in range(len(schedule)):
            fill(room.amount[f], 0.0, years)
            fill(room.worth[f], 0.0, years)
            for g in range(life.first_group, life.last_group):
                fill_levels(room.levels, book.terms[g, f], flows.steps, years)
                add_scaled(room.amount[f], book.weight[g, life.node, f], room.levels, years)
        fill(path.occupancy[0], 0.0, states)
        path.occupancy[0, life.state] = 1.0
        copy(room.nodes[0], path.occupancy[0], states)
        _follow(path, count, chain, rates, flows, totals, schedule, room)
        for g in range(life.first_group, life.last_group):
            value = book.value[g, life.node]
            for f in range(len(schedule)):
                fill_levels(room.levels, book.terms[g, f], flows.steps, years)
                value[f] = dot(room.levels, room.worth[f], years)
        count_lives(book, totals, life, transient, room.nodes, path.occupancy[count])
        if back is not None:
            fill(back.value, 0.0, states)
            no_exits = book.value[:0]
            retrace(
                path, count, chain, rates, flows, totals, schedule, room.ones, back, no_exits, False
            )
