"""When a flow is paid, and at what level."""

from __future__ import annotations

import math

from valuation.kernels.jit import inline, routine
from valuation.kernels.layout import ARREAR, EPS, ONCE, Array, Flows, Record, Totals


@inline
def policy_year(terms: Record, time: float) -> int:
    """The number of anniversaries after the valuation date, up to and including `time`."""
    return max(0, math.floor(float(time - terms.anniversary + 1.0 + EPS)))


@inline
def level_in(terms: Record, steps: Array, year: int) -> float:
    """The payment for an amount of 1 in a policy year."""
    level: float = steps[terms.steps, min(year, steps.shape[1] - 1)]
    return level * math.pow(1.0 + terms.inflation, year) if terms.inflation else level


@routine
def fill_levels(out: Array, terms: Record, steps: Array, years: int) -> None:
    """`level_in` each of the first `years` policy years."""
    index, row = 1.0, steps[terms.steps]
    for year in range(years):
        out[year] = index * row[min(year, len(row) - 1)]
        index *= 1.0 + terms.inflation


@inline
def onset_factor(terms: Record, steps: Array, onset: float) -> float:
    """What multiplies the payments of a claim that began at `onset`."""
    if onset < terms.onset_from - EPS:
        return 0.0
    factor: float = steps[terms.onset_steps, min(policy_year(terms, onset), steps.shape[1] - 1)]
    return factor


@routine
def mean_onset_factor(terms: Record, steps: Array, start: float, length: float) -> float:
    """The mean of `onset_factor` over a step no longer than a year."""
    end = start + length
    begin = min(max(start, terms.onset_from), end)
    change = min(terms.anniversary + policy_year(terms, begin), end)
    total = (change - begin) * onset_factor(terms, steps, begin)
    return float(total + (end - change) * onset_factor(terms, steps, change)) / length


@inline
def date_after(terms: Record, frequency: float, time: float) -> float:
    """The first monthly or annual date, counted from the anniversary, later than `time`."""
    count = math.floor((time - terms.anniversary) * frequency) + 1
    return float(terms.anniversary + count / frequency)


@inline
def next_payment(spec: Record, terms: Record, time: float) -> float:
    """The first payment of a dated flow later than `time`; infinity if there is none."""
    if spec.kind == ONCE:
        return terms.start if time < terms.start <= terms.horizon + EPS else math.inf
    margin = EPS if spec.kind == ARREAR else -EPS
    date = date_after(terms, spec.frequency, max(time, terms.start + margin))
    return date if date < min(terms.end, terms.horizon) + margin else math.inf


@inline
def first_payment(spec: Record, terms: Record, time: float) -> float:
    """The first payment that belongs to the future at `time`: one in arrear just then is past."""
    return next_payment(spec, terms, time + EPS if spec.kind == ARREAR else time - EPS)


@inline
def belongs_at(spec: Record, date: float) -> float:
    """A moment in the period that a dated payment is for."""
    return date - 2.0 * EPS if spec.kind == ARREAR else date


@inline
def instalment(spec: Record, terms: Record, steps: Array, date: float) -> float:
    """One dated payment, for an amount of 1."""
    level = level_in(terms, steps, policy_year(terms, belongs_at(spec, date)))
    return level if spec.kind == ONCE else level / float(spec.frequency)


@routine
def discount_at(curve: Array, time: float) -> float:
    low, high = 0, curve.shape[1]
    while high - low > 1:
        middle = (low + high) // 2
        if curve[0, middle] <= time:
            low = middle
        else:
            high = middle
    return math.exp(-curve[2, low] - curve[1, low] * (time - curve[0, low]))


@inline
def book_payment(
    totals: Totals, flows: Flows, flow: int, bin_: int, amount: float, discount: float, time: float
) -> None:
    """Add an expected payment made at `time` to the totals."""
    value = amount * discount
    totals.cash[flow, 0, bin_] += amount
    totals.cash[flow, 1, bin_] += value
    totals.moments[0] += flows.spec[flow].sign * value * time
    totals.moments[1] += flows.spec[flow].sign * value * time * time


@inline
def book_moments(totals: Totals, start: float, moments: tuple[float, float, float]) -> None:
    """Add the moments 0, 1 and 2 of payments timed from `start`."""
    zeroth, first, second = moments
    totals.moments[0] += start * zeroth + first
    totals.moments[1] += start * (start * zeroth + 2.0 * first) + second
