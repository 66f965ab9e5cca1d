"""One task: some families of a batch, taken through the kernels on one thread."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from valuation.engine.blending import Blend
from valuation.engine.cells import Lifelines
from valuation.engine.grouping import at
from valuation.engine.pools import POOLED, pool_records, prepare_pool
from valuation.engine.request import Request, Sums
from valuation.engine.sharing import MARKOV, Families, Nodes, Policies
from valuation.engine.streams import list_streams
from valuation.engine.sweeps import Sweeps, columns
from valuation.engine.terms import DATES
from valuation.engine.workspace import Workspace
from valuation.kernels.claims import value_claims, value_future_claims
from valuation.kernels.layout import EPS, LIFE, STREAM, Array, Book, Flows, Pullback, Totals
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
        return self.blend.count(self.blend.batch.families.groups(self.chosen))

    def run(self) -> Sums:
        """Fill in the groups' values, and return the totals."""
        request, model, markov = self.request, self.request.model, self.families.method == MARKOV
        own, nodes = self.lifelines.take(self.lines.ravel()), Nodes.of(self.policies, self.families)
        groups = self.blend.batch.families.groups(self.chosen)
        book = self._book(own, nodes, self.blend.weights(groups))
        per_year = request.periods_a_year if markov else 12 * self.steps_a_month
        space = Workspace(model, book, own.rates, per_year, request.backward)
        if not markov and len(self.lines) > 1 and _operators_size(space) > _LARGEST_OPERATORS:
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
        self.blend.set_values(groups, book.value)
        gradient = np.zeros((request.ages, len(model.moves)))
        if back is not None:
            np.add.at(gradient, own.cell_age, back.gradient)
        cash = totals.cash.reshape(len(spec), 2, request.periods, -1).sum(axis=3)
        return Sums(cash, totals.lives, totals.stopped, totals.moments, gradient, by_state)

    def _book(self, lifelines: Lifelines, nodes: Nodes, weight: Array) -> Book:
        lives, families = self.policies.lives, self.families
        sample, heads = families.sample, families.heads
        terms = self.policies.terms.records(sample, lives.max_age - lives.age[sample])
        records: Array = np.zeros(nodes.age.shape, LIFE)
        records["horizon"], records["node"] = lives.max_age - nodes.age, np.arange(len(records[0]))
        records["duration"] = at(lives.duration, heads[:, None])
        records["state"] = lives.state[heads, None]
        streams, members = np.zeros(0, STREAM), np.zeros(0, np.int64)
        spans = {"group": families.first_group[:, None]}
        if families.method != MARKOV:
            first_stream, streams, members = list_streams(terms, families.first_group)
            spans["stream"] = first_stream[:, None]
        for name, edges in spans.items():
            records[f"first_{name}"], records[f"last_{name}"] = edges[:-1], edges[1:]
        records = records.ravel()
        records["first_segment"] = lifelines.first_segment[:-1]
        records["last_segment"] = lifelines.first_segment[1:]
        if families.method != MARKOV and families.spans is None:
            # Lives side by side cost least if they pass their birthdays and limits together.
            own, month = terms[families.first_group[:-1]], np.floor(lives.age[heads] * 12)
            records = records[np.lexsort([*own["paid_to"].T, month, lives.risk_class[heads]])]
        return Book(records, terms, weight, np.zeros_like(weight), streams, members)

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
        path = space.path(np.ones(len(flows.spec), bool))
        starts = self.policies.lives.state[self.families.sample]
        value_markov(
            space.book, starts, self._schedules(space.book, nodes), space.chain(), space.rates,
            flows, totals, path, space.model.transient, space.markov(path), back,
        )  # fmt: skip
        if back is None or durations is None:
            return back, None
        return back, np.repeat(back.values[: self._dates(space), None], len(durations), axis=1)

    def _by_duration(
        self, space: Workspace, flows: Flows, totals: Totals
    ) -> tuple[Pullback | None, Array | None]:
        chain, rates, durations = space.chain(), space.rates, self.request.durations
        sweeps = Sweeps(space, flows)
        room = sweeps.forward()
        seeds, pool = sweeps.backward(durations is not None) if space.backward else None, None
        ops = room.renewal.ops
        fill_operators(ops, chain, rates, flows)
        if (method := self.families.method) >= POOLED:
            pools = pool_records(space.model, self.policies.terms, method, self.families.sample)
            pool, tables = prepare_pool(space, pools, method, chain, flows)
        value_claims(
            space.book, chain, rates, flows, totals, space.model.transient, room, seeds, pool
        )
        if seeds is None:
            return None, None
        pull_back_operators(ops, seeds.worth.ops, chain, rates, flows, seeds.back)
        if pool is not None:
            tables.pull_back(pool.worth.whole, pool.worth.split, seeds.back)
        if durations is None:
            return seeds.back, None
        nodes = np.arange(self._dates(space)) * totals.stride
        others = seeds.worth.others.lives[nodes, 0, :, 0] - seeds.closing[nodes]
        by_state = np.repeat(others[:, None], len(durations), axis=1)
        spare = space.totals(self.request.periods, self.request.periods_a_year)
        path = space.path(flows.spec["on_claims"] > 0)
        value_future_claims(
            space.book, chain, rates, flows, spare, path, seeds, durations, by_state
        )
        return seeds.back, by_state


def _operators_size(space: Workspace) -> int:
    width = len(columns(space.rates.bands, 1 / space.bins_a_year))
    return 3 * len(space.rates.table) * len(space.model.states) * space.model.claims * width
