"""Between policies and the lives that stand for them, by Lagrange's polynomials.

Arrays by node are (groups, anniversaries x ages, columns), and those by policy (policies, columns),
where the columns fill whole vectors.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import inline, kernel, routine
from valuation.kernels.lanes import LANES, load, splat, store
from valuation.kernels.layout import Array, unsigned
from valuation.kernels.vectors import copy, fill

YEARLY_NODES = 11


class Axis(NamedTuple):
    position: Array  # (policies); not read if there is one node
    nodes: Array  # (nodes): their positions
    scales: Array  # (nodes): the constant of each one's polynomial
    shares: Array  # (nodes, block) work: each node's share of each policy of a block


@routine
def _fill_shares(axis: Axis, first: int, count: int) -> None:
    """A node's polynomial is a constant times a factor for each node before it and after it."""
    nodes, shares, block = axis.nodes, axis.shares, axis.shares.shape[1]
    if len(nodes) == 1:
        fill(shares[0], 1.0, count)
        return
    copy(shares[-1], axis.position[first:], count)
    for i in range(0, count, LANES):
        position, product = load(shares, (len(nodes) - 1) * block + i), splat(1.0)
        for a in range(len(nodes)):
            store(shares, a * block + i, product * splat(axis.scales[a]))
            product = product * (position + splat(-nodes[a]))
        product = splat(1.0)
        for a in range(len(nodes) - 1, -1, -1):
            store(shares, a * block + i, load(shares, a * block + i) * product)
            product = product * (position + splat(-nodes[unsigned(a)]))


@inline
def _blend_block(
    group: Array, age: Array, anniversary: Array, amounts: Array, by_node: Array, to_nodes: bool,
    turns: int, ages: int, columns: int,
) -> None:  # fmt: skip
    """`age` and `anniversary` are the nodes' shares."""
    for column in range(0, columns, LANES):
        for i in range(len(group)):
            own, node = i * columns + column, group[i] * turns * ages * columns + column
            amount, total = load(amounts, own), splat(0.0)
            for b in range(turns):
                part, share = splat(0.0), amount * splat(anniversary[b, i])
                for a in range(ages):
                    if to_nodes:
                        store(by_node, node, load(by_node, node) + share * splat(age[a, i]))
                    else:
                        part += load(by_node, node) * splat(age[a, i])
                    node += columns
                total += part * share
            if not to_nodes:
                store(amounts, own, total)


@kernel
def blend(
    group: Array, age: Axis, anniversary: Axis, amounts: Array, by_node: Array, to_nodes: bool
) -> None:
    """Add the policies' `amounts` to the nodes; or else multiply them by the nodes' values."""
    (ages, block), turns, columns = age.shares.shape, len(anniversary.nodes), amounts.shape[1]
    for first in range(0, len(group), block):
        some, own = group[first : first + block], amounts[first:]
        _fill_shares(age, first, len(some))
        _fill_shares(anniversary, first, len(some))
        x, y = age.shares, anniversary.shares
        # The usual shape is spelled out so that the compiler unrolls its loops.
        if turns == 1 and ages == YEARLY_NODES:
            _blend_block(some, x, y, own, by_node, to_nodes, 1, YEARLY_NODES, columns)
        else:
            _blend_block(some, x, y, own, by_node, to_nodes, turns, ages, columns)
