"""A linear recurrence over rows of layers, forward and backward.

A *row* is some lives, by layer of the pool used, and beside them the number that there would be
without a pool. Every time step sets the same rows in the same order, each to the sum of its
*links*: another row, times an entry of that step's table, moved up by what is drawn on the way.
All that depends on the policy is thus worked out once, by `pool_wiring`, and not at every step.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from valuation.kernels.grid import Grid
from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import BLOCK, compact, lane_sum, load_block, splat_block, store_block
from valuation.kernels.layout import Array, signed, unsigned
from valuation.kernels.vectors import fill

EMPTY, WHOLE, SPLIT, TALLY = range(4)
"""What a link does with the layers: nothing; moves them by whole places; splits each between two;
or adds them up, each times its share, into the top layer."""

LINK = np.dtype(
    [(name, "u4") for name in ("kind", "source", "start", "shares", "entry", "gate")]
    + [(name, "f8") for name in ("near", "far", "plain")]
)
"""`start` is the element of `Network.mass` that lands in layer 0, with weight `near`; the one
before it has weight `far`. `plain` weighs the lives without a pool. At step k, all three are
multiplied by the table's `entry` and by ``gates[gate + k]``."""

SUM = np.dtype([("row", "u4"), ("last_link", "u4"), ("tallies", "u4"), ("measure", "i4")])
"""The links up to `last_link` set `row`. Unless `measure` is -1, the result is reported."""

LAYERS, ROWS, SUMS, LINKS, SHARES, KEPT_AT = range(6)
"""Places in `Network.size`. No row set from sum `KEPT_AT` on is read again in the same step."""


class Network(NamedTuple):
    size: Array  # (6)
    sums: Array  # of SUM
    links: Array  # of LINK
    shares: Array  # runs of one share for each layer
    gates: Array


class Course(NamedTuple):
    """The numbers that a network works on. The same shapes hold derivatives by them.

    The first rows are those of `arrivals`.
    """

    whole: Array  # (cells, entries): the table, as far as all policies share it
    split: Array  # (rows, entries): the rest of it
    split_row: Array  # (designs, cells)
    entries: Array  # both, for one step
    mass: Array  # see `row_start`
    plain: Array  # (rows)
    arrivals: Array  # (steps, early and late for each timed state, layers + 1); the last is plain
    measures: Array  # (measures, steps, 2): with the pool, and without
    kept: Array  # (steps or 0, rows x (layers + 1)): for a backward pass


@inline
def row_start(row: int, layers: int) -> int:
    """Between rows lie as many zeros as there are layers, for links to read past either end."""
    return int((2 * signed(row) + 1) * layers)


@inline
def _mix_entries(course: Course, grid: Grid, design: int, k: int, reverse: bool) -> None:
    """Set `entries` to the mean over the parts of step `k`, or apply the transpose."""
    for part in range(grid.first_part[k], grid.first_part[k + 1]):
        share, start, cell = grid.share[part], 0, grid.cell[part]
        for which in range(2):
            table = course.split[course.split_row[design, cell]] if which else course.whole[cell]
            for i in range(0, len(table), BLOCK):
                mixed = load_block(course.entries, start + i)
                if reverse:
                    store_block(table, i, load_block(table, i) + share * mixed)
                elif part == grid.first_part[k]:
                    store_block(course.entries, start + i, share * load_block(table, i))
                else:
                    store_block(course.entries, start + i, mixed + share * load_block(table, i))
            start += len(table)


@inline
def _set_rows(net: Network, course: Course, k: int, first: int, last: int, layers: int) -> None:
    mass, gates = course.mass, net.gates[k:]
    begin = unsigned(net.sums[first - 1].last_link if first else 0)
    for i in range(unsigned(first), unsigned(last)):
        own = net.sums[i]
        target, plain, top = row_start(own.row, layers), 0.0, 0.0
        for u in range(0, layers, BLOCK):
            moved, tallied, plain = splat_block(0.0), splat_block(0.0), 0.0
            for j in range(begin, own.last_link):
                link = net.links[j]
                scale, start = course.entries[link.entry] * gates[link.gate], signed(link.start) + u
                plain += scale * link.plain * course.plain[link.source]
                if link.kind == SPLIT:
                    moved += scale * link.near * load_block(mass, start)
                    moved += scale * link.far * load_block(mass, start - 1)
                elif link.kind == TALLY:
                    met = load_block(mass, start) * load_block(net.shares, signed(link.shares) + u)
                    tallied += scale * link.near * met
                elif link.kind == WHOLE:
                    moved += scale * link.near * load_block(mass, start)
            store_block(mass, target + u, moved)
            if own.tallies:
                top += lane_sum(tallied)
        course.plain[own.row], begin = plain, own.last_link
        if own.measure >= 0:
            course.measures[own.measure, k, 0], course.measures[own.measure, k, 1] = top, plain
        elif own.tallies:
            mass[target + layers - 1] += top


