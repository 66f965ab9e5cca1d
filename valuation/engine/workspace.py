"""The work arrays that the kernels are handed, sized for one task."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.model import Model
from valuation.kernels.claims import Backward, Forward
from valuation.kernels.exponential import TERMS_AT_MOST
from valuation.kernels.lanes import LANES
from valuation.kernels.layout import ENTRY, EPS, Array, Book, Chain, Path, Pullback, Rates, Totals
from valuation.kernels.ledger import Ledger
from valuation.kernels.markov import Markov
from valuation.kernels.operators import Operators
from valuation.kernels.renewal import Claims, Grid, Others
from valuation.kernels.simd import VECTOR
from valuation.kernels.streams import EDGE_SLOTS, Window


def _aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line."""
    room = np.zeros(math.prod(shape) + VECTOR)
    return room[-room.ctypes.data // 8 % VECTOR :][: math.prod(shape)].reshape(shape)


@dataclass(frozen=True, eq=False)
class Workspace:
    model: Model
    book: Book
    rates: Rates
    bins_a_year: int
    backward: bool

    @property
    def terms(self) -> Array:
        return self.book.terms

    @property
    def _states(self) -> int:
        return len(self.model.states)

    @property
    def _flows(self) -> int:
        return len(self.model.spec)

    @cached_property
    def steps(self) -> int:
        return math.ceil(float(self.book.lives["horizon"].max() + 1 / 12) * self.bins_a_year) + 1

    @cached_property
    def _segments(self) -> int:
        return int((self.book.lives["last_segment"] - self.book.lives["first_segment"]).max())

    def settled(self, step: float) -> int:
        return max(2, math.ceil(float(self.rates.bands[-2] - EPS) / step))

    def depth(self, step: float) -> int:
        edges = np.append(self.terms["paid_from"], self.terms["paid_to"]) / step
        reach = self.steps / (self.bins_a_year * step) + 2
        return max(self.settled(step), int(edges[edges < reach].max(initial=0.0)) + 3) | (
            VECTOR - 1
        )

    def chain(self) -> Chain:
        model, states = self.model, self._states
        padded = (states - 1 | LANES - 1) + 1
        return Chain(
            model.source, model.target, model.claims, model.timed, model.claim_moves,
            _aligned(states, padded), _aligned(TERMS_AT_MOST + 6, padded),
            np.zeros(TERMS_AT_MOST + 8),
            np.zeros((4, states, states)), np.zeros((3, states)),
        )  # fmt: skip

    def totals(self, periods: int, periods_a_year: int) -> Totals:
        stride = self.bins_a_year // periods_a_year
        lives, stopped = np.zeros((2, periods + 1, self._states))
        cash = np.zeros((self._flows, 2, periods * stride))
        return Totals(float(self.bins_a_year), stride, cash, lives, stopped, np.zeros(2))

    def path(self) -> Path:
        years = self.steps // self.bins_a_year + 2
        events = int((years * (2 * self.model.spec["frequency"] + 1) + 6).sum())
        size = self.steps + self._segments + len(self.rates.bands) + self.model.curve.size + events
        return Path(
            np.zeros(size, ENTRY), np.zeros((size, self._flows)),
            np.zeros((size + 1, self._states)), np.zeros((2, self._flows)),
        )  # fmt: skip

    def by_node(self) -> Array:
        return np.zeros((self.steps + 3, self._states))

    def markov(self) -> Markov:
        years = self.steps // self.bins_a_year + 2
        amount, worth = np.zeros((2, self._flows, years))
        return Markov(self.by_node(), amount, worth, np.zeros(years), np.ones(self._flows))

    def pullback(self) -> Pullback:
        cells, _, moves = self.rates.table.shape
        return Pullback(
            np.zeros(self._states), np.zeros((2, self._states)), np.zeros((2, moves)),
            np.zeros((cells, moves)), self.by_node(), np.zeros((4, self._states)),
        )  # fmt: skip

    def operators(self, step: float, width: int, used: bool = True) -> Operators:
        cells, bands, moves = self.rates.table.shape
        outputs = 2 * self._states + self._flows
        cells = cells * used + 1
        return Operators(
            step, self.settled(step), _aligned(cells, outputs, self.model.claims, width),
            np.zeros((cells, self._states, outputs)), self.model.reaches,
            np.zeros((bands + 1, self._states)), np.zeros(outputs), np.zeros(moves),
        )  # fmt: skip

    def grid(self) -> Grid:
        parts = self.steps + self._segments + 1
        return Grid(
            np.zeros(self.steps + 3, np.uint32), np.zeros(parts, np.uint32), np.zeros(parts)
        )

    def _claims(self, depth: int) -> Claims:
        nodes, claims = self.steps + 1, self.model.claims
        return Claims(
            _aligned(nodes, claims, depth + 1 + VECTOR), np.empty((nodes, 2, claims)),
            np.empty(nodes + depth + 1),
        )  # fmt: skip

    def _others(self) -> Others:
        lives, arrivals = np.zeros((2, self.steps + 1, 2, self._states))
        return Others(lives, arrivals, np.zeros((3, self._states)))

    def forward(self, discount: Array) -> Forward:
        """`discount` has the factors at each node, and their means over each step."""
        step, nodes, claims = 1 / self.bins_a_year, self.steps + 1, self.model.claims
        depth = self.depth(step)
        edges = np.zeros((len(self.rates.table), EDGE_SLOTS, 2 + claims))
        window = Window(_aligned(2, claims, depth + 1 + VECTOR), np.zeros(depth + 2), edges)
        ledger = Ledger(discount, np.zeros(nodes), np.zeros((3, nodes)), np.zeros(nodes))
        return Forward(
            self.operators(step, depth + 1), self.grid(), self._claims(depth),
            self._claims(depth), np.zeros(nodes), self._others(), window, ledger, self.by_node(),
            self.by_node(), np.zeros(len(self.terms), bool),
        )  # fmt: skip

    def seeds(self) -> Backward:
        step = 1 / self.bins_a_year
        depth = self.depth(step)
        return Backward(
            self.pullback(), self.operators(step, depth + 1), self._claims(depth),
            self._claims(depth), self._others(), self.by_node(), self.by_node(),
        )  # fmt: skip
