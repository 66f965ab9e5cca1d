"""The claim that is open at the valuation date.

Its head, until it is past every duration band and benefit limit, is an exact `path`. In its tail
nothing depends on duration any more, and it moves on by the last column of the step operators.
"""

from __future__ import annotations

import math

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import Lanes, add, every, get, put, rolled
from valuation.kernels.layout import EPS, Array, Flows, Rates, Record
from valuation.kernels.schedule import onset_factor

_SHORTEST_HEAD = 1.0


@routine
def head_steps(rates: Rates, life: Record, terms: Array, step: float, steps: int) -> int:
    last_change = rates.bands[-2]
    for f in range(len(terms)):
        flow = terms[f]
        last_change = max(last_change, flow.paid_from if flow.paid_to == math.inf else flow.paid_to)
    years = min(max(last_change - life.duration + 4.0 * EPS, _SHORTEST_HEAD), steps * step)
    return min(math.ceil(float(years) / step), steps)


@inline
def tail_factor(flows: Flows, life: Record, claims: int, f: int, terms: Record) -> float:
    """What multiplies a flow throughout the tail. The pool values its own flows."""
    spec = flows.spec[f]
    if life.state >= claims or terms.paid_to < math.inf or spec.pooled or not spec.on_claims:
        return 0.0
    return onset_factor(terms, flows.steps, -life.duration)


@inline
def _from_tail(claim: Array, output: int, tail: Array, k: int, n: int) -> Lanes:
    total = every(0.0)
    for c in range(n):
        total += get(tail, (k, c)) * get(claim, (output, c, claim.shape[2] - 1))
    return total


@inline
def run_tail(
    claim: Array, tail: Array, exits: Array, k: int, in_head: bool, n: int, timed: int
) -> None:
    """Carry the `tail` over step `k`. Set `exits` to all who leave the open claim, and the early.

    While any life is `in_head`, those are added to what it has put in `tail` and `exits`.
    """
    states = exits.shape[1]
    for s in range(n):
        staying = get(tail, (k + 1, s)) if in_head else every(0.0)
        put(tail, (k + 1, s), staying + _from_tail(claim, s, tail, k, n))
    for s in range(n, states):
        rolled()
        left = get(exits, (0, s)) if in_head else every(0.0)
        put(exits, (0, s), left + _from_tail(claim, s, tail, k, n))
    for s in range(n, timed):
        left = get(exits, (1, s)) if in_head else every(0.0)
        put(exits, (1, s), left + _from_tail(claim, states + s, tail, k, n))


@inline
def pull_tail(
    claim: Array,
    slope: Array,
    tail: Array,
    value: Array,
    arrivals: Array,
    k: int,
    n: int,
    timed: int,
) -> None:
    """The reverse of `run_tail`; `value` and `arrivals` have the derivatives."""
    states, column = arrivals.shape[2], claim.shape[2] - 1
    for c in range(n):
        mass, total = get(tail, (k, c)), every(0.0)
        for s in range(timed):
            end = get(value, (k + 1, s)) if s < n else get(arrivals, (k, 0, s))
            total += end * get(claim, (s, c, column))
            add(slope, (s, c, column), end * mass)
        for s in range(n, timed):
            early = get(arrivals, (k, 1, s))
            total += early * get(claim, (states + s, c, column))
            add(slope, (states + s, c, column), early * mass)
        add(value, (k, c), total)
