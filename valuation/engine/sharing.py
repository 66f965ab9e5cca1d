"""Which policies can share a projection.

The policies of a *family* differ only in terms that leave the projection itself alone, and in where
they lie within one of the `spans`. It is projected at a few *nodes*, and each policy is the
polynomial through them. Within a family, policies with the same terms are a *group*.

Whether a policy's age is interpolated depends on that policy alone. Anniversaries take so many
nodes that only large families have them; that interpolation is exact to rounding.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from valuation.engine.cells import Clocks
from valuation.engine.grouping import Rows, among, at, compact, distinct, ranges, ranked
from valuation.engine.lives import Lives
from valuation.engine.model import Model
from valuation.engine.pools import POOLED, with_pools
from valuation.engine.spans import Spans, chebyshev, whole
from valuation.engine.terms import DATES, Terms
from valuation.kernels.blending import YEARLY_NODES
from valuation.kernels.layout import ADVANCE, ARREAR, EPS, ONCE, Array

MARKOV, BY_DURATION = range(2)
"""How a policy is valued. Each method but the first needs the duration of claims; `pools` has the
later ones."""

_MOST_GROUPS = 2_000
"""A family with more is cut up, so that the threads can share it."""


@dataclass(frozen=True, eq=False)
class Families:
    """Families valued by one method, sorted by risk class and age."""

    method: int
    spans: Spans | None = None
    by_anniversary: bool = False
    sample: Array = field(default_factory=lambda: np.zeros(0, int))  # (groups): a policy of each
    first_group: Array = field(default_factory=lambda: np.zeros(1, int))  # (families + 1)

    def __len__(self) -> int:
        return len(self.first_group) - 1

    @property
    def heads(self) -> Array:
        """A policy of each family."""
        return np.asarray(self.sample[self.first_group[:-1]])

    @property
    def shape(self) -> tuple[int, int]:
        """The number of anniversaries, and of ages, at which a family is projected."""
        ages = self.spans.nodes if self.spans else 1
        return ages if self.by_anniversary else 1, ages

    def groups(self, families: Array) -> Array:
        return ranges(self.first_group[families], self.first_group[families + 1])

    def take(self, families: Array) -> Families:
        sizes = self.first_group[families + 1] - self.first_group[families]
        sample = self.sample[self.groups(families)]
        return replace(self, sample=sample, first_group=np.append(0, np.cumsum(sizes)))


@dataclass(frozen=True, eq=False)
class Batch:
    families: Families
    rows: Rows  # the policies, in the order of the book
    group: Array  # (rows)


@dataclass(frozen=True, eq=False)
class Policies:
    """The book, as sharing sees it."""

    model: Model
    lives: Lives
    terms: Terms

    def methods(self) -> Array:
        limited = np.asarray("duration" in self.model.basis.axes)
        for flow in [] if limited else self.terms.flows:
            limited = limited | (flow["paid_from"] > 0) | (flow["paid_to"] < math.inf)
            limited = limited | (flow["onset_from"] > -math.inf) | (flow["onset_steps"] > 0)
        method = np.where(limited, BY_DURATION, MARKOV)
        return compact(with_pools(method, self.model, self.lives, self.terms))

    def issued(self, rows: Rows) -> Array:
        """The time of issue, as far as the rates can tell it."""
        axis = self.model.basis.axes.get("policy_duration")
        settled = 0.0 if axis is None else math.inf if axis.smooth else max(axis.knots[-1], 0.0)
        return compact(-np.minimum(at(self.lives.policy_duration, rows), settled))

    def batches(
        self, clocks: Clocks, method: int, rows: Rows, annual: bool
    ) -> Iterator[tuple[Batch, Rows]]:
        """Each batch that shares spans, with the rows that are left after it."""
        model, markov = self.model, method == MARKOV
        monthly = Spans.of(model, self.lives, clocks, markov, 12, 5 if markov else 3)
        yearly = None
        if markov and annual and not (model.spec["frequency"] > 1).any():
            yearly = Spans.of(model, self.lives, clocks, markov, 1, YEARLY_NODES)
        ways = [(yearly, False), (monthly, False)]
        if yearly and whole(clocks.knots[2], 1).all():
            ways.append((replace(yearly, nodes=YEARLY_NODES + 1), True))
        for spans, by_anniversary in ways:
            if spans and (isinstance(rows, slice) or len(rows)):
                batch, rows = self._shared(Families(method, spans, by_anniversary), spans, rows)
                yield batch, rows

    def exact(self, method: int, rows: Rows) -> Batch:
        """Families at exact ages."""
        lives = self.lives

        def life(rows: Rows) -> list[Array]:
            return [lives.age[rows], *self._own_dates(method, rows), *self._life(method, rows)]

        def family(rows: Rows) -> list[Array]:
            if method == MARKOV:
                return life(rows)
            alone = lives.state[rows] < self.model.claims
            return [*life(rows), np.where(alone, np.arange(len(alone)), -1)]

        key = [*life(rows), *self._design(method, rows)]
        group, sample = distinct(key, len(key[0]))
        sample = among(rows, sample)
        return self._batch(Families(method), rows, group, sample, family(sample), np.asarray(True))[
            0
        ]

    def _design(self, method: int, rows: Rows) -> list[Array]:
        """All that tells apart the groups of a family."""
        terms = self.terms
        if method == MARKOV:
            levels = (flow[name] for flow in terms.flows for name in ("inflation", "steps"))
            return [at(values, rows) for values in (self.lives.state, *levels)]
        columns = [at(values, rows) for flow in terms.flows for values in flow.values()]
        for spec, flow in zip(self.model.spec, terms.flows, strict=True):
            # Within a span, the last payment may fall on either side of max_age.
            horizon = self.lives.max_age - self.lives.age[rows] if spec["kind"] >= ADVANCE else 0.0
            if spec["kind"] == ONCE:
                columns.append(at(flow["start"], rows) <= horizon + EPS)
            elif spec["kind"] >= ADVANCE:
                last = horizon + (EPS if spec["kind"] == ARREAR else -EPS)
                columns.append(np.floor((last - at(flow["anniversary"], rows)) * spec["frequency"]))
        return columns

    def _own_dates(self, method: int, rows: Rows) -> list[Array]:
        """The times, of each policy's own, at which its projection is cut."""
        flows = self.terms.flows if method == MARKOV else []
        return [self.issued(rows), *(at(flow[name], rows) for flow in flows for name in DATES)]

    def _life(self, method: int, rows: Rows) -> list[Array]:
        """All but ages and dates on which a projection depends."""
        lives = self.lives
        columns = [lives.risk_class[rows]]
        if method != MARKOV:
            columns += [lives.state[rows], compact(at(lives.duration, rows))]
        if method < POOLED or self.terms.pool is None:
            return columns
        columns += [at(values, rows) for values in self.terms.pool.values()]
        for spec, flow in zip(self.model.spec, self.terms.flows, strict=True):
            if spec["pooled"]:
                by_onset = at(flow["onset_steps"], rows)
                columns += [at(flow[name], rows) for name in ("paid_from", "paid_to", "onset_from")]
                if by_onset.any():
                    columns += [by_onset, np.where(by_onset, at(flow["anniversary"], rows), 1.0)]
        return columns

    def _place(self, kind: Families, spans: Spans, rows: Rows) -> tuple[Array, list[Array]]:
        """Which policies can be interpolated, and what must be the same for them to share."""
        lives, dates, key = self.lives, self._own_dates(kind.method, rows), []
        fits = dates[0] <= 0
        # A factor such as a score makes each life a class of its own, with nobody to share with.
        if scores := [x % 1 != 0 for x in lives.factors.values() if x.dtype.kind == "f"]:
            fits = fits & ~np.any(scores, axis=0)[lives.risk_class[rows]]
        if kind.method != MARKOV:
            fits = fits & (lives.state[rows] >= self.model.claims)
        if kind.by_anniversary:
            anniversary = at(self.terms.anniversary, rows)
            key.append(spans.gap(lives.age[rows], anniversary))
            fits = fits & (key[-1] >= 0)
        for date in dates:
            fixed = whole(date, spans.per_year)
            if kind.by_anniversary and not fixed.all():
                date = np.where(fixed, date, date - anniversary)
                fits = fits & whole(date, 1)
                key.append(np.round(date) + 0.5 * ~fixed)
            else:
                fits = fits & fixed
                key.append(date)
        return np.asarray(fits), key

    def _shared(self, kind: Families, spans: Spans, rows: Rows) -> tuple[Batch, Rows]:
        fits, key = self._place(kind, spans, rows)
        if not fits.any():
            return Batch(kind, kind.sample, kind.sample), rows
        left = kind.sample
        if not fits.all():
            chosen = np.flatnonzero(fits)
            rows, left = among(rows, chosen), among(rows, np.flatnonzero(~fits))
            key = [at(column, chosen) for column in key]
        span = spans.span(self.lives.age[rows])
        key = [span, *self._life(kind.method, rows), *map(compact, key)]
        group, first = distinct([*key, *self._design(kind.method, rows)], len(span))
        key, kept = [at(column, first) for column in key], span[first] >= 0
        if kind.by_anniversary:
            alike = distinct([*key, self.lives.state[among(rows, first)]], len(first))[0]
            kept &= np.bincount(alike, np.bincount(group))[alike] >= math.prod(kind.shape)
        batch, rest = self._batch(kind, rows, group, among(rows, first), key, kept)
        return batch, np.concatenate([left, rest])

    def _batch(
        self, kind: Families, rows: Rows, group: Array, sample: Array, key: list[Array], kept: Array
    ) -> tuple[Batch, Array]:
        """The groups that are `kept`, in families by their `key`; and the rows of the others."""
        family, first = distinct([*key, compact(kept)], len(sample))
        heads, kept = sample[first], np.broadcast_to(kept, len(sample))
        order = np.lexsort((self.lives.age[heads], self.lives.risk_class[heads]))
        order = order[kept[first[order]]]
        sizes = np.bincount(family)[order]
        first_group = np.append(0, np.cumsum(sizes))
        rank, ordered = ranked(family, order, sizes), np.empty(first_group[-1], np.int64)
        ordered[rank[kept]] = sample[kept]
        large = np.flatnonzero(sizes > _MOST_GROUPS)
        cuts = [np.arange(first_group[i], first_group[i + 1], _MOST_GROUPS)[1:] for i in large]
        first_group = np.sort(np.concatenate([first_group, *cuts]))
        families, group = replace(kind, sample=ordered, first_group=first_group), rank.take(group)
        if kept.all():
            return Batch(families, rows, group), kind.sample
        chosen, left = np.flatnonzero(group >= 0), np.flatnonzero(group < 0)
        return Batch(families, among(rows, chosen), group[chosen]), among(rows, left)


@dataclass(frozen=True, eq=False)
class Nodes:
    """The lives that are projected for some families. Arrays are (families, nodes)."""

    age: Array
    delay: Array | None
    """How much later the anniversary is than that of the family's head."""

    @classmethod
    def of(cls, policies: Policies, families: Families) -> Nodes:
        heads, spans, (turns, ages) = families.heads, families.spans, families.shape
        own = policies.lives.age[heads]
        if spans is None:
            return cls(own[:, None], None)
        low, high = spans.ages(spans.span(own)[:, None])
        age = low + (high - low) * np.tile(chebyshev(ages), turns)
        if not families.by_anniversary:
            return cls(age, None)
        anniversary = np.broadcast_to(at(policies.terms.anniversary, heads), len(heads))
        low, high = spans.anniversaries(age, spans.gap(own, anniversary)[:, None])
        return cls(
            age, low + (high - low) * np.repeat(chebyshev(turns), ages) - anniversary[:, None]
        )

    def dated(self, time: Array) -> Array:
        """A time of each family's head, at each node: fixed, or moving with the anniversary."""
        time = np.reshape(time, (-1, 1))
        if self.delay is None:
            return np.broadcast_to(time, self.age.shape)
        return np.asarray(time + self.delay * ~whole(time, 1))
