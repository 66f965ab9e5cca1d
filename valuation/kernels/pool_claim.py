"""The lifetime pool, for the claim that is open at the valuation date.

The claim follows the exact entries of a `path`, in layers by the pool it has used. The layers
slide with the draw of the state that it starts in, so a life that stays there runs out at exactly
the right moment. Only those between the slowest and the fastest draw are held.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.exponential import propagate
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import BLOCK, compact, lane_sum, load_block, splat_block, store_block
from valuation.kernels.layout import (
    ARREAR,
    Array,
    Chain,
    Flows,
    Path,
    Rates,
    Record,
    Totals,
    unsigned,
)
from valuation.kernels.path import pay_entry
from valuation.kernels.pool import Lattice, funded
from valuation.kernels.vectors import copy, fill

SPARE_LAYERS = 2
"""Layers below the slowest draw, for what splitting between layers puts there."""


class PoolClaim(NamedTuple):
    """A row of layers has a block of zeros before it, and two after those that are in use."""

    path: Path
    mass: Array  # (2 or capacity + 1, claim states, row): at the start of each entry
    used: Array  # (capacity + 1): years of pool used by layer 0
    width: Array  # (capacity + 1): layers in use
    value: Array  # (2, claim states, row) work
    shares: Array  # (claim states + 1, layers) work
    results: Array  # (claim states, 3, states): `Chain.result` from each
    unit: Array  # (states) work


class Frame(NamedTuple):
    years: float
    spacing: float
    utilisation: float
    draws_from: float  # time
    per_step: int  # bins in a step of the followers' grid


@inline
def drawing_in(frame: Frame, entry: Record) -> float:
    return max(float(entry.start + entry.length - max(entry.start, frame.draws_from)), 0.0)


@inline
def shift_in(
    claim: PoolClaim, frame: Frame, draw: Array, i: int, c: int, to: int
) -> tuple[int, float]:
    """By how many layers, whole and in part, entry `i` moves those who go from `c` to `to`."""
    drawn = (
        0.5 * (draw[c] + draw[to]) * frame.utilisation * drawing_in(frame, claim.path.entries[i])
    )
    places = (claim.used[i] + drawn - claim.used[i + 1]) * (1.0 / frame.spacing)
    whole = max(math.floor(places + 1e-7), -1)
    return whole, places - whole if places - whole > 1e-7 else 0.0


@inline
def fund(
    claim: PoolClaim, frame: Frame, i: int, c: int, mass: Array, needed: float, leaving: float,
    margin: float,
) -> float:  # fmt: skip
    """Set the share of an entry's payment that each layer's pool meets; return the sum of them.

    Those who run out are paid in its first part, before the mean share `leaving` has left.
    """
    shares, left, width = claim.shares[c], frame.years - claim.used[i] + margin, claim.width[i]
    total = splat_block(0.0)
    for u in range(0, width, BLOCK):
        store_block(shares, u, 1.0)
        total += load_block(mass, BLOCK + u)
    paid: float = lane_sum(total)
    for u in range((width - 1) | (BLOCK - 1), -1, -1):
        share = funded(left - u * frame.spacing, needed)
        if share == 1.0:
            break
        shares[u] = share * (1.0 + (1.0 - share) * leaving)
        paid -= (1.0 - shares[u]) * mass[BLOCK + u]
    return max(paid, 0.0)


@inline
def take_entry(
    claim: PoolClaim, chain: Chain, rates: Rates, flows: Flows, i: int, taken: int
) -> tuple[int, float]:
    """Have `results` hold entry `i`, where they now hold entry `taken` or, if that is -1, none.

    Returns the entry that they hold, and the margin by which a payment on a date is funded.
    """
    entry, held, margin = claim.path.entries[i], claim.path.entries[max(taken, 0)], -1e-8
    if not entry.length:
        for f in range(len(flows.spec)):
            if claim.path.level[i, f] and flows.spec[f].kind == ARREAR:
                margin = 1e-8
        return taken, margin
    alike = entry.cell == held.cell and entry.band == held.band and entry.force == held.force
    if taken >= 0 and alike and abs(entry.length - held.length) < 1e-13:
        return taken, margin
    intensity = rates.table[entry.cell, entry.band]
    for c in range(chain.claims):
        fill(claim.unit, 0.0, len(claim.unit))
        claim.unit[c] = 1.0
        propagate(chain, claim.unit, intensity, 0, chain.claim_moves, entry.length, entry.force)
        for which in range(3):
            copy(claim.results[c, which], chain.result[which], len(claim.unit))
    return i, margin


@inline
def leaving_in(claim: PoolClaim, entry: Record, c: int) -> float:
    """The mean share, over an entry, of those in `c` who have left the claim."""
    gone = 0.0
    for s in range(len(claim.results), len(claim.unit)):
        gone += claim.results[c, 1, s]
    return gone / float(entry.length) if entry.length else 0.0


@inline
def exit_point(
    claim: PoolClaim, frame: Frame, i: int, c: int, s: int, draw: float
) -> tuple[float, float]:
    """For lives that leave `c` to `s` in entry `i`: their mean time, and what layer 0 has used."""
    entry = claim.path.entries[i]
    stayed = entry.length - claim.results[c, 1, s] / claim.results[c, 0, s]
    drawing = drawing_in(frame, entry) / entry.length
    return entry.start + stayed, claim.used[i] + draw * frame.utilisation * drawing**2 * stayed


@inline
def layer_below(lattice: Lattice, position: float) -> int:
    return int(max(min(position, lattice.layers - 2.0), 0.0))


@inline
def _hand_on(
    claim: PoolClaim, frame: Frame, lattice: Lattice, i: int, s: int, draw: Array, now: Array,
    arrivals: Array,
) -> None:  # fmt: skip
    """Add to `arrivals` those who leave to `s` with some pool, each split between two layers.

    `claim.unit` has the number in each state who have some.
    """
    n, width, leaving = len(draw), claim.width[i], claim.shares[len(draw)]
    total = time = used = 0.0
    for c in range(n):
        share, mass, shares = claim.results[c, 0, s], now[c], claim.shares[c]
        for u in range(0, width, BLOCK):
            more = share * load_block(mass, BLOCK + u) * load_block(shares, u)
            store_block(leaving, u, load_block(leaving, u) + more if c else more)
        if share > 0.0:
            point, share = exit_point(claim, frame, i, c, s, draw[c]), share * claim.unit[c]
            total, time, used = total + share, time + share * point[0], used + share * point[1]
    if total < 1e-200:
        return
    k = claim.path.entries[i].bin // frame.per_step
    early, place = k + 1 - time / (total * lattice.step), used / (total * lattice.spacing)
    first, second = arrivals[k, 2 * (s - n)], arrivals[k, 2 * (s - n) + 1]
    u, ratio = 0, frame.spacing / lattice.spacing
    while u < width:
        start, lives, moment = place + u * ratio, 0.0, 0.0
        low = layer_below(lattice, start)
        end = min(max(math.ceil((low + 1 - place) * (1.0 / ratio)), u + 1), width)
        for v in range(unsigned(u), unsigned(end)):
            moment += lives
            lives += leaving[v]
        upper = min((start - low + (end - 1 - u) * ratio) * lives - ratio * moment, lives)
        for to, share in ((unsigned(low), lives - upper), (unsigned(low + 1), upper)):
            first[to] += early * share
            second[to] += (1.0 - early) * share
        u = end


@inline
def _carry(claim: PoolClaim, frame: Frame, draw: Array, i: int, now: Array, after: Array) -> None:
    n, moves = len(now), claim.path.entries[i].length > 0.0
    width = claim.width[i]
    for c in range(n):
        whole, far = shift_in(claim, frame, draw, i, c, c)
        width = max(width, claim.width[i] + whole + (far > 0.0))
    width = max(min(width, int((frame.years - claim.used[i + 1]) / frame.spacing) + 2), 1)
    claim.width[i + 1] = width
    for to in range(n):
        out = after[to]
        for u in range(BLOCK, width + 3 * BLOCK, BLOCK):
            store_block(out, u, 0.0)
        for c in range(n):
            share, mass = claim.results[c, 0, to] if moves else 1.0 * (c == to), now[c]
            whole, far = shift_in(claim, frame, draw, i, c, to)
            for u in range(BLOCK, width + BLOCK, BLOCK):
                total = load_block(out, u) + share * (1.0 - far) * load_block(mass, u - whole)
                store_block(out, u, total + share * far * load_block(mass, u - whole - 1))
            if whole < 0:
                out[BLOCK] += share * (1.0 - far) * mass[BLOCK]


@routine
def follow_pooled(
    claim: PoolClaim, count: int, chain: Chain, rates: Rates, flows: Flows, totals: Totals,
    terms: Array, weight: Array, value: Array, draw: Array, state: int, slowest: float,
    frame: Frame, lattice: Lattice, arrivals: Array, nodes: Array,
) -> None:  # fmt: skip
    """Value the pooled flows, and hand on to `arrivals` the lives that return with some pool.

    `nodes`, unless empty, gets those left on claim after each bin and those who left within it.
    """
    compact()
    n, states, kept, taken, drawn = chain.claims, len(claim.unit), len(claim.mass), -1, 0.0
    for c in range(n):
        fill(claim.mass[0, c], 0.0, 4 * BLOCK)
    claim.mass[0, state, BLOCK + SPARE_LAYERS] = 1.0
    claim.used[0], claim.width[0] = -SPARE_LAYERS * frame.spacing, SPARE_LAYERS + 1
    for i in range(count):
        entry, now, after = claim.path.entries[i], claim.mass[i % kept], claim.mass[(i + 1) % kept]
        taken, margin = take_entry(claim, chain, rates, flows, i, taken)
        drawing = drawing_in(frame, entry)
        fill(claim.unit, 0.0, states)
        for which in range(3):
            fill(chain.result[which], 0.0, states)
        for c in range(n):
            rate = draw[c] * frame.utilisation
            claim.unit[c] = paid = fund(
                claim, frame, i, c, now[c], rate * drawing, leaving_in(claim, entry, c),
                0.0 if rate * drawing else margin,
            )  # fmt: skip
            if not (entry.length and paid):
                continue
            for s in range(states):
                for which in range(3):
                    chain.result[which, s] += paid * claim.results[c, which, s]
        for s in range(n, chain.timed if entry.length else n):
            _hand_on(claim, frame, lattice, i, s, draw, now, arrivals)
        for s in range(n, states if len(nodes) and entry.length else n):
            nodes[entry.bin + 1, s] += chain.result[0, s]
        for f in range(len(flows.spec)):
            if claim.path.level[i, f]:
                value[f] += pay_entry(
                    chain, flows, totals, entry, terms[f], f, claim.path.level[i, f], weight[f],
                    rates.table[entry.cell, entry.band], claim.unit,
                )  # fmt: skip
        drawn += drawing * frame.utilisation
        behind = math.ceil((draw[state] - slowest) * drawn / frame.spacing - 1e-7) + SPARE_LAYERS
        claim.used[i + 1] = draw[state] * drawn - behind * frame.spacing
        _carry(claim, frame, draw, i, now, after)
        for c in range(n if entry.closes and len(nodes) else 0):
            nodes[entry.bin + 1, c] = fund(claim, frame, i + 1, c, after[c], 0.0, 0.0, -1e-8)
