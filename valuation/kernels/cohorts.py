"""Claims by how many steps they have lasted, for several lives at once.

Durations are cut into *runs*, over which no operator and no payment changes. So each step moves
every cohort on, and all else needs only the sum of each run. The last run is one cohort, which
holds every claim past all bands and limits. After it comes the tail of the open claim.
"""

from __future__ import annotations

from typing import NamedTuple

from valuation.kernels.jit import inline
from valuation.kernels.lanes import Lanes, add, every, get, put, rolled
from valuation.kernels.layout import Array

_NOTHING = 1e-280


class Runs(NamedTuple):
    start: Array  # (runs + 1): the first duration of each; duration 0 is a run of its own
    column: Array  # (runs + 1): of the operators
    run_of: Array  # (durations) work
    mass: Array  # (runs + 1, claim states, lives): all of each run
    early: Array  # the same shape: those of them that are early onsets
    held: Array  # (claim states, columns, lives) work


class Claims(NamedTuple):
    """Claims that begin after the valuation date. The same shapes hold derivatives by them."""

    cohorts: Array  # (1 or 2 nodes, claim states, durations + 1, lives)
    saved: Array  # the same, at the start of each epoch; empty without a backward pass
    onsets: Array  # (nodes, 2, claim states, lives): the late and the early onsets at each node
    early_share: Array  # (durations + nodes, lives): of the onsets at each node, after a margin
    streams: Array  # (slots, nodes, lives): what a sweep reads


@inline
def _age_run(
    runs: Runs, run: int, claim: Array, reaches: Array, now: Array, after: Array, n: int
) -> None:
    for c in range(n):
        for to in range(n):
            if c and not reaches[c, to]:
                continue
            moving, total = get(claim, (to, c, runs.column[run])), every(0.0)
            for j in range(runs.start[run], runs.start[run + 1]):
                rolled()
                x = get(now, (c, j))
                total += x
                put(after, (to, j + 1), moving * x + (get(after, (to, j + 1)) if c else every(0.0)))
            put(runs.mass, run * n + c, total)


@inline
def age_cohorts(
    runs: Runs, count: int, claim: Array, reaches: Array, now: Array, after: Array, n: int
) -> None:
    """Move every claim one step on, and sum them as they were. Duration 0 is left to be set.

    With one or two claim states, `after` may be `now`.
    """
    width, column, held, also = now.shape[1], -1, every(0.0), every(0.0)
    for run in range(count - 1, -1, -1):
        low, high = runs.start[run], runs.start[run + 1]
        if runs.column[run] != column:
            column, held, also = runs.column[run], every(0.0), every(0.0)
        # One and two states are spelled out, so that each cohort is read and written once.
        if n == 1:
            stay, first = get(claim, column), every(0.0)
            for j in range(high - 1, low, -2):
                rolled()
                x, y = get(now, j), get(now, j - 1)
                first += x + y
                put(after, j + 1, stay * x)
                put(after, j, stay * y)
            if (high - low) & 1:
                x = get(now, low)
                first += x
                put(after, low + 1, stay * x)
            held += first
            put(runs.mass, run, first)
            put(runs.held, column, held)
        elif n == 2:
            stay, back = get(claim, (0, 0, column)), get(claim, (0, 1, column))
            on, remain = get(claim, (1, 0, column)), get(claim, (1, 1, column))
            first = second = every(0.0)
            for j in range(high - 1, low - 1, -1):
                rolled()
                x, y = get(now, j), get(now, width + j)
                first, second = first + x, second + y
                put(after, j + 1, stay * x + back * y)
                put(after, width + j + 1, on * x + remain * y)
            held, also = held + first, also + second
            put(runs.mass, 2 * run, first)
            put(runs.mass, 2 * run + 1, second)
            put(runs.held, (0, column), held)
            put(runs.held, (1, column), also)
        else:
            _age_run(runs, run, claim, reaches, now, after, n)
    if n > 2:
        sum_columns(runs, runs.mass, count, n)
    oldest = runs.start[count - 1]
    for c in range(n):
        add(after, (c, oldest), get(after, (c, oldest + 1)))


