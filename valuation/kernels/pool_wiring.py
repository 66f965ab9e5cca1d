"""One step of a policy's pooled projection, written as the links of a `pool_network`.

As in `renewal`, claims begin and lives return only at the two ends of a step. In the pool, those
who leave a claim within a piece are put at its start and two thirds through it. That is Radau's
rule: their mean draw is exact, and so is its variance if they leave evenly.
"""

from __future__ import annotations

import math
from typing import NamedTuple

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import compact
from valuation.kernels.layout import Array
from valuation.kernels.pool import (
    LEAST,
    OFFSET,
    RATE,
    Lattice,
    Sheet,
    drawn_moving,
    ends_step,
    entries_a_state,
    exit_entry,
    shares_start,
)
from valuation.kernels.pool_links import add_link, add_tally, close_sum, make_up
from valuation.kernels.pool_network import (
    KEPT_AT,
    LAYERS,
    LINKS,
    ROWS,
    SHARES,
    SUMS,
    Network,
)

ROUNDS = 3
"""How often a life can begin a claim and return from it at the start of one step."""

_ONE = 0
"""The entry of the table that is always 1."""
_LATER = 2.0 / 3.0
_EARLY, _LATE, _MIDWAY = range(3)


class Rows(NamedTuple):
    """The first row of each kind; `arrivals` come before them all."""

    waiting: int  # (timed): at the node, without the early returns
    midway: int  # (timed): returns two thirds through the step
    starting: int  # (ROUNDS + 1, timed): with the early returns up to each round
    late: int  # (claim states): onsets at the end of the step
    fresh: int  # (ROUNDS, families, claim states): onsets at its start
    oldest: int  # (families, claim states): next step's
    older: int  # (families, depth, claim states): from 1 step old
    spare: int


@inline
def lay_rows(sheet: Sheet, lattice: Lattice) -> Rows:
    timed, each = sheet.timed, lattice.families * sheet.claims
    late = (5 + ROUNDS) * timed
    fresh = late + sheet.claims
    oldest = fresh + ROUNDS * each
    older = oldest + each
    spare = older + lattice.depth * each
    return Rows(2 * timed, 3 * timed, 4 * timed, late, fresh, oldest, older, spare)


@inline
def gate_start(lattice: Lattice, gate: int) -> int:
    """Where a gate has its value for claims that begin at node 0.

    Gate 0 is all ones, 1 and 2 are the families' shares, and then each flow has one for each.
    """
    return gate * (lattice.steps + lattice.depth) + lattice.depth


@inline
def _claim_row(sheet: Sheet, lattice: Lattice, family: int, age: int, turn: int) -> int:
    rows = lay_rows(sheet, lattice)
    if age:
        return rows.older + (family * lattice.depth + age - 1) * sheet.claims
    return rows.fresh + (turn * lattice.families + family) * sheet.claims


@inline
def _other_entry(sheet: Sheet, s: int, output: int) -> int:
    return sheet.other_entries + s * (2 * sheet.states + sheet.flows) + output


@routine
def _returns(net: Network, sheet: Sheet, lattice: Lattice, s: int, when: int, turn: int) -> None:
    """Link the returns to timed state `s`: early ones from the fresh claims of round `turn`, or if
    that is -1, from the older claims. Whole steps' later returns are first put together midway."""
    compact()
    n = sheet.claims
    for p in range(lattice.pieces):
        piece = sheet.pieces[p]
        if when == _EARLY and (piece.age == 0) != (turn >= 0):
            continue
        frames, together = sheet.frames[piece.family, piece.age], piece.age and piece.length == 1.0
        first = _claim_row(sheet, lattice, piece.family, piece.age, turn)
        for c in range(n):
            if not sheet.reaches[c, n + s]:
                continue
            entry = exit_entry(sheet, piece.entries + c * entries_a_state(sheet), s)
            live = frames[c, LEAST] < lattice.layers
            counted = when == _LATE and lattice.counts and live and piece.drawing * frames[c, RATE]
            for later in range(2):
                part = later * _LATER * piece.length
                drawn = frames[c, OFFSET] + piece.drawing * part * frames[c, RATE]
                scale = piece.start + part if when == _LATE else 1.0 - piece.start - part
                if (when == _MIDWAY) == bool(later and together):
                    scale = 1.0 if when == _MIDWAY else scale
                    add_link(net, first + c, entry + later, scale, drawn if live else math.inf, 0)
                if counted:
                    shares = shares_start(sheet, lattice, p, c, c)
                    make_up(net, first + c, entry + later, drawn, shares)
            if counted:
                add_tally(
                    net, first + c, entry + 2, 1.0, shares_start(sheet, lattice, p, c, n), False, 0
                )


