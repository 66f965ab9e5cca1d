"""The lifetime pool, for claims that begin after the valuation date: where their layers lie.

The pool is one more dimension of the projection: layers of lives by how much of it they have
used. That is costly, so it runs on a coarser grid than `renewal` and yields only a ratio for each
flow and step: what is paid with the pool, over what would be paid without. The ratio multiplies
the fine stream, and most of the coarse grid's error cancels in it.

Amounts of pool are counted in layers here. Layer 0 has used none, and the top layer has all but
emptied it. A claim's layers slide with the draw of its state, so only lives that change state are
split between two. The step in which the elimination period ends is cut there into two *pieces*.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import compact
from valuation.kernels.layout import Array, Record
from valuation.kernels.vectors import fill

PIECE = np.dtype(
    [(name, "i8") for name in ("age", "family", "entries")]
    + [(name, "f8") for name in ("start", "length", "drawing")]
)
"""Part of a step, from `start` for `length` steps, of the claims that are `age` steps old. Those
of `family` 1 began before cover did, and never draw. `entries` is where its table begins."""

RATE, OFFSET, LOWEST, LEAST = range(4)
"""Places in `Sheet.frames`: the draw in a whole step, the pool used by layer 0, and bounds on that
used by any occupied layer and by any actual life."""

_SNAP = 1e-9
_MOVING_TIMES = 3


class Lattice(NamedTuple):
    """One policy's grid."""

    step: float
    steps: int
    layers: int
    spacing: float  # years of pool
    elimination: float  # steps
    covered_from: float  # time
    depth: int  # claims this many steps old share one row
    families: int
    pieces: int
    counts: bool  # whether it matters who has next to nothing left
    design: int  # which of the tables for its elimination period


class Sheet(NamedTuple):
    """Room to lay out one policy's lattice, and the shape of the table; see `pool_tables`."""

    step: float
    block_years: float  # a block of layers spans at most this much of the fastest draw
    slide_steps: int  # claims keep their own sliding layers for at most this much drawing
    claims: int
    timed: int  # how many states
    states: int
    flows: int
    exits: int  # the states, then the flows, whose moves out of a claim are in the table
    columns: int  # for whole steps
    other_entries: int  # where those of the timed states begin
    split_entries: int
    reaches: Array  # (claim states, states)
    units: Array  # (states, states): the identity
    eliminations: Array  # (designs, 2): in years, and in steps
    pieces: Array  # of PIECE
    frames: Array  # (families, ages, claim states, 4)


@inline
def entries_a_state(sheet: Sheet) -> int:
    return 2 * sheet.claims + 1 + 3 * sheet.exits


@inline
def exit_entry(sheet: Sheet, first: int, which: int) -> int:
    """The first of an exit's three entries, among those of a state that begin at `first`."""
    return first + 2 * sheet.claims + 1 + 3 * which


@inline
def ends_step(piece: Record) -> bool:
    return bool(piece.drawing or piece.length == 1.0)


@inline
def funded(left: float, needed: float) -> float:
    """The share of a draw that what is `left` can meet."""
    if left >= needed:
        return 1.0
    return left / needed if left > 0.0 else 0.0


@routine
def cut_pieces(sheet: Sheet, elimination: float, depth: int, families: int) -> int:
    """Fill `sheet.pieces`, and return how many there are."""
    compact()
    count, column = 0, sheet.claims * entries_a_state(sheet)
    for family in range(families):
        for age in range(depth + 1):
            waiting = 1.0 if family else min(max(elimination - age, 0.0), 1.0)
            for drawing in range(2):
                length = 1.0 - waiting if drawing else waiting
                if length:
                    piece, count = sheet.pieces[count], count + 1
                    piece.age, piece.family, piece.drawing = age, family, drawing
                    piece.start, piece.length = drawing * waiting, length
                    piece.entries = 1 + min(age, sheet.columns - 1) * column
                    if length < 1.0:
                        piece.entries = sheet.split_entries + drawing * column
    return count