@inline
def pull_cohorts(
    runs: Runs, worth: Runs, count: int, claim: Array, slope: Array, reaches: Array, now: Array,
    value: Array, later: Array, n: int,
) -> None:  # fmt: skip
    """The reverse of `age_cohorts`: set `value` from `later` and ``worth.mass``.

    It adds to `slope`, and sets ``runs.mass`` again.
    """
    width, oldest = now.shape[1], runs.start[count - 1]
    for c in range(n):
        put(later, (c, oldest + 1), get(later, (c, oldest)))
    for run in range(count):
        low, high, column = runs.start[run], runs.start[run + 1], runs.column[run]
        for c in range(n):
            paid = get(worth.mass, run * n + c)
            for to in range(n):
                if to and not reaches[c, to]:
                    continue
                moving, total, moved = get(claim, (to, c, column)), every(0.0), every(0.0)
                for j in range(low, high):
                    rolled()
                    x, then = get(now, c * width + j), get(later, to * width + j + 1)
                    total, moved = total + x, moved + x * then
                    so_far = get(value, c * width + j) if to else paid
                    put(value, c * width + j, so_far + moving * then)
                put(runs.mass, run * n + c, total)
                add(slope, (to, c, column), moved)


@inline
def sum_columns(runs: Runs, mass: Array, count: int, n: int) -> None:
    """Set `runs.held` to the sums of `mass` over the runs of each column."""
    for c in range(n):
        total, column = every(0.0), 0
        for run in range(count):
            rolled()
            if runs.column[run] != column:
                total, column = every(0.0), runs.column[run]
            total += get(mass, run * n + c)
            put(runs.held, (c, column), total)


@inline
def lanes_dot(a: Array, offset: int, b: Array, first: int, last: int) -> Lanes:
    """The sum of ``a[offset + i] * b[i]``, in two halves that need not wait for each other."""
    even = odd = every(0.0)
    for i in range(first, last - 1, 2):
        rolled()
        even += get(a, offset + i) * get(b, i)
        odd += get(a, offset + i + 1) * get(b, i + 1)
    if last > first and (last - first) & 1:
        even += get(a, offset + last - 1) * get(b, last - 1)
    return even + odd


@inline
def from_claims(claim: Array, output: int, held: Array) -> Lanes:
    """One output of the operators, over all the claims in `held`."""
    size = held.shape[0] * held.shape[1]
    return lanes_dot(claim, output * size, held, 0, size)


@inline
def share_onsets(claims: Claims, onsets: Array, k: int, n: int) -> None:
    """Set the early share of the `onsets` at node `k`: a half, if there are none."""
    late = early = every(_NOTHING)
    for c in range(n):
        late, early = late + get(onsets, c), early + get(onsets, n + c)
    put(claims.early_share, claims.cohorts.shape[2] + k, early / (late + early))


@inline
def pull_shared_onsets(claims: Claims, worth: Claims, k: int, n: int) -> None:
    """The reverse of `share_onsets`."""
    onsets, node = every(_NOTHING), claims.cohorts.shape[2] + k
    for c in range(n):
        onsets += get(claims.onsets, (k, 0, c)) + get(claims.onsets, (k, 1, c))
    slope = get(worth.early_share, node) / onsets
    late = 0.0 - slope * get(claims.early_share, node)
    for c in range(n):
        add(worth.onsets, (k, 0, c), late)
        add(worth.onsets, (k, 1, c), late + slope)


@inline
def sum_early(runs: Runs, count: int, claims: Claims, now: Array, k: int, n: int) -> None:
    """Set `runs.early` for the cohorts `now`, at node `k`, but for duration 0."""
    node = claims.cohorts.shape[2] + k
    for c in range(n):
        for run in range(1, count):
            total = every(0.0)
            for j in range(runs.start[run], runs.start[run + 1]):
                rolled()
                total += get(now, (c, j)) * get(claims.early_share, node - j)
            put(runs.early, run * n + c, total)


@inline
def pull_early(
    runs: Runs, early: Array, count: int, claims: Claims, worth: Claims, now: Array, value: Array,
    k: int, n: int,
) -> None:  # fmt: skip
    """The reverse of `sum_early`. `early` has the derivatives by its sums."""
    node = claims.cohorts.shape[2] + k
    for c in range(n):
        for run in range(1, count):
            paid = get(early, run * n + c)
            for j in range(runs.start[run], runs.start[run + 1]):
                rolled()
                add(value, (c, j), paid * get(claims.early_share, node - j))
                add(worth.early_share, node - j, paid * get(now, (c, j)))


@inline
def copy_cohorts(out: Array, cohorts: Array, durations: int, n: int) -> None:
    for c in range(n):
        for j in range(durations):
            rolled()
            put(out, (c, j), get(cohorts, (c, j)))


@inline
def clear_cohorts(out: Array, durations: int, n: int) -> None:
    for c in range(n):
        for j in range(durations):
            rolled()
            put(out, (c, j), 0.0)
