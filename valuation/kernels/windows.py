"""Which streams one sweep reads, and which claim durations each of them pays.

A stream is what a flow pays, for a level of 1, in each step, or for a dated flow at each node. It
depends on the durations that are paid, but not on a policy's amounts or dates, so many policies can
share it. A *slot* has one flow, and one stream of it or none for each life.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from valuation.kernels.cohorts import Runs
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import LIVES, put
from valuation.kernels.layout import ADVANCE, Array, Book, Flows, Record
from valuation.kernels.open_claim import tail_factor
from valuation.kernels.operators import Operators
from valuation.kernels.vectors import fill

SLOT = np.dtype([(name, "i8") for name in ("flow", "dated", "tail", "first_run", "last_run")])
EDGE = np.dtype([("position", "f8"), ("slot", "i8"), ("run", "i8")])
"""The end of an elimination period or a benefit that falls within a step of duration."""

PAID, COUNTED, EARLY_PAID, EARLY_COUNTED, SLOPE = range(5)
"""What multiplies the operators' output for a flow and its shares of the states: for all of a run,
then again for its early onsets. Last, how far the stream moves with that output."""


class Slots(NamedTuple):
    slot: Array  # (slots) of SLOT
    stream: Array  # (slots, lives): among the book's; -1 for none
    window: Array  # (slots, runs + 1, 5, lives)
    edge: Array  # (edges) of EDGE
    sign: Array  # (edges, lives): 1 where payment ends there, -1 where it begins
    next_stream: Array  # (lives): the first that no sweep has read
    leader: Array  # (lives): a stream whose weights by onset this sweep has; -1 for none


class Sweep(NamedTuple):
    """How much of each array is in use."""

    slots: int
    edges: int
    runs: int
    dated: bool  # whether any slot needs the early onsets


@inline
def edge_position(duration: float, step: float, steps: int) -> float:
    """A claim duration in steps; infinity if no claim that has yet to begin can reach it."""
    position = duration / step
    if position > steps + 1:
        return math.inf
    return float(round(position)) if abs(position - round(position)) < 1e-7 else position


@inline
def _choose_streams(slots: Slots, book: Book, lives: Array, unweighted: bool) -> int:
    """Fill slots with each life's next streams, as far as they have the same weights by onset."""
    streams, count = book.streams, 0
    fill(slots.leader, -1, LIVES)
    for lane in range(0 if unweighted else len(lives)):
        following = slots.next_stream[lane]
        if following < lives[lane].last_stream and streams[following].layer:
            slots.leader[lane] = following
    for f in range(book.terms.shape[1]):
        found = True
        while found and count < len(slots.slot):
            found = False
            fill(slots.stream[count], -1, LIVES)
            for lane in range(len(lives)):
                i, leader = slots.next_stream[lane], slots.leader[lane]
                layer = streams[leader].layer if leader >= 0 else 0
                if i < lives[lane].last_stream and (streams[i].layer, streams[i].flow) == (
                    layer,
                    f,
                ):
                    slots.stream[count, lane], slots.next_stream[lane], found = i, i + 1, True
            slots.slot[count].flow = f
            count += found
    return count


@inline
def _paid(terms: Record, spec: Record, ops: Operators, steps: int) -> tuple[float, float, int]:
    """The durations paid, in steps; and where a dated flow begins to take the two parts of a
    cohort as halves, which must not depend on the runs that other lives need."""
    low = edge_position(terms.paid_from, ops.step, steps)
    high = edge_position(terms.paid_to, ops.step, steps)
    if low >= high or not (spec.on_claims or spec.kind >= ADVANCE):
        return math.inf, math.inf, 0
    return low, high, max(ops.settled, int(low) + 2) if high == math.inf else int(high)


@inline
def _cut_runs(runs: Runs, ops: Operators) -> int:
    """Turn the marks in `runs.run_of` into runs, and return how many there are."""
    index = runs.run_of
    index[1] = index[ops.settled] = 1
    for column in range(len(ops.durations)):
        index[ops.durations[column]] = 1
    count, column = 0, -1
    for j in range(len(index)):
        if index[j]:
            column += column + 1 < len(ops.durations) and ops.durations[column + 1] == j
            runs.start[count], runs.column[count] = j, column
            count += 1
        index[j] = count - 1
    runs.start[count], runs.column[count] = runs.start[count - 1] + 1, column
    return count


