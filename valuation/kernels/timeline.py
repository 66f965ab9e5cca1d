"""The step operators of several lives at once, one in each lane.

A step in which a life's rates change has a mean of the operators on either side. Where lives are at
the end of the step goes by the time on each side. Their mean number over it owes more to the
earlier side, since those who move then are gone for longer.

An *epoch* is a run of steps in which no life's operators change. Its *parts* are the cells that the
lives are in, each with its share of every life's step, so lives of about one age need few.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, lane_sum, put, rolled
from valuation.kernels.layout import EPS, Array, Chain, Rates
from valuation.kernels.operators import Operators

LONGEST_EPOCH = 16
"""A backward pass keeps the claims at the start of each epoch, and works out the rest again."""


class Timeline(NamedTuple):
    first_step: Array  # (epochs + 1)
    first_part: Array  # (epochs + 1)
    cell: Array  # (parts)
    share: Array  # (parts, 2, lives): for the end of a step, and for means over it
    segment: Array  # (lives) work


class Mixed(NamedTuple):
    """One epoch's operators, laid out as in `Operators`. The same shapes hold derivatives."""

    claim: Array  # (outputs, claim states, columns, lives)
    other: Array  # (states, outputs, lives)
    cycles: Array  # (states, states, lives)
    in_claim: tuple[Array, Array]  # the elements in use, for each kind of share
    in_other: tuple[Array, Array]
    reached: Array  # (states): whether a claim can lead there


@routine
def lay_timeline(line: Timeline, rates: Rates, lives: Array, steps: int, step: float) -> int:
    """Return the number of epochs. A life stays in its last cell after its horizon."""
    for lane in range(len(lives)):
        line.segment[lane] = lives[lane].first_segment
    k = epochs = parts = 0
    per_year, near = 1.0 / step, EPS / step
    while k < steps:
        line.first_step[epochs], line.first_part[epochs] = k, parts
        until = float(min(k + LONGEST_EPOCH, steps))
        for lane in range(len(lives)):
            segment, last, time = line.segment[lane], lives[lane].last_segment - 1, float(k)
            while time < k + 1:
                while segment < last and rates.segment_end[segment] * per_year < time + near:
                    segment += 1
                end = rates.segment_end[segment] * per_year if segment < last else math.inf
                until = min(until, end + near)
                if end > k + 1 - near:
                    end = k + 1.0
                cell, part = rates.segment_cell[segment], line.first_part[epochs]
                while part < parts and line.cell[part] != cell:
                    part += 1
                if part == parts:
                    line.cell[part], parts = cell, parts + 1
                    put(line.share, (part, 0), 0.0)
                    put(line.share, (part, 1), 0.0)
                line.share[part, 0, lane] += end - time
                line.share[part, 1, lane] += (k + 1 - time) ** 2 - (k + 1 - end) ** 2
                time = end
            line.segment[lane] = segment
        k, epochs = max(k + 1, int(until)), epochs + 1
    line.first_step[epochs], line.first_part[epochs] = steps, parts
    return epochs


@inline
def _mix(out: Array, line: Timeline, epoch: int, table: Array, elements: Array, kind: int) -> None:
    """Set some `elements` of `out` from those of each cell's in `table`, two parts at a time."""
    first, last = line.first_part[epoch], line.first_part[epoch + 1]
    for part in range(first, last, 2):
        second = min(part + 1, last - 1)
        a, b = table[line.cell[part]].flat, table[line.cell[second]].flat
        of_a = get(line.share, (part, kind))
        of_b = get(line.share, (second, kind)) * float(second - part)
        for e in range(len(elements)):
            rolled()
            i = elements[e]
            mean = of_a * a[i] + of_b * b[i]
            put(out, i, mean + get(out, i) if part > first else mean)


@inline
def _sum_cycles(mixed: Mixed, n: int, timed: int) -> None:
    """Early onsets can return early, and those lives claim again: sum that series.

    With G the matrix of one such cycle, `mixed.cycles` becomes the inverse of I - G. No row of G
    sums to more than 1, so elimination needs no pivoting.
    """
    states, matrix = len(mixed.other), mixed.cycles
    for i in range(n, timed):
        for j in range(n, timed):
            total = every(1.0 if i == j else 0.0)
            for c in range(n):
                total -= get(mixed.other, (i, states + c)) * get(mixed.claim, (states + j, c, 0))
            put(matrix, (i, j), total)
    for p in range(n, timed):
        pivot = 1.0 / get(matrix, (p, p))
        put(matrix, (p, p), 1.0)
        for j in range(n, timed):
            put(matrix, (p, j), get(matrix, (p, j)) * pivot)
        for i in range(n, timed):
            if i != p:
                factor = 0.0 - get(matrix, (i, p))
                put(matrix, (i, p), 0.0)
                for j in range(n, timed):
                    add(matrix, (i, j), factor * get(matrix, (p, j)))


@inline
def mix_operators(mixed: Mixed, ops: Operators, chain: Chain, line: Timeline, epoch: int) -> None:
    for kind in range(2):
        _mix(mixed.claim, line, epoch, ops.claim, mixed.in_claim[kind], kind)
        _mix(mixed.other, line, epoch, ops.other, mixed.in_other[kind], kind)
    _sum_cycles(mixed, chain.claims, chain.timed)


@inline
def _unmix(
    mixed: Array, line: Timeline, epoch: int, table: Array, elements: Array, kind: int
) -> None:
    last = line.first_part[epoch + 1]
    for part in range(line.first_part[epoch], last):
        share, out = get(line.share, (part, kind)), table[line.cell[part]].flat
        for e in range(len(elements)):
            rolled()
            i = elements[e]
            out[i] += lane_sum(share * get(mixed, i))
            if part == last - 1:
                put(mixed, i, 0.0)


@inline
def unmix_slopes(mixed: Mixed, slopes: Operators, line: Timeline, epoch: int) -> None:
    """The reverse of `mix_operators`: move the derivatives in `mixed` to `slopes`."""
    for kind in range(2):
        _unmix(mixed.claim, line, epoch, slopes.claim, mixed.in_claim[kind], kind)
        _unmix(mixed.other, line, epoch, slopes.other, mixed.in_other[kind], kind)
