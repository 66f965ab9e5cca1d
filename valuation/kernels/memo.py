"""What an interval does to each state, remembered for intervals that many lives pass through.

Lives of different ages and states meet the same rates for the same length of time again and again.
Working out an interval's matrix costs one `propagate` for each timed state, so it is done once
the interval has been met that often. That is never more than twice the cost of not remembering.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from valuation.kernels.exponential import propagate
from valuation.kernels.grouping import first_slot
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import LANES, compact, load, rolled, splat, store
from valuation.kernels.layout import ADVANCE, Array, Chain, Flows, Rates, Record, record, unsigned
from valuation.kernels.path import accrued
from valuation.kernels.vectors import copy, fill

INTERVAL = record("length force", "cell met")
"""`met` counts the meetings so far, 0 in an empty slot; below 0, ``~met`` numbers its matrix."""

_SAME_LENGTH = 1e-11
"""Relative. Equal lengths come out a little apart, being differences of times."""


class Memo(NamedTuple):
    intervals: Array  # (a power of two, or 0 to remember none) of INTERVAL: a hash table of zeros
    matrices: Array  # (capacity, states, width): the `result` from each state
    used: Array  # (2): of each of those
    result: Array  # (width, in whole vectors): occupancy at the end, then what each flow `accrued`
    unit: Array  # (states) work


@inline
def _find(memo: Memo, entry: Record) -> Record:
    """The entry's interval, which is added if it is new."""
    table = memo.intervals
    slot = first_slot(entry.cell, int(entry.length * 1e9 + 0.4), len(table))
    while table[slot].met:
        known = table[slot]
        alike = abs(known.length - entry.length) < _SAME_LENGTH * entry.length
        if alike and known.cell == entry.cell and known.force == entry.force:
            return known
        slot = (slot + np.uint64(1)) & np.uint64(len(table) - 1)
    new = table[slot]
    new.length, new.force, new.cell = entry.length, entry.force, entry.cell
    memo.used[0] += 1
    return new


@routine
def _work_out(
    chain: Chain, flows: Flows, entry: Record, intensity: Array, start: Array, out: Array
) -> None:
    propagate(chain, start, intensity, 0, len(chain.source), entry.length, entry.force)
    states = len(start)
    copy(out, chain.result[0], states)
    for f in range(len(flows.spec)):
        if flows.spec[f].kind < ADVANCE:
            first = states + 2 * f
            out[first], out[first + 1] = accrued(chain, flows, f, intensity, False)


@routine
def _learn(memo: Memo, chain: Chain, flows: Flows, entry: Record, intensity: Array) -> int:
    compact()
    number, states = int(memo.used[1]), len(memo.unit)
    for s in range(states):
        row = memo.matrices[number, s]
        fill(row, 0.0, len(row))
        fill(memo.unit, 0.0, states)
        row[s] = memo.unit[s] = 1.0
        if s < chain.timed:
            _work_out(chain, flows, entry, intensity, memo.unit, row)
    memo.used[1] += 1
    return number


@inline
def advance(
    memo: Memo, chain: Chain, rates: Rates, flows: Flows, entry: Record, now: Array
) -> None:
    """Set `memo.result` for an entry of a Markov life's path."""
    if not len(memo.intervals):
        _work_out(chain, flows, entry, rates.table[entry.cell, 0], now, memo.result)
        return
    if 2 * memo.used[0] >= len(memo.intervals) or memo.used[1] == len(memo.matrices):
        for slot in range(len(memo.intervals)):
            memo.intervals[slot].met = 0
        memo.used[0] = memo.used[1] = 0
    interval, states, width = _find(memo, entry), len(now), len(memo.result)
    if 0 <= interval.met < chain.timed:
        interval.met += 1
        _work_out(chain, flows, entry, rates.table[entry.cell, 0], now, memo.result)
        return
    if interval.met >= 0:
        interval.met = ~_learn(memo, chain, flows, entry, rates.table[entry.cell, 0])
    first = ~interval.met * states * width
    for column in range(0, width, LANES):
        rolled()
        total = splat(0.0)
        for s in range(states):
            rolled()
            total += load(memo.matrices, first + s * width + column) * now[unsigned(s)]
        store(memo.result, column, total)
