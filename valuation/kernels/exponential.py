"""Kolmogorov's and Thiele's equations over an interval of constant intensities, to rounding error.

With generator Q and length h, occupancy is p(uh) = sum of y_n u^n, where y_n = p (Qh)^n / n!.
Its integral is h sum y_n / (n + 1), and the discounted integral is the same with Q - force in place
of Q, or h sum y_n g_n with g_n the integral of u^n exp(-force h u) over [0, 1]. A stiff interval is
halved until the series is short, and the halves are joined by squaring.
"""

from __future__ import annotations

import math

import numpy as np

from valuation.kernels.jit import inline, routine
from valuation.kernels.lanes import LANES, load, splat, store
from valuation.kernels.layout import Array, Chain, Pullback, unsigned
from valuation.kernels.vectors import copy

TERMS_AT_MOST = 34
_LARGEST_NORM = 4.0
_INVERSE = 1.0 / np.maximum(np.arange(TERMS_AT_MOST + 8), 1)


@inline
def _load(chain: Chain, rates: Array, first: int, last: int, force: float) -> tuple[float, int]:
    """Fill `chain.generator`; return a bound on how fast anything changes, and the rows in use."""
    generator, largest, rows = chain.generator, 0.0, 0
    for position in range(0, chain.timed * generator.shape[1], LANES):
        store(generator, position, splat(0.0))
    for r in range(unsigned(first), unsigned(last)):
        source, target = unsigned(chain.source[r]), unsigned(chain.target[r])
        generator[source, target] = rates[r]
        generator[source, source] -= rates[r]
        largest = max(largest, abs(generator[source, source]), abs(rates[r]))
        rows = max(rows, chain.source[r] + 1)
    return 2.0 * largest + abs(force), rows


@inline
def _terms_needed(size: float) -> int:
    count, bound = 1, size
    while bound > 1e-16:
        count += 1
        bound *= size * _INVERSE[unsigned(count)]
    return count


@inline
def _expand(chain: Chain, start: Array, length: float, norm: float, rows: int) -> int:
    """Fill `chain.series` with the terms y_n, and return how many there are."""
    series, width, count = chain.series, chain.series.shape[1], _terms_needed(norm * length)
    copy(series[0], start, chain.result.shape[1])
    for n in range(1, count):
        before = series[unsigned(n - 1)]
        for column in range(0, width, LANES):
            term = splat(0.0)
            for s in range(rows):
                term += splat(before[s]) * load(chain.generator, s * width + column)
            store(series, n * width + column, term * splat(length * _INVERSE[n]))
    return count


@inline
def _discount_powers(powers: Array, count: int, exponent: float) -> None:
    """g_0 .. g_(count + 1), by the recurrence that is stable: downward."""
    end = math.exp(-exponent)
    top = count + 5
    powers[top] = end * _INVERSE[top + 1]
    for n in range(top, 0, -1):
        powers[n - 1] = (end + exponent * powers[n]) * _INVERSE[n]


@routine
def _sum_series(
    chain: Chain, start: Array, length: float, force: float, norm: float, rows: int
) -> None:
    """Horner's rule for both integrals at once. One more turn gives the occupancy at the end."""
    work, width, states = chain.series, chain.series.shape[1], chain.result.shape[1]
    count = max(_terms_needed(norm * length), 2)
    for s in range(states):
        work[4, s] = work[2 * (count & 1), s] = work[2 * (count & 1) + 1, s] = start[s]
    for n in range(count, 0, -1):
        old, new = unsigned(2 * (n & 1)), 2 - 2 * (n & 1)
        plain, discounted = work[old], work[old + 1]
        scale = splat(length * _INVERSE[unsigned(n)])
        # States that nothing leaves feed no others, so they wait for the last two turns.
        for column in range(0, chain.timed if n > 2 else states, LANES):
            first = load(work, 4 * width + column)
            second = first + load(discounted, column) * (splat(-force) * scale)
            for s in range(rows):
                row = load(chain.generator, s * width + column) * scale
                first += splat(plain[s]) * row
                second += splat(discounted[s]) * row
            store(work, new * width + column, first)
            store(work, (new + 1) * width + column, second)
    for s in range(states):
        chain.result[0, s], chain.result[1, s] = work[0, s], length * work[2, s]
        chain.result[2, s] = length * work[3, s] if s < chain.timed else 0.0


