"""Lives whose future depends on their state alone."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import kernel, routine
from valuation.kernels.lanes import rolled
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
from valuation.kernels.path import book_accrued, book_dated, plan, retrace
from valuation.kernels.schedule import belongs_at, fill_levels, policy_year
from valuation.kernels.vectors import add_scaled, copy, dot, fill


class Markov(NamedTuple):
    """Room for one life at a time."""

    nodes: Array  # (bins + 3, states): occupancy at the start of each bin
    amount: Array  # (flows, policy years): what all the policies in one state are paid
    worth: Array  # (flows, policy years): the value of 1
    levels: Array  # (policy years) work
    year: Array  # (capacity of the path, flows): the policy year of each entry
    paid: Array  # (capacity of the path, flows): `amount` times the path's level
    ones: Array  # (flows)
    memo: Memo


@routine
def count_lives(totals: Totals, life: Record, policies: float, nodes: Array, final: Array) -> None:
    """Add the occupancy at each reporting date, and the `final` one, to the totals."""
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
    """Book `room.amount` and add to `room.worth`."""
    states, result = chain.result.shape[1], room.memo.result
    for i in range(count):
        entry, now, after = path.entries[i], path.occupancy[i], path.occupancy[i + 1]
        if entry.length:
            advance(room.memo, chain, rates, flows, entry, now)
        for s in range(states):
            rolled()
            after[s] = result[s] if entry.length else now[s]
            if entry.closes:
                room.nodes[unsigned(entry.bin + 1), s] = after[s]
        for f in range(len(flows.spec)):
            level, year = path.level[i, f], room.year[i, f]
            if not level:
                continue
            amount, first = room.amount[f, year], unsigned(states + 2 * f)
            if entry.length:
                plain, discounted = level * result[first], level * result[first + 1]
                value = book_accrued(
                    flows, totals, entry, schedule[f], f, amount, plain, discounted
                )
            else:
                value = book_dated(flows, totals, entry, f, level, amount, now, states)
            room.worth[f, year] += value


@routine
def _add_amounts(
    book: Book, life: Record, starts: Array, state: int, flows: Flows, room: Markov
) -> bool:
    """Set `room.amount` for the groups that start in `state`; False if there are none."""
    years, found = int(life.horizon) + 2, False
    for g in range(life.first_group, life.last_group):
        if starts[g] == state:
            for f in range(len(flows.spec)):
                if not found:
                    fill(room.amount[f], 0.0, years)
                    fill(room.worth[f], 0.0, years)
                fill_levels(room.levels, book.terms[g, f], flows.steps, years)
                add_scaled(room.amount[f], book.weight[g, life.node, f], room.levels, years)
            found = True
    return found


@routine
def _set_values(
    book: Book, life: Record, starts: Array, state: int, flows: Flows, room: Markov, alive: float
) -> float:
    """Of the groups that start in `state`. Returns the number of their policies."""
    years, policies = int(life.horizon) + 2, 0.0
    for g in range(life.first_group, life.last_group):
        if starts[g] == state:
            for f in range(len(flows.spec)):
                fill_levels(room.levels, book.terms[g, f], flows.steps, years)
                book.value[g, life.node, f] = dot(room.levels, room.worth[f], years)
            book.value[g, life.node, -1] = alive
            policies += book.weight[g, life.node, -1]
    return policies


@routine
def _set_years(path: Path, count: int, flows: Flows, schedule: Array, room: Markov) -> None:
    """Set `room.year` wherever the path pays."""
    for i in range(count):
        for f in range(len(schedule)):
            if path.level[i, f]:
                moment = belongs_at(flows.spec[f], path.entries[i].start)
                room.year[i, f] = policy_year(schedule[f], moment)


@routine
def _with_amounts(path: Path, count: int, room: Markov) -> Path:
    """The same path, paying `room.amount` in place of 1."""
    for i in range(count):
        for f in range(len(room.amount)):
            level = path.level[i, f]
            room.paid[i, f] = level * room.amount[f, room.year[i, f]] if level else 0.0
    return Path(path.entries, room.paid, path.occupancy, path.clock, path.flows, path.whole)


@kernel
def value_markov(
    book: Book, starts: Array, schedules: Array, chain: Chain, rates: Rates, flows: Flows,
    totals: Totals, path: Path, transient: Array, room: Markov, back: Pullback | None,
) -> None:  # fmt: skip
    """Value every group of every life; with `back`, run Thiele's equation too.

    The groups of a life differ only in their levels and in the states they are in, `starts`.
    `schedules` (lives, flows) has their dates.
    """
    states = len(transient)
    for i in range(len(book.lives)):
        life, schedule = book.lives[i], schedules[i]
        count = plan(
            path, rates, flows, life, schedule, 0.0, 0.0, life.horizon, totals.bins_a_year, 0.0
        )
        _set_years(path, count, flows, schedule, room)
        for state in range(states):
            if not _add_amounts(book, life, starts, state, flows, room):
                continue
            fill(path.occupancy[0], 0.0, states)
            path.occupancy[0, state] = 1.0
            copy(room.nodes[0], path.occupancy[0], states)
            _follow(path, count, chain, rates, flows, totals, schedule, room)
            final = path.occupancy[count]
            alive = dot(final, transient, states)
            policies = _set_values(book, life, starts, state, flows, room, alive)
            count_lives(totals, life, policies, room.nodes, final)
            if back is not None:
                paid = _with_amounts(path, count, room)
                fill(back.value, 0.0, states)
                retrace(
                    paid, count, chain, rates, flows, totals, schedule, room.ones, back,
                    book.value[:0], False,
                )  # fmt: skip
