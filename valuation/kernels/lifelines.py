"""The cells of the rate tables that each life passes through, and how rough its rates are."""

from __future__ import annotations

import math

from valuation.kernels.jit import kernel
from valuation.kernels.layout import EPS, Array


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
def measure_roughness(
    first_segment: Array,
    segment_end: Array,
    segment_cell: Array,
    table: Array,
    fastest: Array,
    slowest_decrement: Array,
    with_jumps: bool,
    jumps: Array,
    speed: Array,
    jump: Array,
) -> None:
    """For each life, its largest rate and its largest jump in a rate, where it may be alive.

    `table` has one flat row a cell, as `fastest` and `slowest_decrement` have one value. A bound on
    survival discounts each figure to the power at which it enters the error that it is used to
    control. `jumps` (cells, 2) comes in as zeros, and keeps the last jump into each cell.
    """
    for life in range(len(speed)):
        hazard = time = largest = farthest = 0.0
        alive = lasting = 1.0  # At least the discounts now, and so only renewed when they matter.
        for segment in range(first_segment[life], first_segment[life + 1]):
            cell = segment_cell[segment]
            if fastest[cell] * alive > largest:
                alive = math.exp(-0.2 * hazard)
                largest = max(largest, fastest[cell] * alive)
            if with_jumps and segment > first_segment[life]:
                before, known = segment_cell[segment - 1], jumps[cell]
                if known[0] != before + 1:
                    known[0], known[1] = before + 1, 0.0
                    for i in range(table.shape[1]):
                        known[1] = max(known[1], abs(table[cell, i] - table[before, i]))
                if known[1] * lasting > farthest:
                    lasting = math.exp(-0.75 * hazard)
                    farthest = max(farthest, known[1] * lasting)
            hazard += slowest_decrement[cell] * (segment_end[segment] - time)
            time = segment_end[segment]
        speed[life], jump[life] = largest, farthest
