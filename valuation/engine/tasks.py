"""One task: some families of a batch, taken through the kernels on one thread."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from valuation.engine.blending import Blend
from valuation.engine.cells import Lifelines
from valuation.engine.grouping import at
from valuation.engine.pools import POOLED, pool_records, prepare_pool, pull_back_pool
from valuation.engine.request import Request, Sums
from valuation.engine.sharing import MARKOV, Families, Nodes, Policies
from valuation.engine.terms import DATES
from valuation.engine.workspace import Workspace
from valuation.kernels.claims import value_claims, value_future_claims
from valuation.kernels.layout import EPS, LIFE, Array, Book, Flows, Pullback, Totals
from valuation.kernels.markov import value_markov
from valuation.kernels.operators import fill_operators, pull_back_operators

_LARGEST_OPERATORS = 4_000_000


@dataclass(frozen=True, eq=False)
class Task:
    request: Request
    blend: Blend
    chosen: Array  # among the families of the batch
    lifelines: Lifelines
    lines: Array  # (chosen, nodes): their lives among `lifelines`
    steps_a_month: int

    @property
    def policies(self) -> Policies:
        return self.blend.policies

    @cached_property
    def families(self) -> Families:
        return self.blend.batch.families.take(self.chosen)

    @property
    def size(self) -> int:
        """The number of policies."""
        groups = self.blend.batch.families.groups(self.chosen)
        return round(float(self.blend.weight[groups, :, -1].sum()))

    def run(self) -> Sums:
        """Fill in the groups' values, and return the totals."""
        request, model, markov = self.request, self.request.model, self.families.method == MARKOV
        own, nodes = self.lifelines.take(self.lines.ravel()), Nodes.of(self.policies, self.families)
        groups = self.blend.batch.families.groups(self.chosen)
        terms = self.policies.terms.records(self.families.sample, self.policies.lives.horizon)
        weight = self.blend.weight.take(groups, axis=0)
        book = Book(self._lives(own, nodes), terms, weight, np.zeros_like(weight))
        per_year = request.periods_a_year if markov else 12 * self.steps_a_month
        space = Workspace(model, book, own.rates, per_year, request.backward)
        size = 0 if markov else 3 * len(own.cell_age) * len(model.states) * model.claims
        if len(self.lines) > 1 and size * space.depth(1 / per_year) > _LARGEST_OPERATORS:
            first, second = (
                replace(self, chosen=self.chosen[half], lines=self.lines[half]).run()
                for half in np.array_split(np.arange(len(self.lines)), 2)
            )
            return first + second
        spec = model.spec.copy()
        spec["pooled"] *= self.families.method >= POOLED
        flows = Flows(spec, model.state_share, model.move_share, request.steps, model.curve)
        totals = space.totals(request.periods, request.periods_a_year)
        if markov:
            back, by_state = self._markov(space, flows, totals, nodes)
        else:
            back, by_state = self._by_duration(space, flows, totals)
        self.blend.value[groups] = book.value
        gradient = np.zeros((request.ages, len(model.moves)))
        if back is not None:
            np.add.at(gradient, own.cell_age, back.gradient)
        cash = totals.cash.reshape(len(spec), 2, request.periods, -1).sum(axis=3)
        return Sums(cash, totals.lives, totals.stopped, totals.moments, gradient, by_state)

    def _lives(self, lifelines: Lifelines, nodes: Nodes) -> Array:
        lives, heads = self.policies.lives, self.families.heads[:, None]
        records: Array = np.zeros(nodes.age.shape, LIFE)
        records["horizon"], records["node"] = lives.max_age - nodes.age, np.arange(len(records[0]))
        records["duration"], records["state"] = at(lives.duration, heads), lives.state[heads]
        edges = self.families.first_group[:, None]
        records["first_group"], records["last_group"] = edges[:-1], edges[1:]
        records = records.ravel()
        records["first_segment"] = lifelines.first_segment[:-1]
        records["last_segment"] = lifelines.first_segment[1:]
        return records

    def _schedules(self, book: Book, nodes: Nodes) -> Array:
        """For each Markov life, the dates of each flow, at a level of 1."""
        schedules: Array = book.terms[book.lives["first_group"]]
        schedules["inflation"], schedules["steps"] = 0.0, 0
        schedules["horizon"] = book.lives["horizon"][:, None]
        for name in DATES if self.families.by_anniversary else []:
            for column in schedules[name].T:
                column[:] = nodes.dated(column[:: math.prod(self.families.shape)]).ravel()
        return schedules

    def _dates(self, space: Workspace) -> int:
        return int((space.book.lives["horizon"][0] + EPS) * self.request.periods_a_year) + 1

    def _markov(
        self, space: Workspace, flows: Flows, totals: Totals, nodes: Nodes
    ) -> tuple[Pullback | None, Array | None]:
        back, durations = space.pullback() if space.backward else None, self.request.durations
        value_markov(
            space.book, self._schedules(space.book, nodes), space.chain(), space.rates, flows,
            totals, space.path(), space.model.transient, space.markov(), back,
        )  # fmt: skip
        if back is None or durations is None:
            return back, None
        return back, np.repeat(back.values[: self._dates(space), None], len(durations), axis=1)

    def _by_duration(
        self, space: Workspace, flows: Flows, totals: Totals
    ) -> tuple[Pullback | None, Array | None]:
        chain, rates, path = space.chain(), space.rates, space.path()
        room = space.forward(_discounts(space.model.curve, space.steps, space.bins_a_year))
        seeds, pool = space.seeds() if space.backward else None, None
        fill_operators(room.ops, chain, rates, flows)
        if (method := self.families.method) >= POOLED:
            pools = pool_records(space.model, self.policies.terms, method, self.families.sample)
            pool = prepare_pool(space, pools, method, chain, flows)
        transient = space.model.transient
        value_claims(space.book, chain, rates, flows, totals, path, transient, room, seeds, pool)
        if seeds is None:
            return None, None
        pull_back_operators(room.ops, seeds.slopes, chain, rates, flows, seeds.back)
        if pool is not None:
            pull_back_pool(space, pool, chain, flows, seeds.back)
        if (durations := self.request.durations) is None:
            return seeds.back, None
        nodes = np.arange(self._dates(space)) * totals.stride
        others = seeds.others.lives[nodes, 0] - seeds.closing[nodes]
        by_state = np.repeat(others[:, None], len(durations), axis=1)
        spare = space.totals(self.request.periods, self.request.periods_a_year)
        value_future_claims(
            space.book, chain, rates, flows, spare, path, seeds, durations, by_state
        )
        return seeds.back, by_state


def _discounts(curve: Array, steps: int, per_year: int) -> Array:
    """Discount factors at each node, and their mean over each step by Simpson's rule."""
    time = np.arange(2 * steps + 3) / (2 * per_year)
    starts, forces, accumulated = curve[:, np.searchsorted(curve[0], time, "right") - 1]
    factor = np.exp(-accumulated - forces * (time - starts))
    return np.array([factor[:-2:2], (factor[:-2:2] + 4 * factor[1::2] + factor[2::2]) / 6])
