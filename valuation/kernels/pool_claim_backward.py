"""The reverse of `pool_claim`."""

from __future__ import annotations

from valuation.kernels.exponential import clear_payments, pull_back
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import BLOCK, compact, lane_sum, load_block, store_block
from valuation.kernels.layout import Array, Chain, Flows, Pullback, Rates, Totals
from valuation.kernels.path import load_payment, pay_entry
from valuation.kernels.pool import Lattice
from valuation.kernels.pool_claim import (
    Frame,
    PoolClaim,
    drawing_in,
    exit_point,
    fund,
    layer_below,
    leaving_in,
    shift_in,
    take_entry,
)
from valuation.kernels.schedule import book_moments
from valuation.kernels.vectors import copy, fill


@inline
def _pull_carry(
    claim: PoolClaim, frame: Frame, draw: Array, i: int, c: int, payment: float, back: Pullback
) -> None:
    """Set the value of each layer of `c` before entry `i`, apart from its returns."""
    mass, value, width = claim.mass[i, c], claim.value[i % 2, c], claim.width[i]
    for u in range(0, width + 2 * BLOCK, BLOCK):
        store_block(value, BLOCK + u, 0.0)
        if u < width:
            store_block(value, BLOCK + u, payment * load_block(claim.shares[c], u))
    for to in range(len(draw)):
        later, (whole, far) = claim.value[(i + 1) % 2, to], shift_in(claim, frame, draw, i, c, to)
        share = claim.results[c, 0, to] if claim.path.entries[i].length else 1.0 * (c == to)
        later[BLOCK - 1] = later[BLOCK]
        for u in range(BLOCK, width + BLOCK, BLOCK):
            found = (1.0 - far) * load_block(later, u + whole)
            found += far * load_block(later, u + whole + 1)
            store_block(value, u, load_block(value, u) + share * found)
            back.value[to] += lane_sum(found * load_block(mass, u))


@inline
def _pull_hand_on(
    claim: PoolClaim, frame: Frame, lattice: Lattice, i: int, c: int, s: int, draw: float,
    arrivals: Array,
) -> float:  # fmt: skip
    """Add to the layers' values; return the derivative by the share that leaves."""
    time, used = exit_point(claim, frame, i, c, s, draw)
    k = claim.path.entries[i].bin // frame.per_step
    early, place = k + 1 - time / lattice.step, used / lattice.spacing
    mass, value, row = claim.mass[i, c], claim.value[i % 2, c], 2 * (s - len(claim.results))
    first, second, slope = arrivals[k, row], arrivals[k, row + 1], 0.0
    for u in range(claim.width[i]):
        position = min(place + u * (frame.spacing / lattice.spacing), lattice.layers - 1.0)
        low = layer_below(lattice, position)
        below = early * first[low] + (1.0 - early) * second[low]
        above = early * first[low + 1] + (1.0 - early) * second[low + 1]
        there = claim.shares[c, u] * (below + (position - low) * (above - below))
        value[BLOCK + u] += claim.results[c, 0, s] * there
        slope += mass[BLOCK + u] * there
    return slope


@routine
def retrace_pooled(
    claim: PoolClaim, count: int, chain: Chain, rates: Rates, flows: Flows, totals: Totals,
    terms: Array, weight: Array, draw: Array, frame: Frame, lattice: Lattice, arrivals: Array,
    back: Pullback,
) -> None:  # fmt: skip
    """The reverse of `follow_pooled`; `arrivals` has the derivatives by them."""
    compact()
    n, states, taken = chain.claims, len(claim.unit), -1
    for c in range(n):
        fill(claim.value[count % 2, c], 0.0, claim.value.shape[2])
    for i in range(count - 1, -1, -1):
        entry = claim.path.entries[i]
        taken, margin = take_entry(claim, chain, rates, flows, i, taken)
        intensity = rates.table[entry.cell, entry.band]
        for c in range(n):
            mass, rate = claim.mass[i, c], draw[c] * frame.utilisation
            needed, leaving = rate * drawing_in(frame, entry), leaving_in(claim, entry, c)
            tilted = fund(
                claim, frame, i, c, mass, needed, leaving + 1.0, 0.0 if needed else margin
            )
            paid = fund(claim, frame, i, c, mass, needed, leaving, 0.0 if needed else margin)
            fill(claim.unit, 0.0, states)
            claim.unit[c], payment = 1.0, 0.0
            for which in range(3):
                copy(chain.result[which], claim.results[c, which], states)
            clear_payments(back)
            fill(back.value, 0.0, states)
            for f in range(len(flows.spec)):
                amount = claim.path.level[i, f] * weight[f] * flows.spec[f].sign
                if amount:
                    load_payment(back, flows, entry, terms[f], f, amount * paid, n)
                    payment += pay_entry(
                        chain, flows, totals, entry, terms[f], f, amount, 0.0, intensity,
                        claim.unit,
                    )  # fmt: skip
            _pull_carry(claim, frame, draw, i, c, payment, back)
            if not entry.length:
                continue
            fill(back.state_rate[0, n:], payment * (tilted - paid) / entry.length, states - n)
            for s in range(n, chain.timed):
                if claim.results[c, 0, s] > 0.0:
                    back.value[s] += _pull_hand_on(
                        claim, frame, lattice, i, c, s, draw[c], arrivals
                    )
            moments = pull_back(
                chain, back, claim.unit, intensity, 0, chain.claim_moves, entry.length, entry.force,
                back.gradient[entry.cell],
            )  # fmt: skip
            book_moments(totals, entry.start, moments)
