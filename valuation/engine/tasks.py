"""One task: some lives of a batch, taken through the kernels on one thread."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from valuation.engine.cells import Lifelines
from valuation.engine.model import Model
from valuation.engine.pools import POOLED, prepare_pool, pull_back_pool
from valuation.engine.sharing import MARKOV
from valuation.engine.workspace import Workspace
from valuation.kernels.claims import value_claims, value_future_claims
from valuation.kernels.layout import EPS, Array, Book, Flows, Pullback, Rates, Totals
from valuation.kernels.markov import value_markov
from valuation.kernels.operators import fill_operators, pull_back_operators

_LARGEST_OPERATORS = 4_000_000


@dataclass(frozen=True, eq=False)
class Request:
    """What is wanted of every task."""

    model: Model
    steps: Array
    periods_a_year: int
    periods: int
    ages: int
    backward: bool
    durations: Array | None = None
    """If given, each task is one life, and returns its values by state at these durations."""


@dataclass(frozen=True, eq=False)
class Sums:
    """Totals by reporting period, which add up over tasks."""

    cash: Array
    lives: Array
    stopped: Array
    moments: Array
    gradient: Array  # (ages, moves)
    by_state: Array | None = None  # (dates, durations, states), discounted to the valuation date

    @classmethod
    def zero(cls, request: Request) -> Sums:
        model, periods = request.model, request.periods
        lives, stopped = np.zeros((2, periods + 1, len(model.states)))
        gradient = np.zeros((request.ages, len(model.moves)))
        return cls(np.zeros((len(model.spec), 2, periods)), lives, stopped, np.zeros(2), gradient)

    def __add__(self, other: Sums) -> Sums:
        names = ("cash", "lives", "stopped", "moments", "gradient")
        sums = {name: getattr(self, name) + getattr(other, name) for name in names}
        return Sums(**sums, by_state=other.by_state)


@dataclass(frozen=True, eq=False)
class Task:
    request: Request
    method: int
    book: Book
    pools: Array
    lifelines: Lifelines
    steps_a_month: int

    def run(self) -> Sums:
        space, cell_age = self._workspace()
        size = len(cell_age) * len(self.request.model.states) * self.request.model.claims
        lives = self.book.lives
        if self.method != MARKOV and len(lives) > 1:  # noqa: SIM102
            if 3 * size * space.depth(1 / space.bins_a_year) > _LARGEST_OPERATORS:
                first, second = (
                    replace(self, book=self.book._replace(lives=half)).run()
                    for half in np.array_split(lives, 2)
                )
                return first + second
        request, model = self.request, self.request.model
        spec = model.spec.copy()
        spec["pooled"] *= self.method >= POOLED
        flows = Flows(spec, model.state_share, model.move_share, request.steps, model.curve)
        totals = space.totals(request.periods, request.periods_a_year)
        run = self._markov if self.method == MARKOV else self._by_duration
        back, by_state = run(space, flows, totals)
        gradient = np.zeros((request.ages, len(model.moves)))
        if back is not None:
            np.add.at(gradient, cell_age, back.gradient)
        cash = totals.cash.reshape(len(spec), 2, request.periods, -1).sum(axis=3)
        return Sums(cash, totals.lives, totals.stopped, totals.moments, gradient, by_state)

    def _workspace(self) -> tuple[Workspace, Array]:
        """With the segments, cells and groups of this task's lives alone."""
        lives, rates = self.book.lives.copy(), self.lifelines.rates
        segments = ranges(lives["first_segment"], lives["last_segment"])
        counts = lives["last_segment"] - lives["first_segment"]
        lives["last_segment"] = np.cumsum(counts)
        lives["first_segment"] = lives["last_segment"] - counts
        segment_cell, cells = pd.factorize(rates.segment_cell[segments], size_hint=1024)
        own = Rates(rates.table[cells], rates.bands, rates.segment_end[segments], segment_cell)
        terms = self.book.terms[lives["first_group"].min() : lives["last_group"].max()]
        per_year = self.request.periods_a_year if self.method == MARKOV else 12 * self.steps_a_month
        book = self.book._replace(lives=lives)
        space = Workspace(self.request.model, book, own, terms, per_year, self.request.backward)
        return space, self.lifelines.cell_age[cells]

    def _dates(self) -> int:
        return int((self.book.lives["horizon"][0] + EPS) * self.request.periods_a_year) + 1

    def _markov(
        self, space: Workspace, flows: Flows, totals: Totals
    ) -> tuple[Pullback | None, Array | None]:
        back, durations = space.pullback() if space.backward else None, self.request.durations
        value_markov(
            space.book, space.chain(), space.rates, flows, totals, space.path(),
            space.model.transient, space.by_node(), np.zeros((0, 2, 0)), back,
        )  # fmt: skip
        if back is None or durations is None:
            return back, None
        return back, np.repeat(back.values[: self._dates(), None], len(durations), axis=1)

    def _by_duration(
        self, space: Workspace, flows: Flows, totals: Totals
    ) -> tuple[Pullback | None, Array | None]:
        chain, rates, path = space.chain(), space.rates, space.path()
        room = space.forward(_discounts(space.model.curve, space.steps, space.bins_a_year))
        seeds, pool = space.seeds() if space.backward else None, None
        fill_operators(room.ops, chain, rates, flows)
        if self.method >= POOLED:
            pool = prepare_pool(space, self.pools, self.method, chain, flows)
        transient = space.model.transient
        value_claims(space.book, chain, rates, flows, totals, path, transient, room, seeds, pool)
        if seeds is None:
            return None, None
        pull_back_operators(room.ops, seeds.slopes, chain, rates, flows, seeds.back)
        if pool is not None:
            pull_back_pool(space, pool, chain, flows, seeds.back)
        if (durations := self.request.durations) is None:
            return seeds.back, None
        nodes = np.arange(self._dates()) * totals.stride
        others = seeds.others.lives[nodes, 0] - seeds.closing[nodes]
        by_state = np.repeat(others[:, None], len(durations), axis=1)
        spare = space.totals(self.request.periods, self.request.periods_a_year)
        value_future_claims(
            space.book, chain, rates, flows, spare, path, seeds, durations, by_state
        )
        return seeds.back, by_state


def ranges(first: Array, last: Array) -> Array:
    """All the integers of each range, in turn."""
    counts = last - first
    return np.asarray(np.repeat(last - np.cumsum(counts), counts) + np.arange(counts.sum()))


def _discounts(curve: Array, steps: int, per_year: int) -> Array:
    """Discount factors at each node, and their mean over each step by Simpson's rule."""
    time = np.arange(2 * steps + 3) / (2 * per_year)
    starts, forces, accumulated = curve[:, np.searchsorted(curve[0], time, "right") - 1]
    factor = np.exp(-accumulated - forces * (time - starts))
    return np.array([factor[:-2:2], (factor[:-2:2] + 4 * factor[1::2] + factor[2::2]) / 6])
