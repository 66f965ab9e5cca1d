"""The spans of age, and of anniversary, over which a value is smooth.

Between the ages at which some knot of the rates meets some date, a value is a smooth function of
the starting age. It is smooth in the date of the anniversary too, until that meets a birthday or
another date. So a few lives at Chebyshev points can stand for every policy in a span.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from valuation.engine.cells import Clocks
from valuation.engine.grouping import read_only
from valuation.engine.lives import Lives
from valuation.engine.model import Model
from valuation.kernels.grouping import NEAR_AN_EDGE, locate
from valuation.kernels.layout import EPS, Array

_MOST_SPANS = 6
"""In one month or year."""


def chebyshev(count: int) -> Array:
    """Points between 0 and 1."""
    return np.asarray((1 - np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2)


def whole(years: Array, per_year: int) -> Array:
    """Whether each time is a whole number of months or of years; infinity is."""
    count = np.where(np.isfinite(years), years, 0.0) * per_year
    return np.asarray(np.abs(count - np.round(count)) < EPS)


def _phases(units: Array) -> Array:
    """The distinct fractions of a unit."""
    phases = np.unique(np.round(units % 1, 11) % 1)
    return np.asarray(phases[np.diff(phases, append=1) > EPS])


@dataclass(frozen=True, eq=False)
class Spans:
    """Everything repeats each year or each month, and is measured in that unit."""

    per_year: int
    nodes: int
    dates: Array  # where in a unit of time the rates change or a period ends
    birthdays: Array  # likewise in a unit of age
    edges: Array  # of the spans in a unit of age, from 0 to 1

    @classmethod
    def of(
        cls, model: Model, lives: Lives, clocks: Clocks, exact_path: bool, per_year: int, nodes: int
    ) -> Spans | None:
        """None if the spans are too short to be worth it."""
        age, year, policy_duration, projection_year = clocks.knots
        times = [year - lives.year, policy_duration[1:], projection_year]
        dates = _phases(
            np.concatenate([*times, model.curve[0]] if exact_path else times) * per_year
        )
        birthdays = _phases(np.append(age, lives.max_age) * per_year)
        if max(len(dates), len(birthdays)) > _MOST_SPANS:
            return None
        edges = np.append(_phases(np.subtract.outer(birthdays, dates)), 1.0)
        if len(edges) > _MOST_SPANS + 1:
            return None
        return cls(per_year, nodes, dates, birthdays, edges)

    def span(self, age: Array) -> Array:
        """A number for each age's span, or -1 on an edge."""
        span = np.empty(len(age), np.int64)
        locate(read_only(age, float), float(self.per_year), self.edges, span, np.empty(0))
        return span

    def position(self, age: Array) -> Array:
        """Where each age lies in its span, from -1 to 1."""
        span, position = np.empty(len(age), np.int64), np.empty(len(age))
        locate(read_only(age, float), float(self.per_year), self.edges, span, position)
        return position

    def ages(self, span: Array) -> tuple[Array, Array]:
        """Where each span begins and ends."""
        units, within = np.divmod(span, len(self.edges) - 1)
        low, high = units + self.edges[within], units + self.edges[within + 1]
        return low / self.per_year, high / self.per_year

    def _events(self, age: Array) -> list[Array]:
        """In the first year, and in no order. Their order is the same throughout a span of age."""
        birthdays = [birthday - age for birthday in self.birthdays]
        return [*map(np.asarray, (*self.dates, 1.0)), *(b - np.floor(b) for b in birthdays)]

    def gap(self, age: Array, anniversary: Array) -> Array:
        """For yearly spans: how many events come before the anniversary, or -1 if it is on one."""
        count, clear = np.zeros(len(age), np.int64), np.ones(len(age), bool)
        for event in self._events(age):
            count += event < anniversary
            clear &= np.abs(event - anniversary) > NEAR_AN_EDGE
        return np.where(clear, count, -1)

    def anniversaries(self, age: Array, gap: Array) -> tuple[Array, Array]:
        """Where each gap begins and ends, for a life of that age."""
        events = np.sort(np.broadcast_arrays(*self._events(age)), axis=0)
        after = np.broadcast_to(gap, age.shape)[None]
        return np.take_along_axis(events, after - 1, 0)[0], np.take_along_axis(events, after, 0)[0]
