"""The rates along each life, evaluated once for every cell that any life passes through."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from assumptions import InputError
from valuation.engine.grouping import distinct, ranges
from valuation.engine.lives import Lives
from valuation.engine.model import Model
from valuation.kernels.layout import EPS, Array, Rates
from valuation.kernels.lifelines import trace

CLOCKS = ("age", "year", "policy_duration", "projection_year")
LARGEST_TABLE = 8_000_000
"""Rates held at once; a block of lives that needs more is halved."""
LARGEST_INTENSITY = 1e9

_POINTS_A_CLASS = 20_000
"""With so many, it is quicker to ask for each class's rates than to spell out its levels."""
_GAUSS = 0.5 + np.array([-1.0, 1.0]) * math.sqrt(3) / 6
_MAGNUS = math.sqrt(3) / 3 - 0.5
"""Each half-step's rates are its Gauss point's, moved this much further from the other's."""


@dataclass(frozen=True, eq=False)
class Clocks:
    """Where the rates change: a list of knots for each of `CLOCKS`, and the duration bands."""

    knots: tuple[Array, ...]
    bands: Array
    magnus: bool
    """Smooth rates on an exact path: each segment takes the fourth-order commutator-free Magnus
    step, which is two half-steps at constant rates mixed from its two Gauss points."""

    @classmethod
    def of(cls, model: Model, lives: Lives, exact_path: bool) -> Clocks:
        axes = model.basis.axes
        smooth = {name for name in CLOCKS if name in axes and axes[name].smooth}
        months = np.arange(math.ceil(lives.max_age * 12) + 1) / 12
        knots = []
        for name, start in zip(CLOCKS, (0.0, lives.year, 0.0, 0.0), strict=True):
            own: list[Any] = [[start], axes[name].knots] if name in axes else [[start]]
            if (name == "projection_year" and smooth) if exact_path else name in smooth:
                own.append(start + months)
            if name == "age":  # Gradients are by year of age.
                own.append(np.arange(math.ceil(lives.max_age)))
            merged = np.unique(np.concatenate(own))
            merged = merged[(merged >= start) & (np.diff(merged, append=np.inf) > EPS)]
            knots.append(merged[merged < lives.max_age] if name == "age" else merged)
        knots[2] = np.append(-np.inf, knots[2])  # Before issue nothing happens.
        return cls(tuple(knots), _bands(model, lives.max_age), exact_path and bool(smooth))

    def segments_at_most(self, starts: Array, horizon: Array) -> Array:
        count = np.ones(len(horizon), np.intp)
        for i, knots in enumerate(self.knots):
            count += np.searchsorted(knots, starts[:, i] + horizon, "right")
            count -= np.searchsorted(knots, starts[:, i])
        return count


def _bands(model: Model, max_age: float) -> Array:
    axis = model.basis.axes.get("duration")
    if axis is None:
        return np.array([0.0, np.inf])
    knots = [np.zeros(1), axis.knots[axis.knots > 0]]
    if axis.smooth:
        if not len(knots[1]):
            raise InputError(
                "a rate that is smooth in duration needs the duration where it settles"
            )
        last = min(knots[1][-1], max_age)
        for until, per_year in ((0.5, 96), (2.0, 48), (5.0, 24), (last, 12)):
            knots.append(np.arange(math.ceil(min(until, last) * per_year)) / per_year)
    merged = np.unique(np.concatenate(knots))
    merged = merged[merged <= max_age]  # No claim is older than the life.
    return np.append(merged[np.diff(merged, append=np.inf) > EPS], np.inf)


@dataclass(frozen=True, eq=False)
class Lifelines:
    first_segment: Array
    rates: Rates
    cell_age: Array
    """The age last birthday in each cell."""

    def take(self, lives: Array) -> Lifelines:
        """With the segments and cells of these lives alone."""
        first, last, rates = self.first_segment[lives], self.first_segment[lives + 1], self.rates
        segments = ranges(first, last)
        cells = rates.segment_cell[segments]
        segment_cell = np.arange(len(cells))
        if len(rates.table) < len(rates.segment_cell):
            segment_cell, sample = distinct([cells], len(cells))
            cells = cells[sample]
        own = Rates(
            rates.table.take(cells, axis=0), rates.bands, rates.segment_end[segments], segment_cell
        )
        return Lifelines(np.append(0, np.cumsum(last - first)), own, self.cell_age[cells])


