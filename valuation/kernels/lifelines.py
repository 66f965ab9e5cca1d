"""The cells of the rate tables that each life passes through, and how rough its rates are."""

from __future__ import annotations

import math

from valuation.kernels.jit import inline, kernel
from valuation.kernels.lanes import rolled
from valuation.kernels.layout import EPS, Array, Rates, record

CELL = record("speed cycling recovery onset decrement active_jump claim_jump", "before")
"""Of one cell's rates: the largest exit rate that varies with a life's start; the geometric mean of
the rates into claim and back; each of those; and the least rate at which lives are absorbed. The
jumps are a cache of those from the cell `before`, which is at first -1."""

ROUGHNESS = record("speed cycling recovery active_jump claim_jump claim_drift")
"""The largest of each along one life; and the jumps on claim in a year, weighted by onsets."""


@kernel
def trace(
    clocks: Array,
    horizon: Array,
    risk_class: Array,
    knots: Array,
    sizes: Array,
    at: Array,
    first_segment: Array,
    segment_end: Array,
    segment_key: Array,
) -> None:
    """Cut each life wherever one of its clocks passes a knot.

    `clocks` (lives, clocks) holds the readings at time 0 and `at` the index of the knot then in
    force; row i of `knots` has `sizes[i]` knots, then infinity. A segment's key is its risk class
    and its cell on each clock, in mixed radix.
    """
    count = 0
    for life in range(len(horizon)):
        first_segment[life] = count
        end = 0.0
        while end < horizon[life]:
            key, time, end = risk_class[life], end, horizon[life]
            for i in range(len(sizes)):
                while knots[i, at[life, i] + 1] - clocks[life, i] < time + EPS:
                    at[life, i] += 1
                key = key * sizes[i] + at[life, i]
                passes = knots[i, at[life, i] + 1] - clocks[life, i]
                if passes < end - EPS:
                    end = passes
            segment_end[count], segment_key[count] = end, key
            count += 1
    first_segment[len(horizon)] = count


@kernel
def describe_cells(
    table: Array, source: Array, target: Array, claims: int, transient: Array, varying: int,
    work: Array, cells: Array,
) -> None:  # fmt: skip
    """Fill in the CELL of each rate cell. The states from `varying` on count towards its speed.

    `work` is (2, states).
    """
    exits, absorbed = work[0], work[1]
    for i in range(len(table)):
        cell = cells[i]
        cell.decrement, cell.before = math.inf, -1
        for band in range(table.shape[1]):
            onset = recovery = 0.0
            for s in range(len(transient)):
                rolled()
                exits[s] = absorbed[s] = 0.0
            for r in range(len(source)):
                rate, s, t = table[i, band, r], source[r], target[r]
                exits[s] += rate
                absorbed[s] += 0.0 if transient[t] else rate
                onset += rate if t < claims <= s else 0.0
                recovery += rate if s < claims <= t and transient[t] else 0.0
            for s in range(len(transient)):
                rolled()
                cell.speed = max(cell.speed, exits[s] if s >= varying else 0.0)
                cell.decrement = min(cell.decrement, absorbed[s] if transient[s] else math.inf)
            cell.onset, cell.recovery = cell.onset if band else onset, max(cell.recovery, recovery)
        cell.cycling = math.sqrt(abs(cell.onset * cell.recovery))


@inline
def _jumps(now: Array, before: Array, claim_moves: int, memory: Array) -> tuple[float, float]:
    """Between two cells: the largest change in a rate off claim, and in those on claim.

    The second is a running mean over the bands, as a short band holds few of the claims.
    """
    active = claims = running = 0.0
    for r in range(claim_moves, now.shape[1]):
        active = max(active, abs(now[0, r] - before[0, r]))
    for band in range(len(now)):
        change = 0.0
        for r in range(claim_moves):
            change = max(change, abs(now[band, r] - before[band, r]))
        running = change + memory[band] * (running - change)
        claims = max(claims, running)
    return active, claims


@kernel
def measure_roughness(
    first_segment: Array,
    rates: Rates,
    claim_moves: int,
    cells: Array,
    memory: Array,
    out: Array,
) -> None:
    """Set each life's ROUGHNESS from the CELL of each rate cell; jumps only if `memory` has bands.

    A bound on survival discounts each figure to the power at which it enters the error that it is
    used to control.
    """
    for life in range(len(out)):
        own, hazard, time, onsets = out[life], 0.0, 0.0, 0.0
        for segment in range(first_segment[life], first_segment[life + 1]):
            number, length = rates.segment_cell[segment], rates.segment_end[segment] - time
            cell, slowly = cells[number], math.exp(-0.2 * hazard)
            own.speed = max(own.speed, cell.speed * slowly)
            own.cycling = max(own.cycling, cell.cycling * slowly)
            own.recovery = max(own.recovery, cell.recovery * slowly)
            quickly = (slowly * slowly) ** 2
            if len(memory) and segment > first_segment[life]:
                before = rates.segment_cell[segment - 1]
                if cell.before != before:
                    cell.before = before
                    cell.active_jump, cell.claim_jump = _jumps(
                        rates.table[number], rates.table[before], claim_moves, memory
                    )
                own.active_jump = max(own.active_jump, cell.active_jump * quickly)
                own.claim_jump = max(own.claim_jump, cell.claim_jump * quickly)
                own.claim_drift += cell.claim_jump * cells[before].onset * quickly * slowly
            onsets += cell.onset * quickly * slowly * length
            hazard, time = hazard + cell.decrement * length, time + length
        own.claim_drift /= max(onsets, 1e-300)