@inline
def drawn_moving(frames: Array, c: int, to: int, drawing: float) -> float:
    """The mean draw of those who go from `c` to `to` in a step whose last part is `drawing`."""
    before = 0.5 * drawing * drawing
    return float(frames[c, RATE] * before + frames[to, RATE] * (drawing - before))


@routine
def slide_frames(sheet: Sheet, lattice: Lattice, draw: Array, utilisation: float) -> None:
    compact()
    n, depth = sheet.claims, lattice.depth
    for family in range(lattice.families):
        for age in range(depth + 1):
            now, before = sheet.frames[family, age], sheet.frames[family, max(age - 1, 0)]
            drawing = min(max(age - lattice.elimination, 0.0), 1.0)
            for to in range(n):
                rate = 0.0 if family else draw[to] * utilisation * lattice.step / lattice.spacing
                offset = lowest = least = 0.0
                if age:
                    lowest = least = math.inf
                    for c in range(n):
                        if c == to or sheet.reaches[c, to]:
                            drawn = drawn_moving(before, c, to, drawing)
                            lowest = min(lowest, before[c, LOWEST] + drawn)
                            least = min(least, before[c, LEAST] + drawn)
                    offset = before[to, OFFSET] + rate * drawing
                    offset -= np.floor(offset + _SNAP)
                    if offset > lowest + _SNAP or age == depth or offset < _SNAP:
                        offset = 0.0
                    lowest = np.floor(lowest - offset + _SNAP) + offset
                now[to, RATE], now[to, OFFSET] = rate, offset
                now[to, LOWEST], now[to, LEAST] = lowest, least
        oldest = sheet.frames[family, depth]
        for c in range(n):
            for to in range(n):
                oldest[to, LEAST] = min(oldest[to, LEAST], oldest[c, LEAST])


@inline
def _funded_after_moving(left: float, before: float, after: float, start: float) -> float:
    """Of the time in a new state within a piece, the share that is funded.

    `before` and `after` are what the whole piece draws in either state. Moves are spread evenly
    over the step, so `start` of them precede the piece.
    """
    met, whole = start * funded(left, after), start
    for i in range(_MOVING_TIMES):
        time = (i + 0.5) / _MOVING_TIMES
        weight = (1.0 - start) * (1.0 - time) / _MOVING_TIMES
        met += weight * funded(left - before * time, after * (1.0 - time))
        whole += weight
    return met / whole


@inline
def shares_start(sheet: Sheet, lattice: Lattice, p: int, c: int, which: int) -> int:
    """Where `fill_shares` puts a run. The very first is all ones."""
    return (1 + (p * sheet.claims + c) * (sheet.claims + 1) + which) * lattice.layers


@routine
def fill_shares(sheet: Sheet, lattice: Lattice, shares: Array) -> None:
    """For each piece and state at its step's start, the funded share of the time in each state.

    Those who run out are paid in the first part of a piece, when fewer have left. So after these
    comes x (1 - x), where x is the share in the starting state, for the table's tilt to multiply.
    """
    compact()
    n, layers = sheet.claims, lattice.layers
    fill(shares, 1.0, shares_start(sheet, lattice, lattice.pieces, 0, 0))
    for p in range(lattice.pieces):
        piece = sheet.pieces[p]
        frames, time = sheet.frames[piece.family, piece.age], piece.drawing * piece.length
        for c in range(n):
            own, top = frames[c, RATE] * time, layers - 1 - frames[c, OFFSET] + _SNAP
            tilt = shares[shares_start(sheet, lattice, p, c, n) :]
            fill(tilt, 0.0, layers)
            for to in range(n):
                out, new = shares[shares_start(sheet, lattice, p, c, to) :], frames[to, RATE] * time
                for u in range(layers - 1, -1, -1):
                    if top - u >= max(own, new):
                        break
                    if to == c:
                        out[u] = funded(top - u, own)
                        tilt[u] = out[u] * (1.0 - out[u])
                    else:
                        out[u] = _funded_after_moving(top - u, own, new, piece.start)
