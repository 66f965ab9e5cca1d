"""The arrays that the valuation kernels read and write.

States are numbered: first the claim states, then the other states that can be left or are paid
in ("timed"), then the rest. Transitions ("moves") out of claim states come first. Time is in
years from the valuation date.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any
"""One element of a structured array."""

unsigned: Any = np.uint32
"""Spares an index the check for counting from the end."""
signed: Any = np.intp
"""Makes an index signed again; numba turns a mix of the two into a float."""

EPS = 1e-9
"""Events closer than this many years (0.03 seconds) are simultaneous."""

RATE, MOVE, ADVANCE, ARREAR, ONCE = range(5)
"""Kinds of flow. The last three are paid on dates, to whoever is then in a state."""


def record(floats: str, integers: str = "") -> np.dtype[np.void]:
    fields = [(name, "f8") for name in floats.split()] + [(n, "i8") for n in integers.split()]
    return np.dtype(fields, align=True)


FLOW = record("frequency sign", "kind on_claims on_others pooled draws")
"""What all policies share of one flow. `sign` is its weight in the total that is differentiated.
A `pooled` flow stops when the pool is empty; one that `draws` is what empties it."""

POOL = record("years elimination utilisation spacing")
"""One policy's lifetime pool, and the spacing of the layers that it is followed in."""

TERMS = record(
    "anniversary horizon start end paid_from paid_to onset_from inflation", "steps onset_steps"
)
"""One flow of one policy. `anniversary` is the time of the first one, `paid_from` and `paid_to`
bound the claim durations that are paid, and the integers are rows of `Flows.steps`."""

LIFE = record(
    "horizon duration",
    "state first_segment last_segment first_group last_group first_stream last_stream node",
)
"""One life to project, and the groups of policies (each with one row of terms) that it serves."""

STREAM = record("", "flow group layer first_member last_member")
"""One flow of those groups of a life that are paid for the same claims; `group` is one of them.
Streams of one `layer` weigh a claim alike by when it began, and those of layer 0 do not."""

ENTRY = record("start length force discount", "cell band bin closes")
"""A stretch of a path over which nothing changes; of length 0 for a payment on a date."""


class Chain(NamedTuple):
    """The state space, with room to take matrix exponentials over it."""

    source: Array  # (moves)
    target: Array  # (moves)
    claims: int  # states 0 .. claims are claim states
    timed: int  # states claims .. timed are the timed ones
    claim_moves: int
    generator: Array  # (states, states padded to whole vectors) work
    series: Array  # (TERMS_AT_MOST + 6, padded states) work
    powers: Array  # (TERMS_AT_MOST + 8) work
    squares: Array  # (4, states, states) work
    result: Array  # (3, states): occupancy at the end, its integral, and (timed) discounted


class Rates(NamedTuple):
    """Intensities along the lives: each life is a run of segments, each segment in one cell."""

    table: Array  # (cells, bands, moves)
    bands: Array  # (bands + 1) claim durations at which the bands begin, then infinity
    segment_end: Array  # (segments)
    segment_cell: Array  # (segments)


class Flows(NamedTuple):
    """The cash flows, apart from what varies by policy."""

    spec: Array  # (flows) of FLOW
    state_share: Array  # (flows, states)
    move_share: Array  # (flows, moves)
    steps: Array  # (rows, policy years); row 0 is all ones
    curve: Array  # (3, knots): time, force of interest from then on, force accumulated by then


class Book(NamedTuple):
    """The policies of one task. `weight` and `value` have a column a flow, and a last one."""

    lives: Array  # (lives) of LIFE
    terms: Array  # (groups, flows) of TERMS
    weight: Array  # (groups, nodes, columns): amounts summed over a group; the count of policies
    value: Array  # (groups, nodes, columns) out: value of 1 of each flow; alive at the horizon
    streams: Array  # of STREAM, each life's by layer and then flow; none for Markov lives
    members: Array  # (groups x flows): the groups of each stream in turn


class Totals(NamedTuple):
    """Sums over a task's policies."""

    bins_a_year: float
    stride: int  # bins in a reporting period
    cash: Array  # (flows, 2, bins): amount, present value
    lives: Array  # (periods + 1, states)
    stopped: Array  # (periods + 1, states): lives whose horizon came in the period before
    moments: Array  # (2): sums of t x PV and t^2 x PV of the signed total


class Path(NamedTuple):
    """Room to follow one life through time."""

    entries: Array  # (capacity) of ENTRY
    level: Array  # (capacity, flows): payment for an amount of 1
    occupancy: Array  # (capacity + 1, states): at the start of each entry
    clock: Array  # (2, flows) work
    flows: Array  # (flows): whether the path pays each
    whole: Array  # (cells, bands, 1 + claim states, 3, states): see `path._take_whole_bin`


class Pullback(NamedTuple):
    """Room for a backward pass, and the derivatives that it adds up."""

    value: Array  # (states): present value of being in each state
    state_rate: Array  # (2, states): payment rates that are not discounted, and that are
    move_sum: Array  # (2, moves): sums paid on moves, likewise
    gradient: Array  # (cells, moves): derivative of the signed total by the log of each rate
    values: Array  # (bins + 1, states): `value` at the start of each bin
    work: Array  # (4, states)
