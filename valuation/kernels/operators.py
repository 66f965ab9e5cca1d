"""What one whole time step does to a claim of each duration, and to a life not on claim.

Both tables have the same outputs for a life that starts the step in a given state: the share in
each state at the end (rows 0 .. states), the mean share over the step (states .. 2 states), and
one row for each flow. Within the step a life that enters or leaves a claim stays where it lands;
`renewal` joins the two sides. Band edges inside a step are followed exactly.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.exponential import clear_payments, propagate, pull_back
from valuation.kernels.jit import inline, kernel, routine
from valuation.kernels.layout import ADVANCE, EPS, Array, Chain, Flows, Pullback, Rates
from valuation.kernels.vectors import add_scaled, copy, dot, fill


class Operators(NamedTuple):
    step: float
    settled: int  # claims this many steps old are all in the last band
    durations: Array  # (columns): in steps; each column holds from its duration up to the next
    claim: Array  # (cells, outputs, claim states, columns)
    other: Array  # (cells, states, outputs); rows of timed states only
    reaches: Array  # (claim states, states): whether one claim can lead there
    pieces: Array  # (bands + 1, states) work: occupancy on entering each band
    column: Array  # (outputs) work
    moved: Array  # (moves) work


@inline
def _band_at(bands: Array, duration: float) -> int:
    band = 0
    while bands[band + 1] < duration + EPS:
        band += 1
    return band


@inline
def _moves_from(chain: Chain, state: int) -> tuple[int, int]:
    if state < chain.claims:
        return 0, chain.claim_moves
    return chain.claim_moves, len(chain.source)


@routine
def advance(
    ops: Operators,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    cell: int,
    state: int,
    duration: float,
    length: float,
) -> tuple[int, int]:
    """Put in `ops.column` the outputs over `length`; return the range of bands crossed.

    For a dated flow the output is twice the mean share paid: see `fill_operators`.
    """
    states = chain.result.shape[1]
    first, last = _moves_from(chain, state)
    band = lowest = _band_at(rates.bands, duration)
    fill(ops.pieces[band], 0.0, states)
    ops.pieces[band, state] = 1.0
    mean = ops.column[states:]
    fill(mean, 0.0, states)
    fill(ops.moved, 0.0, len(ops.moved))
    stop = duration + length
    while band == lowest or rates.bands[band] < stop - EPS:
        piece = min(stop, rates.bands[band + 1]) - max(duration, rates.bands[band])
        intensity = rates.table[cell, band]
        propagate(chain, ops.pieces[band], intensity, first, last, piece, 0.0)
        add_scaled(mean, 1.0 / ops.step, chain.result[1], states)
        for r in range(first, last):
            ops.moved[r] += intensity[r] * chain.result[1, chain.source[r]]
        band += 1
        copy(ops.pieces[band], chain.result[0], states)
    copy(ops.column, ops.pieces[band], states)
    for f in range(len(flows.spec)):
        dated = flows.spec[f].kind >= ADVANCE
        # Time in a state on the other side is paid for by that side.
        low, high = (0, chain.claims) if state < chain.claims else (chain.claims, states)
        held = dot(flows.state_share[f, low:], mean[low:], high - low)
        moves = dot(flows.move_share[f], ops.moved, len(ops.moved))
        twice = 2.0 * dot(flows.state_share[f], mean, states)
        ops.column[2 * states + f] = twice if dated else held * ops.step + moves
    return lowest, band


@inline
def _like_the_one_before(ops: Operators, bands: Array, j: int) -> bool:
    """Whether the steps that begin at durations j - 1 and j lie in one band."""
    return j > 0 and bands[_band_at(bands, (j - 1) * ops.step) + 1] > (j + 1) * ops.step - EPS


@kernel
def fill_operators(ops: Operators, chain: Chain, rates: Rates, flows: Flows) -> None:
    """Fill both tables.

    A dated flow's row holds the curvature 2 mean - start - end of the share paid. Claims sit at
    whole steps of duration, so a count of them on a date is a trapezoid rule; this corrects it.
    """
    states, outputs = chain.result.shape[1], len(ops.column)
    for cell in range(len(rates.table)):
        for state in range(chain.claims, chain.timed):
            advance(ops, chain, rates, flows, cell, state, 0.0, ops.step)
            copy(ops.other[cell, state], ops.column, outputs)
        for c in range(chain.claims):
            for column in range(len(ops.durations)):
                j = ops.durations[column]
                if not _like_the_one_before(ops, rates.bands, j):
                    advance(ops, chain, rates, flows, cell, c, j * ops.step, ops.step)
                    for f in range(len(flows.spec)):
                        if flows.spec[f].kind >= ADVANCE:
                            share = flows.state_share[f]
                            ops.column[2 * states + f] -= share[c] + dot(share, ops.column, states)
                for output in range(outputs):
                    ops.claim[cell, output, c, column] = ops.column[output]


@routine
def _pull_back_column(
    ops: Operators,
    chain: Chain,
    rates: Rates,
    flows: Flows,
    back: Pullback,
    cell: int,
    state: int,
    duration: float,
    seed: Array,
) -> None:
    states = chain.result.shape[1]
    first, last = _moves_from(chain, state)
    lowest, highest = advance(ops, chain, rates, flows, cell, state, duration, ops.step)
    clear_payments(back)
    copy(back.value, seed, states)
    add_scaled(back.state_rate[0], 1.0 / ops.step, seed[states:], states)
    low, high = (0, chain.claims) if state < chain.claims else (chain.claims, states)
    for f in range(len(flows.spec)):
        weight, share = seed[2 * states + f], flows.state_share[f]
        if flows.spec[f].kind >= ADVANCE:
            add_scaled(back.state_rate[0], 2.0 * weight / ops.step, share, states)
            add_scaled(back.value, -weight, share, states)
        else:
            add_scaled(back.state_rate[0, low:], weight, share[low:], high - low)
            add_scaled(back.move_sum[0], weight, flows.move_share[f], len(ops.moved))
    for band in range(highest - 1, lowest - 1, -1):
        piece = min(duration + ops.step, rates.bands[band + 1]) - max(duration, rates.bands[band])
        intensity, gradient = rates.table[cell, band], back.gradient[cell]
        pull_back(chain, back, ops.pieces[band], intensity, first, last, piece, 0.0, gradient)


@kernel
def pull_back_operators(
    ops: Operators, slopes: Operators, chain: Chain, rates: Rates, flows: Flows, back: Pullback
) -> None:
    """Turn derivatives by the tables' entries (`slopes`) into derivatives by the log rates."""
    seed = slopes.column
    for cell in range(len(rates.table)):
        for state in range(chain.claims, chain.timed):
            row = slopes.other[cell, state]
            _pull_back_column(ops, chain, rates, flows, back, cell, state, 0.0, row)
        for c in range(chain.claims):
            fill(seed, 0.0, len(seed))
            for column in range(len(ops.durations) - 1, -1, -1):
                j = ops.durations[column]
                for output in range(len(seed)):
                    seed[output] += slopes.claim[cell, output, c, column]
                if not _like_the_one_before(ops, rates.bands, j):
                    _pull_back_column(ops, chain, rates, flows, back, cell, c, j * ops.step, seed)
                    fill(seed, 0.0, len(seed))