@inline
def _add_edge(slots: Slots, edges: int, slot: int, run: int, position: float) -> int:
    """The edge at that position of a slot, which is `edges` if it is a new one."""
    e = edges - 1
    while e >= 0 and slots.edge[e].slot == slot:
        if slots.edge[e].position == position:
            return e
        e -= 1
    edge = slots.edge[edges]
    edge.position, edge.slot, edge.run = position, slot, run
    put(slots.sign, edges, 0.0)
    return edges


@inline
def _fill_window(
    slots: Slots, runs: Runs, count: int, edges: int, slot: int, lane: int, kind: int,
    paid: tuple[float, float, int],
) -> int:  # fmt: skip
    """One life's window in one slot. Returns the number of edges so far.

    On a date, claims aged j to j + 1 steps are the late part of cohort j and the early part of
    cohort j + 1, and their density is taken as linear between the two.
    """
    (low, high, halved), dated, own = paid, kind >= ADVANCE, slots.slot[slot]
    window = slots.window[slot]
    first, last = runs.run_of[int(low)], count if high == math.inf else runs.run_of[int(high)]
    for run in range(first, last):
        as_halves = dated and runs.start[run] >= halved
        window[run, PAID, lane] = 0.5 if as_halves else 1.0
        window[run, COUNTED, lane] = dated
        window[run, EARLY_PAID, lane] = 0.0 if as_halves else -1.0
        window[run, SLOPE, lane] = 0.5 if dated else 1.0
    own.first_run = min(own.first_run, first)
    own.last_run = max(own.last_run, min(last + 1 + dated, count))
    for side in range(2):
        position, sign = (high, 1.0) if side else (low, -1.0)
        if position == math.inf:
            continue
        run, within = runs.run_of[int(position)], position - int(position)
        if dated:
            window[run, EARLY_COUNTED, lane] += sign
            window[run + 1, EARLY_COUNTED, lane] += sign * within**2
        else:  # Dependence on the rates grows with the square of the time.
            window[run, SLOPE, lane] += sign * (within if kind else within**2)
        if within:
            e = _add_edge(slots, edges, slot, run, position)
            slots.sign[e, lane] += sign
            edges = max(edges, e + 1)
    return edges


@routine
def plan_sweep(
    slots: Slots, runs: Runs, ops: Operators, book: Book, flows: Flows, lives: Array, steps: Array,
    unweighted: bool,
) -> Sweep:  # fmt: skip
    """Take the lives' next streams. `steps` has each life's own number of them."""
    used = _choose_streams(slots, book, lives, unweighted)
    fill(runs.run_of, 0, len(runs.run_of))
    for slot in range(used):
        f = slots.slot[slot].flow
        dated = flows.spec[f].kind >= ADVANCE
        for lane in range(len(lives)):
            if slots.stream[slot, lane] >= 0:
                terms = book.terms[book.streams[slots.stream[slot, lane]].group, f]
                low, high, _ = _paid(terms, flows.spec[f], ops, steps[lane])
                for edge in (low, high):
                    if edge < math.inf:
                        fill(runs.run_of[int(edge) :], 1, 3 if dated else 1 + (edge > int(edge)))
    count, edges, any_dated = _cut_runs(runs, ops), 0, False
    for slot in range(used):
        own = slots.slot[slot]
        spec = flows.spec[own.flow]
        own.dated, own.tail, own.first_run, own.last_run = spec.kind >= ADVANCE, False, count, 0
        any_dated |= own.dated > 0
        for i in range((count + 1) * 5):
            put(slots.window[slot], i, 0.0)
        for lane in range(len(lives)):
            if slots.stream[slot, lane] < 0:
                continue
            terms = book.terms[book.streams[slots.stream[slot, lane]].group, own.flow]
            paid = _paid(terms, spec, ops, steps[lane])
            if paid[0] < math.inf:
                edges = _fill_window(slots, runs, count, edges, slot, lane, spec.kind, paid)
            factor = tail_factor(flows, lives[lane], len(ops.reaches), own.flow, terms)
            if factor:
                slots.window[slot, count, PAID, lane] = factor
                slots.window[slot, count, SLOPE, lane] = factor
                own.tail = True
        if own.tail and not own.dated:
            own.last_run = count + 1
    return Sweep(used, edges, count, any_dated)
