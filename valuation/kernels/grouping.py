"""Sorting a million policies into their kinds, by hashing what tells them apart."""

from __future__ import annotations

import numpy as np

from valuation.kernels.jit import inline, kernel
from valuation.kernels.layout import Array

NEAR_AN_EDGE = 1e-7
"""In years. A policy this close to the edge of a span is not interpolated."""

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], np.uint64)
_SPREAD = np.array([0x2545F4914F6CDD1D, 0x5851F42D4C957F2D])


@inline
def first_slot(a: int, b: int, size: int) -> np.uint64:
    """Where to start looking for a pair in a hash table whose size is a power of two."""
    mixed = np.uint64(a) * _MIXERS[0] + np.uint64(b)
    mixed = (mixed ^ mixed >> np.uint64(32)) * _MIXERS[1]
    return np.uint64(mixed >> np.uint64(32) & np.uint64(size - 1))


@kernel
def number_rows(
    a: Array, b: Array, c: Array, d: Array, table: Array, known: Array, first: Array, out: Array
) -> int:
    """Number the distinct rows of four integers as they appear, and return how many there are.

    `known` (capacity, 4) gets each of them and `first` where it is. The result is -1 if they do not
    fit. `table`, at least twice as long, comes in as zeros: it is a hash table of numbers plus 1.
    """
    count, last = 0, np.uint64(len(table) - 1)
    for i in range(len(out)):
        w, x, y, z = a[i], b[i], c[i], d[i]
        slot = first_slot(w + x * _SPREAD[0] + y * _SPREAD[1], z, len(table))
        while table[slot]:
            k = np.uint64(table[slot] - 1)
            if not (known[k, 0] ^ w | known[k, 1] ^ x | known[k, 2] ^ y | known[k, 3] ^ z):
                break
            slot = (slot + np.uint64(1)) & last
        if not table[slot]:
            if count == len(known):
                return -1
            known[count, 0], known[count, 1], known[count, 2], known[count, 3] = w, x, y, z
            first[count], count = i, count + 1
            table[slot] = count
        out[i] = table[slot] - 1
    return count


@kernel
def rank_by_code(codes: Array, place: Array, out: Array) -> None:
    """Give each row the next `place` for its code; a place of -1 stays so."""
    for i in range(len(codes)):
        out[i] = place[codes[i]]
        place[codes[i]] += out[i] >= 0


@kernel
def locate(age: Array, per_year: float, edges: Array, span: Array, position: Array) -> None:
    """Number each age's span, where `edges` cut every unit of time alike; -1 if on an edge.

    `position`, unless it is empty, gets where the age lies in the span, from -1 to 1.
    """
    spans, near = len(edges) - 1, NEAR_AN_EDGE * per_year
    for i in range(len(age)):
        units = np.floor(age[i] * per_year)
        phase, within = age[i] * per_year - units, 0
        inside = (phase > near) & (phase < 1.0 - near)
        for edge in range(1, spans):
            within += phase > edges[edge]
            inside &= abs(phase - edges[edge]) > near
        span[i] = int(units) * spans + within if inside else -1
        if len(position):
            position[i] = 2 * (phase - edges[within]) / (edges[within + 1] - edges[within]) - 1
