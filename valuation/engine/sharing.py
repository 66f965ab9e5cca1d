"""Which policies can share a projection.

Policies with the same life and terms are one *group*. The groups of one *family* differ only in
terms that leave the projection itself alone.

Between the ages at which some knot of the rates meets some date, a value is a smooth function of
the starting age. Those spans are a year or less, and a family can cover a whole one: it is
projected at a few Chebyshev points, and each policy is the polynomial through them at its exact
age. Whether a policy is treated so depends on that policy alone, never on the rest of the book.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from valuation.engine.cells import Clocks
from valuation.engine.lives import Lives, distinct
from valuation.engine.model import Model
from valuation.engine.pools import POOLED, with_pools
from valuation.engine.terms import Terms, at, compact
from valuation.kernels.layout import ADVANCE, ARREAR, EPS, ONCE, Array

MARKOV, BY_DURATION = range(2)
"""How a policy is valued; `pools` adds more. Each but the first needs the duration of claims."""

_MONTH = 1 / 12
_MOST_SPANS_A_MONTH = 6


@dataclass(frozen=True, eq=False)
class Batch:
    """Policies valued by one method, their families sorted by risk class and age."""

    method: int
    rows: Array  # the policies
    group: Array  # (rows)
    position: Array  # (rows): where each policy's age lies in its span, from 0 to 1
    nodes: Array  # likewise for the lives that are projected
    sample: Array  # (groups): a policy of each
    first_group: Array  # (families + 1)
    ages: Array  # (families, nodes)
    policy_duration: Array  # (families)


def choose_method(model: Model, lives: Lives, terms: Terms) -> Array:
    limited = np.asarray("duration" in model.basis.axes)
    for flow in terms.flows:
        limited = limited | (flow["paid_from"] > 0) | (flow["paid_to"] < math.inf)
        limited = limited | (flow["onset_from"] > -math.inf) | (flow["onset_steps"] > 0)
    method = np.broadcast_to(np.where(limited, BY_DURATION, MARKOV), len(lives.age))
    return with_pools(method, model, lives, terms)


def _whole(years: Array, per_year: int) -> Array:
    count = np.where(np.isfinite(years), years, 0.0) * per_year
    return np.asarray(np.abs(count - np.round(count)) < EPS)


def _span_edges(model: Model, lives: Lives, clocks: Clocks, method: int) -> Array | None:
    """Where in each month of age a span begins; None if spans are too short to be worth it."""

    def phases(values: Array) -> Array:
        return np.unique(np.round(values % _MONTH, 11) % round(_MONTH, 11))

    age, year, policy_duration, projection_year = clocks.knots
    dates = [year - lives.year, policy_duration[1:], projection_year]
    if method == MARKOV:
        dates.append(model.curve[0])
    ages, times = phases(np.append(age, lives.max_age)), phases(np.concatenate(dates))
    if max(len(ages), len(times)) > _MOST_SPANS_A_MONTH:
        return None
    edges = phases(np.subtract.outer(ages, times))
    edges = edges[np.diff(edges, append=_MONTH) > EPS]
    return np.append(edges, _MONTH) if len(edges) <= _MOST_SPANS_A_MONTH else None


def _policy_duration(model: Model, lives: Lives, rows: Array) -> Array:
    """The time since issue, as far as the rates can tell it."""
    axis = model.basis.axes.get("policy_duration")
    settled = 0.0 if axis is None else math.inf if axis.smooth else max(axis.knots[-1], 0.0)
    return compact(np.minimum(at(compact(lives.policy_duration), rows), settled))


def _yearly(model: Model, lives: Lives, terms: Terms, clocks: Clocks, rows: Array) -> Array:
    """Which Markov policies have every knot and date on a whole year, for annual periods."""
    age, year, policy_duration, projection_year = clocks.knots
    dates = [age, [lives.max_age], year - lives.year, policy_duration[1:], projection_year]
    if (
        not _whole(np.concatenate([*dates, model.curve[0]]), 1).all()
        or (model.spec["frequency"] > 1).any()
    ):
        return np.asarray(False)
    return _on_dates(model, lives, terms, rows, MARKOV, 1)


def _on_dates(
    model: Model, lives: Lives, terms: Terms, rows: Array, method: int, per_year: int
) -> Array:
    """Which policies have their own dates on the edges of spans, as far as the method needs."""
    since_issue = _policy_duration(model, lives, rows)
    fits = (since_issue >= 0) & _whole(since_issue, per_year)
    for flow in terms.flows if method == MARKOV else []:
        for name in ("anniversary", "start", "end"):
            fits = fits & _whole(at(flow[name], rows), per_year)
    return np.asarray(fits)


def batches(
    model: Model, lives: Lives, terms: Terms, clocks: Clocks, method: int, rows: Array, annual: bool
) -> tuple[list[Batch], Array]:
    """The batches of policies that share a span of ages, and the rows that share none."""
    found = []
    # A factor such as a score makes each life a class of its own, which has nobody to share with.
    scores = [values % 1 != 0 for values in lives.factors.values() if values.dtype.kind == "f"]
    scored = np.any(scores, axis=0) if scores else None

    def take(fits: Array, age: Array, low: Array, high: Array, nodes: int) -> Array:
        fits = fits & (age - low > 1e-7) & (high - age > 1e-7)
        if scored is not None:
            fits &= ~scored[lives.risk_class[rows]]
        if fits.any():
            some = slice(None) if fits.all() else fits
            found.append(
                gather(model, lives, terms, method, rows[some], (low[some], high[some]), nodes)
            )
        return np.asarray(rows[~fits])

    if method == MARKOV and annual:
        age = lives.age[rows]
        low = np.floor(age)
        rows = take(_yearly(model, lives, terms, clocks, rows), age, low, low + 1, 11)
    edges = _span_edges(model, lives, clocks, method)
    if edges is not None and len(rows):
        age = lives.age[rows]
        months = np.floor(age * 12) / 12
        span = 1 + sum(age - months >= edge for edge in edges[1:-1])
        fits = _on_dates(model, lives, terms, rows, method, 12)
        if method != MARKOV:
            fits = fits & (lives.state[rows] >= model.claims)
        nodes = 5 if method == MARKOV else 3
        rows = take(fits, age, months + edges[span - 1], months + edges[span], nodes)
    return found, rows


def _design(model: Model, lives: Lives, terms: Terms, method: int, rows: Array) -> list[Array]:
    """All that tells apart the groups of a family."""
    columns = [at(values, rows) for flow in terms.flows for values in flow.values()]
    for spec, flow in zip(model.spec, terms.flows, strict=True):
        # Within a span, the last payment may fall on either side of max_age.
        horizon = lives.max_age - lives.age[rows] if spec["kind"] >= ADVANCE else 0.0
        if spec["kind"] == ONCE:
            columns.append(at(flow["start"], rows) <= horizon + EPS)
        elif spec["kind"] >= ADVANCE:
            last = horizon + (EPS if spec["kind"] == ARREAR else -EPS)
            columns.append(np.floor((last - at(flow["anniversary"], rows)) * spec["frequency"]))
    if method >= POOLED and terms.pool is not None:
        columns += [at(values, rows) for values in terms.pool.values()]
    return columns


def gather(
    model: Model,
    lives: Lives,
    terms: Terms,
    method: int,
    rows: Array,
    span: tuple[Array, Array] | None = None,
    count: int = 1,
) -> Batch:
    """Sort policies into groups and families: by `span` of age, or without it by exact age."""
    age = lives.age[rows]
    low, high = span or (age, age)
    nodes = (1 - np.cos((np.arange(count) + 0.5) * np.pi / count)) / 2
    position = np.zeros(len(rows)) if span is None else (age - low) / (high - low)
    since_issue, state = _policy_duration(model, lives, rows), lives.state[rows]
    design = distinct(_design(model, lives, terms, method, rows), len(rows))[0]
    life = [lives.risk_class[rows], state, low, since_issue]
    if method != MARKOV:
        alone = (state < model.claims) | (method >= POOLED)
        life += [compact(lives.duration[rows]), compact(np.where(alone, design, 0))]
    family, head = distinct(life, len(rows))
    order = np.lexsort((low[head], lives.risk_class[rows[head]]))
    family, head = np.argsort(order)[family], head[order]
    group, sample = distinct([family * (design.max() + 1) + design], len(rows))
    order = np.argsort(family[sample], kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    first_group = np.searchsorted(family[sample[order]], np.arange(len(head) + 1))
    ages = low[head, None] + (high - low)[head, None] * nodes
    issued = np.broadcast_to(since_issue, len(rows))[head]
    return Batch(
        method,
        rows,
        rank[group],
        position,
        nodes,
        rows[sample[order]],
        first_group,
        ages,
        issued,
    )