@routine
def _ageing(net: Network, sheet: Sheet, lattice: Lattice, p: int, to: int) -> None:
    """If piece `p` ends its step, link its claims to state `to`, one step older."""
    compact()
    piece = sheet.pieces[p]
    if not ends_step(piece):
        return
    frames, drawing = sheet.frames[piece.family, piece.age], piece.drawing * piece.length
    offset = sheet.frames[piece.family, min(piece.age + 1, lattice.depth), to, OFFSET]
    first = _claim_row(sheet, lattice, piece.family, piece.age, ROUNDS - 1)
    for c in range(sheet.claims):
        if c == to or sheet.reaches[c, to]:
            entry = piece.entries + c * entries_a_state(sheet) + to
            drawn = frames[c, OFFSET] + drawn_moving(frames, c, to, drawing) - offset
            live = frames[c, LEAST] < lattice.layers
            add_link(net, first + c, entry, 1.0, drawn if live else math.inf, 0)
            if lattice.counts and live and drawing * frames[c, RATE] and not frames[to, RATE]:
                make_up(net, first + c, entry, drawn, shares_start(sheet, lattice, p, c, c))


@routine
def wire_start(net: Network, sheet: Sheet, lattice: Lattice) -> None:
    """The rows of those who are in each state at the start of the step."""
    compact()
    rows, n, timed = lay_rows(sheet, lattice), sheet.claims, sheet.timed
    net.size[LAYERS], net.size[ROWS] = lattice.layers, rows.spare + 1
    net.size[SUMS] = net.size[LINKS] = 0
    net.size[SHARES] = shares_start(sheet, lattice, lattice.pieces, 0, 0)
    for s in range(timed):
        _returns(net, sheet, lattice, s, _MIDWAY, -1)
        close_sum(net, rows.midway + s, -1)
        _returns(net, sheet, lattice, s, _EARLY, -1)
        add_link(net, rows.midway + s, _ONE, 1.0 - _LATER, 0.0, 0)
        add_link(net, rows.waiting + s, _ONE, 1.0, 0.0, 0)
        add_link(net, 2 * s, _ONE, 1.0, 0.0, 0)
        close_sum(net, rows.starting + s, -1)
    for turn in range(ROUNDS):
        starting = rows.starting + turn * timed
        for family in range(lattice.families):
            gate = gate_start(lattice, 1 + family) if lattice.families > 1 else 0
            for c in range(n):
                add_link(net, rows.late + c, _ONE, 1.0, 0.0, gate)
                for s in range(timed):
                    add_link(
                        net, starting + s, _other_entry(sheet, s, sheet.states + c), 1.0, 0.0, gate
                    )
                close_sum(net, _claim_row(sheet, lattice, family, 0, turn) + c, -1)
        for s in range(timed):
            add_link(net, rows.starting + s, _ONE, 1.0, 0.0, 0)
            _returns(net, sheet, lattice, s, _EARLY, turn)
            close_sum(net, starting + timed + s, -1)


