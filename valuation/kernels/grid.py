"""One life's rates on an even time grid."""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import routine
from valuation.kernels.layout import EPS, Array, Rates, Record


class Grid(NamedTuple):
    """The parts of each step of one life. Indices are unsigned, which spares checks of sign."""

    first_part: Array  # (steps + 3); the last node repeats the last step
    cell: Array  # (parts)
    share: Array  # (parts)


@routine
def lay_grid(grid: Grid, rates: Rates, life: Record, steps: int, step: float) -> None:
    segment, count = life.first_segment, 0
    for k in range(steps):
        grid.first_part[k] = count
        time, stop = k * step, (k + 1) * step
        while time < stop:
            while segment < life.last_segment - 1 and rates.segment_end[segment] < time + EPS:
                segment += 1
            end = rates.segment_end[segment]
            if segment == life.last_segment - 1 or end > stop - EPS:
                end = stop
            grid.cell[count], grid.share[count] = rates.segment_cell[segment], (end - time) / step
            time, count = end, count + 1
    grid.first_part[steps] = count
    grid.first_part[steps + 1] = grid.first_part[steps + 2] = count + 1
    grid.cell[count], grid.share[count] = grid.cell[count - 1], 1.0
