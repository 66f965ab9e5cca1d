"""One life followed exactly through time: forward (Kolmogorov) and backward (Thiele).

A path is either a whole Markov life, or one claim until it ends. The duration of that claim is
known at every moment, so it is Markov too; lives that leave it are handed on as `exits`.
"""

from __future__ import annotations

import math

from valuation.kernels.exponential import clear_payments, propagate, pull_back
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import LANES, load, rolled, splat, store
from valuation.kernels.layout import (
    ADVANCE,
    ARREAR,
    EPS,
    MOVE,
    Array,
    Chain,
    Flows,
    Path,
    Pullback,
    Rates,
    Record,
    Totals,
    unsigned,
)
from valuation.kernels.schedule import (
    belongs_at,
    book_moments,
    book_payment,
    date_after,
    discount_at,
    first_payment,
    instalment,
    level_in,
    next_payment,
    onset_factor,
    policy_year,
)
from valuation.kernels.vectors import add_scaled, copy, dot, fill


@inline
def _claim_factor(terms: Record, steps: Array, onset: float, time: float) -> float:
    paid = terms.paid_from <= time - onset + EPS < terms.paid_to
    return onset_factor(terms, steps, onset) if paid else 0.0


@routine
def _running_level(
    spec: Record, terms: Record, steps: Array, onset: float, horizon: float, time: float
) -> tuple[float, float]:
    """The level of an undated flow just after `time`, and when it next changes."""
    year = policy_year(terms, time)
    end = min(terms.end, horizon)
    change = terms.anniversary + year
    if spec.frequency:
        change = min(change, date_after(terms, spec.frequency, time + EPS))
    for edge in (terms.start, end, onset + terms.paid_from, onset + terms.paid_to):
        if edge > time + EPS:
            change = min(change, edge)
    if not terms.start <= time + EPS < end:
        return 0.0, change
    return level_in(terms, steps, year) * _claim_factor(terms, steps, onset, time), change


@routine
def plan(
    path: Path,
    rates: Rates,
    flows: Flows,
    life: Record,
    terms: Array,
    onset: float,
    time: float,
    stop: float,
    bins_a_year: float,
    cut: float,
) -> int:
    """Cut [time, stop] wherever anything changes, and at `cut`; return the number of entries.

    `onset` is when the claim being followed began. `time` is the start of a bin. Payments that
    open the bin at `stop` are left to whatever continues from there, unless that is the horizon.
    """
    count, flow_count = 0, len(flows.spec)
    change, running = path.clock[0], path.clock[1]
    for f in range(flow_count):
        dated = flows.spec[f].kind >= ADVANCE
        change[f] = first_payment(flows.spec[f], terms[f], time) if dated else time
        running[f] = 0.0
        if not path.flows[f]:
            change[f] = math.inf
    segment, knot, band, bin_ = life.first_segment, 0, 0, round(time * bins_a_year)
    discount, curve = discount_at(flows.curve, time), flows.curve
    exponent, factor, bin_length = 0.0, 1.0, 1.0 / bins_a_year
    while True:
        finished = time > stop - EPS
        for turn in range(2):
            arrear = turn == 0
            if finished and not arrear and stop < life.horizon - EPS:
                break
            for f in range(flow_count):
                spec = flows.spec[f]
                if spec.kind < ADVANCE or change[f] > time + EPS or (spec.kind == ARREAR) != arrear:
                    continue
                entry, moment = path.entries[count], belongs_at(spec, time)
                entry.start, entry.length, entry.discount, entry.closes = time, 0.0, discount, 0
                entry.bin = math.floor((moment + EPS) * bins_a_year)
                fill(path.level[count], 0.0, flow_count)
                paid = instalment(spec, terms[f], flows.steps, change[f])
                path.level[count, f] = paid * _claim_factor(terms[f], flows.steps, onset, moment)
                change[f] = next_payment(spec, terms[f], change[f] + EPS)
                count += 1
        if finished:
            return count
        while segment < life.last_segment - 1 and rates.segment_end[segment] < time + EPS:
            segment += 1
        while knot < curve.shape[1] - 1 and curve[0, knot + 1] < time + EPS:
            knot += 1
        while onset + rates.bands[band + 1] < time + EPS:
            band += 1
        end = min(stop, onset + rates.bands[band + 1], cut if cut > time + EPS else stop)
        if segment < life.last_segment - 1:
            end = min(end, rates.segment_end[segment])
        if knot < curve.shape[1] - 1:
            end = min(end, curve[0, knot + 1])
        for f in range(flow_count):
            if flows.spec[f].kind < ADVANCE and change[f] < time + EPS:
                running[f], change[f] = _running_level(
                    flows.spec[f], terms[f], flows.steps, onset, life.horizon, time
                )
            end = min(end, change[f])
            path.level[count, f] = running[f]
        entry = path.entries[count]
        entry.closes = end > (bin_ + 1) * bin_length - EPS
        if entry.closes:
            end = (bin_ + 1) * bin_length
        entry.start, entry.length, entry.discount = time, end - time, discount
        entry.force, entry.cell = curve[1, knot], rates.segment_cell[segment]
        entry.band, entry.bin = band, bin_
        if abs(entry.force * entry.length - exponent) > 1e-15:  # Often it is the same again.
            exponent = entry.force * entry.length
            factor = math.exp(-exponent)
        discount *= factor
        time, bin_, count = end, bin_ + entry.closes, count + 1


