"""Policies' levels and dates applied to the streams of one flow, with one life in each lane.

A policy pays a level amount over each of a few ranges of steps, or on every few nodes of a range.
So its value is a few differences of what remains of the stream, and its amounts are a few changes.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import add, every, get, lane_sum, put, rolled
from valuation.kernels.layout import ADVANCE, ARREAR, EPS, ONCE, Array, Flows, Record, Totals
from valuation.kernels.schedule import (
    belongs_at,
    book_payment,
    date_after,
    discount_at,
    first_payment,
    level_in,
    policy_year,
)


class Ledger(NamedTuple):
    """Arrays by node have room for a year and two steps after the last."""

    discount: Array  # (3, nodes): at each node, the mean over each step, and 1
    remaining: Array  # (nodes, lives): the value of the stream from there on
    amount: Array  # (2, nodes, lives) by step, on its start and on its end; at first, the changes
    reach: Array  # (lives): nothing is paid on the stream from this node on
    spare: Array  # (2, nodes, lives): a stream, and the worth of 1 more of it


@inline
def _spacing(spec: Record, totals: Totals) -> tuple[int, int]:
    """The steps from one payment to the next, and the row of the discount factors."""
    if spec.kind < ADVANCE:
        return 1, 2 if spec.frequency else 1
    return round(totals.bins_a_year / spec.frequency) if spec.frequency else 1, 0


@routine
def open_ledger(ledger: Ledger, spec: Record, totals: Totals, stream: Array, nodes: int) -> None:
    stride, row = _spacing(spec, totals)
    discount = ledger.discount[row]
    for k in range(nodes, nodes + stride + 1):
        put(ledger.remaining, k, 0.0)
    for phase in range(stride):
        total = every(0.0)
        for k in range(nodes - 1 - phase, -1, -stride):
            total += get(stream, k) * discount[k]
            put(ledger.remaining, k, total)
    for side in range(1 + (spec.kind >= ADVANCE)):
        for k in range(nodes + stride + 1):
            put(ledger.amount, (side, k), 0.0)
    ledger.reach[:] = 0


@inline
def _edge(ledger: Ledger, lane: int, position: float, change: float) -> float:
    """Change the amount from `position` steps on; return what remains of the stream there."""
    k = int(position)
    past, here = position - k, ledger.remaining[k, lane]
    ledger.amount[0, k, lane] += change * (1.0 - past)
    ledger.amount[0, k + 1, lane] += change * past
    return float(here - past * (here - ledger.remaining[k + 1, lane]))


@inline
def _charge_running(
    ledger: Ledger, lane: int, flows: Flows, totals: Totals, f: int, terms: Record, weight: float,
    horizon: float,
) -> float:  # fmt: skip
    """A flow that is paid as it arises, or at the end of that month or policy year."""
    frequency, per_year, steps = flows.spec[f].frequency, totals.bins_a_year, flows.steps
    time, stop = max(terms.start, 0.0), min(terms.end, horizon)
    if time >= stop - EPS:
        return 0.0
    year, varies = policy_year(terms, time), terms.inflation or terms.steps
    index = math.pow(1.0 + terms.inflation, year) if year else 1.0
    value = level = before = 0.0
    while time < stop - EPS:
        end, factor, last = stop, 1.0, level
        if frequency:
            date = date_after(terms, frequency, time + EPS)
            end, factor = min(date, stop), discount_at(flows.curve, date)
            level = level_in(terms, steps, policy_year(terms, time)) * factor
        else:
            level = index * steps[terms.steps, min(year, steps.shape[1] - 1)]
            if varies:
                end = min(terms.anniversary + year, stop)
            year, index = year + 1, index * (1.0 + terms.inflation)
        after = _edge(ledger, lane, time * per_year, weight * (level - last))
        value, before = value + last * (before - after), after
        if frequency:
            paid = level / factor * (before - _edge(ledger, lane, end * per_year, 0.0))
            book_payment(
                totals, flows, f, int((date - EPS) * per_year), weight * paid, factor, date
            )
        if level * weight:
            ledger.reach[lane] = max(ledger.reach[lane], math.ceil((end - EPS) * per_year))
        time = end
    return value + level * (before - _edge(ledger, lane, time * per_year, -weight * level))


@inline
def _charge_dated(
    ledger: Ledger, lane: int, flows: Flows, totals: Totals, f: int, terms: Record, weight: float,
    first_step: int, steps: int,
) -> float:  # fmt: skip
    """A payment between two nodes is split between them."""
    spec, per_year, remaining = flows.spec[f], totals.bins_a_year, ledger.remaining
    date = first_payment(spec, terms, first_step / per_year)
    if date == math.inf:
        return 0.0
    moment, arrear, stride = belongs_at(spec, date), spec.kind == ARREAR, _spacing(spec, totals)[0]
    k, year = min(int((moment + EPS) * per_year), steps), policy_year(terms, moment)
    late = date * per_year - k if k < steps else 0.0
    number, stop, instalment = 0, 1, 1.0
    if spec.kind != ONCE:  # Payments are numbered from the first anniversary.
        limit = min(terms.end, terms.horizon) + (EPS if arrear else -EPS)
        number = round((date - terms.anniversary) * spec.frequency)
        stop, instalment = (
            math.ceil((limit - terms.anniversary) * spec.frequency),
            1 / spec.frequency,
        )
    value, varies = 0.0, spec.kind != ONCE and (terms.inflation or terms.steps)
    instalment *= math.pow(1.0 + terms.inflation, year) if year else 1.0
    while number < stop:
        until = min(stop, round(year * spec.frequency) + arrear) if varies else stop
        level = instalment * flows.steps[terms.steps, min(year, flows.steps.shape[1] - 1)]
        end = k + (until - number) * stride
        for side in range(2):
            share = level * (late if side else 1.0 - late)
            value += share * (remaining[k + side, lane] - remaining[end + side, lane])
            ledger.amount[side, k, lane] += weight * share
            ledger.amount[side, end, lane] -= weight * share
        if level * weight:
            ledger.reach[lane] = max(ledger.reach[lane], end - stride + 1)
        k, number, year = end, until, year + 1
        instalment *= 1.0 + terms.inflation
    return value


@inline
def charge(
    ledger: Ledger, lane: int, flows: Flows, totals: Totals, f: int, terms: Record, weight: float,
    first_step: int, steps: int, horizon: float,
) -> float:  # fmt: skip
    """Put `weight` of one policy's flow on a lane; return its value for an amount of 1."""
    if flows.spec[f].kind >= ADVANCE:
        return _charge_dated(ledger, lane, flows, totals, f, terms, weight, first_step, steps)
    return _charge_running(ledger, lane, flows, totals, f, terms, weight, horizon)


