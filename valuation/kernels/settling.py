"""The streams of a sweep laid on the policies that share them, and the count of their lives."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, put
from valuation.kernels.layout import ADVANCE, Array, Book, Flows, Record, Totals
from valuation.kernels.ledger import Ledger, charge, close_ledger, open_ledger
from valuation.kernels.markov import count_lives
from valuation.kernels.vectors import dot


class Lives(NamedTuple):
    """Those being projected, of which the lanes from `first` to `last` are being settled."""

    records: Array  # (lives) of LIFE
    steps: Array  # (lives)
    head: Array  # (lives): steps for which the open claim follows a path; all, if there is none
    nodes: int
    first: int
    last: int


@routine
def settle_slot(
    book: Book, ledger: Ledger, flows: Flows, totals: Totals, lives: Lives, f: int, numbers: Array,
    stream: Array, worth: Array, after_head: bool,
) -> None:  # fmt: skip
    """Add to the value of every group that shares one of the streams with these `numbers`."""
    dated = flows.spec[f].kind >= ADVANCE
    for lane in range(lives.first, lives.last):
        stream[lives.steps[lane] + dated : lives.nodes, lane] = 0.0
    open_ledger(ledger, flows.spec[f], totals, stream, lives.nodes)
    for lane in range(lives.first, lives.last):
        life, steps, head = lives.records[lane], lives.steps[lane], lives.head[lane]
        if numbers[lane] < 0 or (after_head and head == steps):
            continue
        shared = book.streams[numbers[lane]]
        for i in range(shared.first_member, shared.last_member):
            g = book.members[i]
            terms, weight = book.terms[g, f], book.weight[g, life.node, f]
            book.value[g, life.node, f] += charge(
                ledger,
                lane,
                flows,
                totals,
                f,
                terms,
                weight,
                head * after_head,
                steps,
                life.horizon,
            )
    close_ledger(ledger, flows, totals, f, stream, worth, lives.nodes)


@routine
def settle_dated_tail(
    book: Book, ledger: Ledger, flows: Flows, totals: Totals, lives: Lives, f: int, numbers: Array,
    factors: Array, tail: Array, worth: Array,
) -> None:  # fmt: skip
    """Pay each open claim's `tail` on the dates after its head, which has paid those in arrear.

    Unless `worth` is empty, it gets the derivatives by the tail.
    """
    factor, shares, n = get(factors, 0), flows.state_share[f], tail.shape[1]
    stream, own_worth = ledger.spare[0], ledger.spare[1, : len(worth)]
    for k in range(lives.nodes):
        paid = every(0.0)
        for c in range(n):
            paid += get(tail, (k, c)) * shares[c]
        put(stream, k, factor * paid)
        put(ledger.spare, (1, k), 0.0)
    settle_slot(book, ledger, flows, totals, lives, f, numbers, stream, own_worth, True)
    for k in range(lives.nodes if len(worth) else 0):
        for c in range(n):
            add(worth, (k, c), factor * get(ledger.spare, (1, k)) * shares[c])


@inline
def last_node(life: Record, totals: Totals, steps: int) -> int:
    """The last one before the life's horizon."""
    return min(int(life.horizon * totals.bins_a_year), steps - 1)


@routine
def count_groups(
    book: Book, totals: Totals, life: Record, transient: Array, nodes: Array, steps: int
) -> None:
    """`nodes` has the life's occupancy at the reporting dates and on either side of its horizon."""
    k, final = last_node(life, totals, steps), nodes[-1]
    past = life.horizon * totals.bins_a_year - k
    for s in range(len(transient)):
        final[s] = (1.0 - past) * nodes[k, s] + past * nodes[k + 1, s]
    policies, alive = 0.0, dot(final, transient, len(final))
    for g in range(life.first_group, life.last_group):
        policies += book.weight[g, life.node, -1]
        book.value[g, life.node, -1] = alive
    count_lives(totals, life, policies, nodes, final)