def _evaluate(model: Model, lives: Lives, bands: Array, points: Array, risk_class: Array) -> Array:
    """(points, bands, moves), where `points` has a row for each of `CLOCKS`."""
    table = np.zeros((len(risk_class), len(bands) - 1, len(model.moves)))
    cuts = np.flatnonzero(np.diff(risk_class)) + 1
    by_class = len(cuts) * _POINTS_A_CLASS < len(risk_class)
    for first, last in pairwise([0, *(cuts if by_class else []), len(risk_class)]):
        in_force = points[2, first:last] >= 0
        if in_force.any():
            rows = slice(first, last) if in_force.all() else first + np.flatnonzero(in_force)
            classes = risk_class[rows][: 1 if by_class else None]
            at = {name: points[i, rows, None] for i, name in enumerate(CLOCKS)}
            at |= {name: values[classes, None] for name, values in lives.factors.items()}
            for r, values in enumerate(_intensities(model, bands, at)):
                table[rows, :, r] = values
    return table


def _intensities(model: Model, bands: Array, at: dict[str, Array]) -> Iterator[Array]:
    """Of each move, by point and band."""
    widths = np.append(np.diff(bands[:-1]), 0.0)
    for move in model.moves:
        rate = model.basis.rates[move]
        needed = {name: at[name] for name in at if name in rate.axes or name in rate.factors}
        axis = rate.axes.get("duration")
        if axis is None:
            values = model.basis.intensity(move, **needed)
        else:
            durations = [bands[:-1] + widths * x for x in (_GAUSS if axis.smooth else [0.5])]
            if axis.smooth:
                durations = [np.minimum(d, axis.knots[-1]) for d in durations]
            each = [model.basis.intensity(move, **needed, duration=d[None]) for d in durations]
            values = np.mean(each, axis=0)
        if values.max() > LARGEST_INTENSITY:
            raise InputError(
                f"{move} reaches an intensity of {values.max():.3g} a year before max_age; "
                f"the limit is {LARGEST_INTENSITY:g}"
            )
        yield values


def lay_out(
    model: Model, lives: Lives, clocks: Clocks, starts: Array, risk_class: Array, splittable: bool
) -> Lifelines | None:
    """The lifelines of lives whose clocks read `starts`; None if they should be split first."""
    horizon = lives.max_age - starts[:, 0]
    sizes = np.array([len(knots) for knots in clocks.knots])
    padded = np.full((len(sizes), sizes.max() + 1), np.inf)
    at = np.empty(starts.shape, np.intp)
    for i, knots in enumerate(clocks.knots):
        padded[i, : len(knots)] = knots
        at[:, i] = np.maximum(np.searchsorted(knots, starts[:, i], "right") - 1, 0)
    room = int(clocks.segments_at_most(starts, horizon).sum())
    first, ends, keys = (
        np.empty(len(horizon) + 1, np.intp),
        np.empty(room),
        np.empty(room, np.int64),
    )
    classes, local_class = np.unique(risk_class, return_inverse=True)
    trace(starts, horizon, local_class, padded, sizes, at, first, ends, keys)
    ends, keys = ends[: first[-1]], keys[: first[-1]]
    segment_cell, sample = distinct([keys], len(keys))
    cell_keys = keys[sample]
    cells = 2 * len(keys) if clocks.magnus else len(cell_keys)
    if splittable and cells * len(clocks.bands) * len(model.moves) > LARGEST_TABLE:
        return None
    if clocks.magnus:
        return _magnus(model, lives, clocks, starts, risk_class, first, ends)
    cell_class, *index = np.unravel_index(cell_keys, (len(classes), *sizes))
    points = np.empty((len(CLOCKS), cells))
    for i, knots in enumerate(clocks.knots):
        edges = np.append(knots, lives.max_age if i == 0 else knots[-1] + 1 / 12)
        points[i] = (edges[index[i]] + edges[index[i] + 1]) / 2
    table = _evaluate(model, lives, clocks.bands, points, classes[cell_class])
    return Lifelines(first, Rates(table, clocks.bands, ends, segment_cell), points[0].astype(int))


def _magnus(
    model: Model,
    lives: Lives,
    clocks: Clocks,
    starts: Array,
    risk_class: Array,
    first: Array,
    ends: Array,
) -> Lifelines:
    begins = np.roll(ends, 1)
    begins[first[:-1]] = 0.0
    times = np.column_stack([begins + (ends - begins) * x for x in _GAUSS]).ravel()
    points = np.repeat(starts.T, 2 * np.diff(first), axis=1) + times
    table = _evaluate(model, lives, clocks.bands, points, np.repeat(risk_class, 2 * np.diff(first)))
    shift = _MAGNUS * (table[::2] - table[1::2])
    table[::2] += shift
    table[1::2] -= shift
    halves = np.column_stack([(begins + ends) / 2, ends]).ravel()
    rates = Rates(table, clocks.bands, halves, np.arange(len(halves)))
    return Lifelines(2 * first, rates, points[0].astype(int))