@inline
def _extent(chain: Chain, one_claim: bool) -> tuple[int, int]:
    """The states in which this path pays, and the moves that it makes."""
    if one_claim:
        return chain.claims, chain.claim_moves
    return chain.result.shape[1], len(chain.source)


@inline
def accrued(
    chain: Chain, flows: Flows, f: int, intensity: Array, one_claim: bool
) -> tuple[float, float]:
    """What 1 of an undated flow pays over what `propagate` has just taken: plain, discounted."""
    states, moves = _extent(chain, one_claim)
    amount: float = 0.0
    value: float = 0.0
    if flows.spec[f].kind == MOVE:
        for r in range(moves):
            rolled()
            share = flows.move_share[f, r] * intensity[r]
            amount += share * chain.result[1, chain.source[r]]
            value += share * chain.result[2, chain.source[r]]
    else:
        for s in range(states):
            rolled()
            amount += flows.state_share[f, s] * chain.result[1, s]
            value += flows.state_share[f, s] * chain.result[2, s]
    return amount, value


@inline
def book_accrued(
    flows: Flows, totals: Totals, entry: Record, terms: Record, f: int, weight: float,
    amount: float, value: float,
) -> float:  # fmt: skip
    """Book what an undated flow has `accrued` over an entry, and return its value."""
    if flows.spec[f].frequency:
        date = date_after(terms, flows.spec[f].frequency, entry.start + EPS)
        bin_, discount = int((date - EPS) * totals.bins_a_year), discount_at(flows.curve, date)
        book_payment(totals, flows, f, bin_, weight * amount, discount, date)
        return amount * discount
    value *= float(entry.discount)
    totals.cash[f, 0, unsigned(entry.bin)] += weight * amount
    totals.cash[f, 1, unsigned(entry.bin)] += weight * value
    return value


@inline
def book_dated(
    flows: Flows, totals: Totals, entry: Record, f: int, level: float, weight: float,
    occupancy: Array, states: int,
) -> float:  # fmt: skip
    """Book a payment on a date to those in the first `states`, and return its value."""
    paid = level * dot(flows.state_share[f], occupancy, states)
    book_payment(totals, flows, f, entry.bin, weight * paid, entry.discount, entry.start)
    value: float = paid * entry.discount
    return value


@inline
def pay_entry(
    chain: Chain, flows: Flows, totals: Totals, entry: Record, terms: Record, f: int, level: float,
    weight: float, intensity: Array, occupancy: Array,
) -> float:  # fmt: skip
    """Book flow `f` over an entry of one claim that has just been taken, and return its value."""
    if flows.spec[f].kind >= ADVANCE:
        return book_dated(flows, totals, entry, f, level, weight, occupancy, chain.claims)
    amount, value = accrued(chain, flows, f, intensity, True)
    return book_accrued(flows, totals, entry, terms, f, weight, level * amount, level * value)


@inline
def _take_whole_bin(
    path: Path,
    chain: Chain,
    entry: Record,
    intensity: Array,
    now: Array,
    work: Array,
    per_year: float,
) -> None:
    """As `propagate`, for one claim, from what a whole bin does to each claim state.

    That is worked out when first needed, and kept after the force of interest that it is for.
    """
    known, states = path.whole[unsigned(entry.cell), unsigned(entry.band)], len(work)
    if not known[0, 0, 0] or known[0, 1, 0] != entry.force:
        known[0, 0, 0], known[0, 1, 0] = 1.0, entry.force
        for c in range(chain.claims):
            fill(work, 0.0, states)
            work[c] = 1.0
            propagate(chain, work, intensity, 0, chain.claim_moves, 1.0 / per_year, entry.force)
            for which in range(3):
                copy(known[1 + c, which], chain.result[which], states)
    for position in range(0, 3 * states, LANES):
        rolled()
        position, total = min(position, 3 * states - LANES), splat(0.0)
        for c in range(chain.claims):
            rolled()
            total += load(known, (1 + c) * 3 * states + position) * now[c]
        store(chain.result, position, total)


