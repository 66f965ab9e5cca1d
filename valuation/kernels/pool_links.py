"""Adds links to a `pool_network`. One whose scale is 0 is left out."""

from __future__ import annotations

import math

from valuation.kernels.jit import routine
from valuation.kernels.lanes import compact
from valuation.kernels.pool_network import (
    EMPTY,
    LAYERS,
    LINKS,
    SHARES,
    SPLIT,
    SUMS,
    TALLY,
    WHOLE,
    Network,
    row_start,
)


@routine
def add_link(net: Network, source: int, entry: int, scale: float, drawn: float, gate: int) -> None:
    """`drawn` is in layers; infinite if the source's are empty."""
    compact()
    link, layers = net.links[net.size[LINKS]], net.size[LAYERS]
    net.size[LINKS] += scale != 0.0
    places = min(drawn, float(layers))
    whole = math.floor(places + 1e-9)
    far = places - whole if places - whole > 1e-9 else 0.0
    link.kind = EMPTY if whole == layers else SPLIT if far else WHOLE
    link.source, link.start = source, row_start(source, layers) - whole
    link.entry, link.gate = entry, gate
    link.near, link.far, link.plain = scale * (1.0 - far), scale * far, scale


@routine
def add_tally(
    net: Network, source: int, entry: int, scale: float, shares: int, plain: bool, gate: int
) -> None:
    """`shares` is -1 if the source's layers are empty."""
    compact()
    link = net.links[net.size[LINKS]]
    net.size[LINKS] += scale != 0.0 and (plain or shares >= 0)
    link.kind, link.shares = TALLY if shares >= 0 else EMPTY, max(shares, 0)
    link.source, link.start = source, row_start(source, net.size[LAYERS])
    link.entry, link.gate, link.near, link.plain = entry, gate, scale, scale * plain


@routine
def close_sum(net: Network, row: int, measure: int) -> None:
    """Have the links since the last call set `row`."""
    compact()
    i = net.size[SUMS]
    own, first = net.sums[i], net.sums[i - 1].last_link if i else 0
    own.row, own.last_link, own.measure, own.tallies = row, net.size[LINKS], measure, 0
    for j in range(first, net.size[LINKS]):
        own.tallies += net.links[j].kind == TALLY
    net.size[SUMS] += 1


@routine
def make_up(net: Network, source: int, entry: int, drawn: float, shares: int) -> None:
    """Have the top layer take up the difference between those whom a link carries, and those who
    left before their pool ran out."""
    compact()
    start, layers = net.size[SHARES], net.size[LAYERS]
    for u in range(layers):
        net.shares[start + u] = net.shares[shares + u] - min(max(layers - u - drawn, 0.0), 1.0)
    net.size[SHARES] += layers
    add_tally(net, source, entry, 1.0, start, False, 0)