@routine
def _double(squares: Array, discount: float) -> None:
    """From the transition matrix and its two integrals over h, those over 2h."""
    states = squares.shape[1]
    for which in range(2, -1, -1):
        for i in range(states):
            for j in range(states):
                total = 0.0
                for k in range(states):
                    total += squares[0, i, k] * squares[which, k, j]
                if which == 2:
                    total *= discount
                squares[3, i, j] = total + squares[which, i, j] if which else total
        for i in range(states):
            for j in range(states):
                squares[which, i, j] = squares[3, i, j]
    for i in range(states):  # Rounding in a row's sum would double with every squaring.
        total = 0.0
        for j in range(states):
            total += squares[0, i, j]
        for j in range(states):
            squares[0, i, j] /= total


@routine
def propagate(
    chain: Chain, start: Array, rates: Array, first: int, last: int, length: float, force: float
) -> None:
    """Carry the occupancy `start` over `length` under moves `first` .. `last`, into `result`."""
    norm, rows = _load(chain, rates, first, last, force)
    if norm * length <= _LARGEST_NORM:
        _sum_series(chain, start, length, force, norm, rows)
        return
    halvings = math.ceil(math.log2(norm * length / _LARGEST_NORM))
    length *= 0.5**halvings
    states, unit = len(start), chain.series[-1]
    for i in range(states):
        for s in range(states):
            unit[s] = s == i
        _sum_series(chain, unit, length, force, norm, rows)
        for which in range(3):
            for s in range(states):
                chain.squares[which, i, s] = chain.result[which, s]
    for _ in range(halvings):
        _double(chain.squares, math.exp(-force * length))
        length *= 2.0
    for which in range(3):
        for s in range(states):
            total = 0.0
            for i in range(states):
                total += start[i] * chain.squares[which, i, s]
            chain.result[which, s] = total


@routine
def pull_back(
    chain: Chain,
    back: Pullback,
    start: Array,
    rates: Array,
    first: int,
    last: int,
    length: float,
    force: float,
    gradient: Array,
) -> tuple[float, float, float]:
    """Take `back.value` from the end of an interval to its start (Thiele's equation).

    Adds to `gradient` the derivative of ``start . value`` by the log of each rate. Returns the
    moments 0, 1 and 2, in time since the start, of the payments that are discounted.
    """
    norm, rows = _load(chain, rates, first, last, force)
    pieces = max(1, math.ceil(norm * length / _LARGEST_NORM))
    piece, states = length / pieces, len(start)
    series, powers = chain.series, chain.powers
    plain, discounted, later, now = back.work[0], back.work[1], back.work[2], back.work[3]
    for s in range(states):
        plain[s], discounted[s] = back.state_rate[0, s], back.state_rate[1, s]
    for r in range(first, last):
        plain[chain.source[r]] += back.move_sum[0, r] * rates[r]
        discounted[chain.source[r]] += back.move_sum[1, r] * rates[r]
    zeroth = first_moment = second_moment = 0.0
    for i in range(pieces - 1, -1, -1):
        offset, here = i * piece, start
        if i:
            propagate(chain, start, rates, first, last, offset, 0.0)
            here = chain.result[0]
        count = _expand(chain, here, piece, norm, rows)
        _discount_powers(powers, count, force * piece)
        scale = piece * math.exp(-force * offset)
        for s in range(states):
            later[s] = 0.0
        for n in range(count - 1, -1, -1):
            step, weight, paid = piece * _INVERSE[n + 1], scale * powers[n], 0.0
            for s in range(states):
                now[s] = back.value[s] + plain[s] * step + discounted[s] * weight
                paid += series[n, s] * discounted[s]
            for r in range(first, last):
                source = chain.source[r]
                change = rates[r] * step * (later[chain.target[r]] - later[source])
                now[source] += change
                direct = rates[r] * (back.move_sum[0, r] * step + back.move_sum[1, r] * weight)
                gradient[r] += series[n, source] * (change + direct)
            for s in range(states):
                later[s] = now[s]
            g0, g1, g2 = powers[n], piece * powers[n + 1], piece * piece * powers[n + 2]
            zeroth += paid * scale * g0
            first_moment += paid * scale * (offset * g0 + g1)
            second_moment += paid * scale * (offset * offset * g0 + 2.0 * offset * g1 + g2)
        for s in range(states):
            back.value[s] = later[s]
    return zeroth, first_moment, second_moment


@inline
def clear_payments(back: Pullback) -> None:
    for which in range(2):
        for s in range(back.state_rate.shape[1]):
            back.state_rate[which, s] = 0.0
        for r in range(back.move_sum.shape[1]):
            back.move_sum[which, r] = 0.0
