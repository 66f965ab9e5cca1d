"""From the measures of a `pool_network` to ratios on the fine grid, forward and backward.

Within a coarse step a ratio is a straight line through the step's own ratio. Its slope is van
Leer's, the harmonic mean of the differences on either side, so it stays between its neighbours.
"""

from __future__ import annotations

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import compact
from valuation.kernels.layout import Array

_NOTHING = 1e-200


@inline
def _differences(line: Array, j: int) -> tuple[float, float]:
    """Those on either side of point `j`; 0 and 1 where it is a turning point."""
    before, after = line[j, 0] - line[j - 1, 0], line[j + 1, 0] - line[j, 0]
    return (before, after) if before * after > _NOTHING else (0.0, 1.0)


@routine
def delay(sums: Array, late: Array, share: float, steps: int, reverse: bool) -> None:
    """Move `share` of `late`, which is a part of `sums`, on by a step; or apply the transpose."""
    compact()
    for j in range(steps):
        for side in range(2):
            if reverse:
                later = sums[j + 1, side] if j + 1 < steps else 0.0
                late[j, side] = share * (later - sums[j, side])
            else:
                sums[j, side] += share * ((late[j - 1, side] if j else 0.0) - late[j, side])


@routine
def fit_line(line: Array, sums: Array, steps: int, start: float) -> None:
    """Set ``line[j + 1]`` to the ratio and its slope in step j; it is `start` at time 0."""
    compact()
    line[0, 0], line[0, 1] = start, 0.0
    for j in range(steps):
        line[j + 1, 0] = sums[j, 0] / sums[j, 1] if abs(sums[j, 1]) > _NOTHING else line[j, 0]
    line[steps + 1, 0] = line[steps, 0]
    for j in range(1, steps + 1):
        before, after = _differences(line, j)
        line[j, 1] = 2.0 * before * after / (before + after)


@routine
def pull_line(line: Array, sums: Array, steps: int, slopes: Array, worth: Array) -> None:
    """The reverse of `fit_line`, from `slopes` by the line; adds to `worth` by the sums."""
    compact()
    for j in range(1, steps + 1):
        before, after = _differences(line, j)
        scale = 2.0 * slopes[j, 1] / (before + after) ** 2 if before else 0.0
        slopes[j - 1, 0] -= scale * after * after
        slopes[j, 0] += scale * (after * after - before * before)
        slopes[j + 1, 0] += scale * before * before
    for j in range(steps - 1, -1, -1):
        if abs(sums[j, 1]) > _NOTHING:
            worth[j, 0] += slopes[j + 1, 0] / sums[j, 1]
            worth[j, 1] -= slopes[j + 1, 0] / sums[j, 1] * line[j + 1, 0]
        else:
            slopes[j, 0] += slopes[j + 1, 0]


@inline
def node_sides(j: int, i: int, per_step: int, steps: int) -> tuple[int, float, int, float]:
    """Two points, each with a distance from it, whose mean holds at node `i` of step `j`."""
    if i:
        return j + 1, i / per_step - 0.5, j + 1, i / per_step - 0.5
    if j in (0, steps):
        return j, 0.5, j, 0.5
    return j, 0.5, j + 1, -0.5


@inline
def at_node(line: Array, j: int, i: int, per_step: int, steps: int) -> float:
    a, from_a, b, from_b = node_sides(j, i, per_step, steps)
    return 0.5 * float(line[a, 0] + from_a * line[a, 1] + line[b, 0] + from_b * line[b, 1])