@routine
def wire_measure(
    net: Network, sheet: Sheet, lattice: Lattice, measure: int, share: Array, move: int,
    window: tuple[float, float], gate: int, others: bool,
) -> None:  # fmt: skip
    """Report the time in each state by its `share`, or unless `move` is -1, that one of the exits.

    Claims count between the durations of `window`, in steps, and by `gate` if that is not 0.
    The timed states count if `others`.
    """
    compact()
    rows, n = lay_rows(sheet, lattice), sheet.claims
    for s in range(sheet.timed if others else 0):
        source = rows.starting + ROUNDS * sheet.timed + s
        if move >= 0:
            output = n + move + (sheet.states if n + move >= sheet.states else 0)
            add_tally(net, source, _other_entry(sheet, s, output), 1.0, 0, True, 0)
        for to in range(n, n + sheet.timed):
            add_tally(net, source, _other_entry(sheet, s, sheet.states + to), share[to], 0, True, 0)
    for p in range(lattice.pieces):
        piece = sheet.pieces[p]
        begin, frames = piece.age + piece.start, sheet.frames[piece.family, piece.age]
        inside = min(window[1], begin + piece.length) - max(window[0], begin)
        first = _claim_row(sheet, lattice, piece.family, piece.age, ROUNDS - 1)
        when = gate_start(lattice, gate + piece.family) - piece.age if gate else 0
        for c in range(n if inside > 1e-9 else 0):
            entry, source = piece.entries + c * entries_a_state(sheet), first + c
            live = frames[c, LEAST] < lattice.layers
            for to in range(n):
                shares = shares_start(sheet, lattice, p, c, to) if live else -1
                if to == c or sheet.reaches[c, to]:
                    add_tally(net, source, entry + n + to, inside * share[to], shares, True, when)
                for later in range(2 if to == c and move >= 0 else 0):
                    moving = exit_entry(sheet, entry, move) + later
                    add_tally(net, source, moving, inside / piece.length, shares, True, when)
            if live and piece.drawing * frames[c, RATE]:
                tilt = exit_entry(sheet, entry, move) + 2 if move >= 0 else entry + 2 * n
                scale = inside / piece.length if move >= 0 else inside * share[c]
                add_tally(
                    net, source, tilt, scale, shares_start(sheet, lattice, p, c, n), False, when
                )
    close_sum(net, rows.spare, measure)


@routine
def wire_end(net: Network, sheet: Sheet, lattice: Lattice) -> None:
    """The rows that are carried to the next step. Claims age in place, the oldest first."""
    compact()
    rows, n, timed, depth = lay_rows(sheet, lattice), sheet.claims, sheet.timed, lattice.depth
    for family in range(lattice.families):
        for to in range(n):
            for p in range(lattice.pieces):
                if sheet.pieces[p].family == family and sheet.pieces[p].age >= depth - 1:
                    _ageing(net, sheet, lattice, p, to)
            close_sum(net, rows.oldest + family * n + to, -1)
    net.size[KEPT_AT], starting = net.size[SUMS], rows.starting + ROUNDS * timed
    for to in range(n + timed):
        for s in range(timed):
            add_link(net, starting + s, _other_entry(sheet, s, to), 1.0, 0.0, 0)
            if to < n:
                early = _other_entry(sheet, s, sheet.states + to)
                add_link(net, starting - timed + s, early, -1.0, 0.0, 0)
        if to >= n:
            add_link(net, 2 * (to - n) + 1, _ONE, 1.0, 0.0, 0)
            add_link(net, rows.midway + to - n, _ONE, _LATER, 0.0, 0)
            _returns(net, sheet, lattice, to - n, _LATE, ROUNDS - 1)
        close_sum(net, rows.late + to if to < n else rows.waiting + to - n, -1)
    for p in range(lattice.pieces - 1, -1, -1):
        piece = sheet.pieces[p]
        if piece.age == depth or not ends_step(piece):
            continue
        for to in range(n):
            if piece.age == depth - 1:
                add_link(net, rows.oldest + piece.family * n + to, _ONE, 1.0, 0.0, 0)
            else:
                _ageing(net, sheet, lattice, p, to)
            close_sum(net, _claim_row(sheet, lattice, piece.family, piece.age + 1, 0) + to, -1)