@routine
def close_ledger(
    ledger: Ledger, flows: Flows, totals: Totals, f: int, stream: Array, worth: Array, nodes: int
) -> None:
    """Book what has been charged. Unless `worth` is empty, add to it the value of 1 more."""
    spec, amount = flows.spec[f], ledger.amount
    (stride, row), dated = _spacing(spec, totals), spec.kind >= ADVANCE
    discount, paid, value = ledger.discount[row], totals.cash[f, 0], totals.cash[f, 1]
    for side in range(1 + dated):
        for phase in range(stride):
            total = every(0.0)
            for k in range(phase, nodes, stride):
                total += get(amount, (side, k))
                put(amount, (side, k), total)
        for lane in range(len(ledger.reach)):  # The changes add up to 0 only to rounding.
            amount[side, ledger.reach[lane] : nodes, lane] = 0.0
        first = second = 0.0
        for k in range(nodes - side):
            rolled()
            if len(worth):
                add(worth, k + side, get(amount, (side, k)) * (spec.sign * discount[k + side]))
            if dated or not spec.frequency:  # Or else `charge` has booked it.
                cash = lane_sum(get(amount, (side, k)) * get(stream, k + side))
                present, time = cash * discount[k + side], k + (side if dated else 0.5)
                paid[k], value[k] = paid[k] + cash, value[k] + present
                first, second = first + present * time, second + present * time * time
        totals.moments[0] += spec.sign * first / totals.bins_a_year
        totals.moments[1] += spec.sign * second / totals.bins_a_year**2
