"""What an interval does to each state, remembered for intervals that many lives pass through.

Lives of different ages and states meet the same rates for the same length of time again and again.
Working out an interval's matrices costs one `propagate` for each timed state, so it is done once
the interval has been met that often. That is never more than twice the cost of not remembering.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from valuation.kernels.exponential import propagate
from valuation.kernels.grouping import first_slot
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import LANES, compact, load, rolled, splat, store
from valuation.kernels.layout import Array, Chain, Record, record, unsigned
from valuation.kernels.vectors import copy, fill

INTERVAL = record("length force", "cell met")
"""`met` counts the meetings so far, 0 in an empty slot; below 0, ``~met`` numbers its matrices."""

_SAME_LENGTH = 1e-11
"""Relative. Equal lengths come out a little apart, being differences of times."""


class Memo(NamedTuple):
    intervals: Array  # (a power of two) of INTERVAL: a hash table, which comes in as zeros
    matrices: Array  # (capacity, timed states, 3, states): `Chain.result` from each state
    used: Array  # (2): of each of those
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
def _learn(memo: Memo, chain: Chain, entry: Record, intensity: Array) -> int:
    compact()
    number, states = int(memo.used[1]), len(memo.unit)
    for s in range(chain.timed):
        fill(memo.unit, 0.0, states)
        memo.unit[s] = 1.0
        propagate(chain, memo.unit, intensity, 0, len(chain.source), entry.length, entry.force)
        for which in range(3):
            copy(memo.matrices[number, s, which], chain.result[which], states)
    memo.used[1] += 1
    return number


@inline
def combine(chain: Chain, matrices: Array, first: int, now: Array, count: int) -> None:
    """Set `chain.result` from those of `count` states, which begin `first` floats in."""
    size = 3 * chain.result.shape[1]
    for position in range(0, size, LANES):
        rolled()
        position, total = min(position, size - LANES), splat(0.0)
        for s in range(count):
            rolled()
            total += load(matrices, first + s * size + position) * now[unsigned(s)]
        store(chain.result, position, total)


@inline
def advance(memo: Memo, chain: Chain, entry: Record, intensity: Array, now: Array) -> None:
    """As `propagate`, over an entry of a Markov life's path."""
    if 2 * memo.used[0] >= len(memo.intervals) or memo.used[1] == len(memo.matrices):
        for slot in range(len(memo.intervals)):
            memo.intervals[slot].met = 0
        memo.used[0] = memo.used[1] = 0
    interval, states = _find(memo, entry), len(now)
    if 0 <= interval.met < chain.timed:
        interval.met += 1
        propagate(chain, now, intensity, 0, len(chain.source), entry.length, entry.force)
        return
    if interval.met >= 0:
        interval.met = ~_learn(memo, chain, entry, intensity)
    combine(chain, memo.matrices, ~interval.met * chain.timed * 3 * states, now, chain.timed)
    for s in range(chain.timed, states):
        rolled()
        chain.result[0, unsigned(s)] += now[unsigned(s)]
        chain.result[1, unsigned(s)] += now[unsigned(s)] * entry.length