@routine
def follow(
    path: Path,
    count: int,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    terms: Array,
    weight: Array,
    value: Array,
    nodes: Array,
    exits: Array,
) -> None:
    """Run one claim on from ``path.occupancy[0]``, adding each flow's value for an amount of 1.

    `nodes` (bins + 1, states) gets the occupancy at the end of each bin, and `exits`
    (bins, 2, states) the lives that left in each bin, and their mean number over the bin.
    """
    states, moves = chain.claims, chain.claim_moves
    all_states = chain.result.shape[1]
    for i in range(count):
        entry, now, after = path.entries[i], path.occupancy[i], path.occupancy[i + 1]
        intensity = rates.table[entry.cell, entry.band]
        if entry.length:
            if entry.length * totals.bins_a_year > 1.0 - EPS:
                _take_whole_bin(path, chain, entry, intensity, now, after, totals.bins_a_year)
            else:
                propagate(chain, now, intensity, 0, moves, entry.length, entry.force)
            for s in range(states, all_states):
                rolled()
                exits[unsigned(entry.bin), 1, s] += chain.result[1, s] * totals.bins_a_year
        for s in range(all_states):
            rolled()
            after[s] = chain.result[0, s] if entry.length else now[s]
        for f in range(len(flows.spec)):
            level = path.level[i, f]
            if level:
                value[f] += pay_entry(
                    chain, flows, totals, entry, terms[f], f, level, weight[f], intensity, now
                )
        if entry.closes:
            for s in range(all_states):
                rolled()
                if s < states:
                    nodes[unsigned(entry.bin + 1), s] = after[s]
                else:
                    exits[unsigned(entry.bin), 0, s] += after[s]
                    after[s] = 0.0


@routine
def load_payment(
    back: Pullback, flows: Flows, entry: Record, terms: Record, f: int, amount: float, states: int
) -> None:
    """Tell the backward pass that an entry pays `amount` of flow `f`."""
    spec, moves = flows.spec[f], back.move_sum.shape[1]
    if spec.kind >= ADVANCE:
        add_scaled(back.value, amount * entry.discount, flows.state_share[f], states)
    elif spec.kind != MOVE:
        add_scaled(back.state_rate[1], amount * entry.discount, flows.state_share[f], states)
    elif spec.frequency:
        discount = discount_at(flows.curve, date_after(terms, spec.frequency, entry.start + EPS))
        add_scaled(back.move_sum[0], amount * discount, flows.move_share[f], moves)
    else:
        add_scaled(back.move_sum[1], amount * entry.discount, flows.move_share[f], moves)


@routine
def retrace(
    path: Path,
    count: int,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    totals: Totals,
    terms: Array,
    weight: Array,
    back: Pullback,
    exit_value: Array,
    one_claim: bool,
) -> None:
    """Run backward over what `follow` has just run, from `back.value` at its end.

    Values are of the signed total, discounted to the valuation date. `exit_value` is the
    derivative of that total by each element of `exits`.
    """
    states, moves = _extent(chain, one_claim)
    all_states = chain.result.shape[1]
    for i in range(count - 1, -1, -1):
        entry = path.entries[i]
        clear_payments(back)
        for f in range(len(flows.spec)):
            amount = path.level[i, f] * weight[f] * flows.spec[f].sign
            if amount:
                load_payment(back, flows, entry, terms[f], f, amount, states)
        if entry.length:
            for s in range(states, all_states):
                back.state_rate[0, s] = exit_value[entry.bin, 1, s] * totals.bins_a_year
                if entry.closes:
                    back.value[s] = exit_value[entry.bin, 0, s]
            intensity, gradient = rates.table[entry.cell, entry.band], back.gradient[entry.cell]
            moments = pull_back(
                chain, back, path.occupancy[i], intensity, 0, moves, entry.length, entry.force,
                gradient,
            )  # fmt: skip
            book_moments(totals, entry.start, moments)
        copy(back.values[entry.bin], back.value, all_states)