@routine
def run_network(net: Network, course: Course, grid: Grid, design: int, steps: int) -> None:
    """Fill `course.measures`, from the rows as they stand and `course.arrivals`."""
    compact()
    layers, rows = net.size[LAYERS], net.size[ROWS]
    for k in range(steps):
        _mix_entries(course, grid, design, k, False)
        for row in range(course.arrivals.shape[1]):
            arriving = course.arrivals[k, row]
            course.plain[row] = arriving[-1]
            for u in range(0, layers, BLOCK):
                store_block(course.mass, row_start(row, layers) + u, load_block(arriving, u))
        for half in range(2):
            first, last = (net.size[KEPT_AT], net.size[SUMS]) if half else (0, net.size[KEPT_AT])
            if layers == BLOCK:  # Spelled out, so that the compiler drops a loop.
                _set_rows(net, course, k, first, last, BLOCK)
            else:
                _set_rows(net, course, k, first, last, layers)
            for row in range(rows if len(course.kept) and not half else 0):
                kept = course.kept[k]
                kept[rows * layers + row] = course.plain[row]
                for u in range(0, layers, BLOCK):
                    store_block(
                        kept, row * layers + u, load_block(course.mass, row_start(row, layers) + u)
                    )


@inline
def _pull_rows(net: Network, course: Course, worth: Course, k: int) -> None:
    layers, gates, kept, value = net.size[LAYERS], net.gates[k:], course.kept[k], worth.mass
    kept_plain = kept[net.size[ROWS] * layers :]
    for i in range(net.size[SUMS] - 1, -1, -1):
        own = net.sums[i]
        target = row_start(own.row, layers)
        top, plain = value[target + layers - 1], worth.plain[own.row]
        if own.measure >= 0:
            top, plain = worth.measures[own.measure, k, 0], worth.measures[own.measure, k, 1]
        for j in range(unsigned(net.sums[i - 1].last_link if i else 0), own.last_link):
            link = net.links[j]
            gate, source = gates[link.gate], row_start(link.source, layers)
            scale, landing = course.entries[link.entry] * gate, target + source - signed(link.start)
            slope = link.plain * plain * kept_plain[link.source]
            worth.plain[link.source] += scale * link.plain * plain
            for u in range(0, 0 if link.kind == EMPTY else layers, BLOCK):
                if link.kind == TALLY:
                    found = link.near * top * load_block(net.shares, signed(link.shares) + u)
                else:
                    found = link.near * load_block(value, landing + u)
                    found += link.far * load_block(value, landing + u + 1)
                store_block(value, source + u, load_block(value, source + u) + scale * found)
                slope += lane_sum(found * load_block(kept, signed(link.source) * layers + u))
            worth.entries[link.entry] += gate * slope
        worth.plain[own.row] = 0.0
        for u in range(0, layers, BLOCK):
            store_block(value, target + u, 0.0)


@routine
def pull_network(
    net: Network, course: Course, worth: Course, grid: Grid, design: int, steps: int
) -> None:
    """The reverse of `run_network`: from `worth.measures` to its arrivals and tables."""
    compact()
    layers = net.size[LAYERS]
    fill(worth.mass, 0.0, row_start(net.size[ROWS], layers))
    fill(worth.plain, 0.0, net.size[ROWS])
    for k in range(steps - 1, -1, -1):
        _mix_entries(course, grid, design, k, False)
        fill(worth.entries, 0.0, len(worth.entries))
        _pull_rows(net, course, worth, k)
        _mix_entries(worth, grid, design, k, True)
        for row in range(worth.arrivals.shape[1]):
            arriving = worth.arrivals[k, row]
            arriving[-1], worth.plain[row] = worth.plain[row], 0.0
            for u in range(0, layers, BLOCK):
                store_block(arriving, u, load_block(worth.mass, row_start(row, layers) + u))
                store_block(worth.mass, row_start(row, layers) + u, 0.0)
