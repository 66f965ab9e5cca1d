"""The work arrays that the kernels are handed, sized for one task."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.model import Model
from valuation.kernels.exponential import TERMS_AT_MOST
from valuation.kernels.grid import Grid
from valuation.kernels.lanes import LANES
from valuation.kernels.layout import ENTRY, EPS, Array, Book, Chain, Path, Pullback, Rates, Totals
from valuation.kernels.markov import Markov
from valuation.kernels.memo import INTERVAL, Memo
from valuation.kernels.operators import Operators

_CACHE_LINE = 8
_MOST_INTERVALS = 1 << 13
_MOST_REMEMBERED = 500_000


def aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line."""
    room = np.zeros(math.prod(shape) + _CACHE_LINE)
    return room[-room.ctypes.data // 8 % _CACHE_LINE :][: math.prod(shape)].reshape(shape)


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
    def segments(self) -> int:
        return int((self.book.lives["last_segment"] - self.book.lives["first_segment"]).max())

    def settled(self, step: float) -> int:
        return max(2, math.ceil(float(self.rates.bands[-2] - EPS) / step))

    def chain(self) -> Chain:
        model, states = self.model, self._states
        padded = (states - 1 | LANES - 1) + 1
        return Chain(
            model.source, model.target, model.claims, model.timed, model.claim_moves,
            aligned(states, padded), aligned(TERMS_AT_MOST + 6, padded),
            np.zeros(TERMS_AT_MOST + 8),
            np.zeros((4, states, states)), np.zeros((3, states)),
        )  # fmt: skip

    def totals(self, periods: int, periods_a_year: int) -> Totals:
        stride = self.bins_a_year // periods_a_year
        lives, stopped = np.zeros((2, periods + 1, self._states))
        cash = np.zeros((self._flows, 2, periods * stride))
        return Totals(float(self.bins_a_year), stride, cash, lives, stopped, np.zeros(2))

    def path(self, paid: Array, lives: int | None = None) -> Path:
        """For the flows that are `paid`. With `lives`, there is one for each open claim."""
        years = self.steps // self.bins_a_year + 2
        events = int((years * (2 * self.model.spec["frequency"] + 1) + 6).sum())
        size = self.steps + self.segments + len(self.rates.bands) + self.model.curve.size + events
        each, (cells, bands, _) = () if lives is None else (lives,), self.rates.table.shape
        return Path(
            np.zeros((*each, size), ENTRY), np.zeros((*each, size, self._flows)),
            np.zeros((*each, size + 1, self._states)), np.zeros((2, self._flows)), paid,
            np.zeros((cells * len(each), bands, 1 + self.model.claims, 3, self._states)),
        )  # fmt: skip

    def by_node(self) -> Array:
        return np.zeros((self.steps + 3, self._states))

    def markov(self, path: Path) -> Markov:
        years = self.steps // self.bins_a_year + 2
        amount, worth = np.zeros((2, self._flows, years))
        return Markov(
            self.by_node(), amount, worth, np.zeros(years), np.zeros(path.level.shape, np.uint32),
            np.zeros_like(path.level), np.ones(self._flows), self._memo(),
        )  # fmt: skip

    def _memo(self) -> Memo:
        slots = min(_MOST_INTERVALS, 4 << (len(self.book.lives) * self.steps).bit_length())
        if len(self.rates.table) > 12 * self.book.lives["horizon"].sum():
            slots = 0  # As with smooth rates, whose every half-step is a cell of its own.
        shape = self._states, (self._states + 2 * self._flows - 1 | LANES - 1) + 1
        capacity = max(1, min(slots // 2, _MOST_REMEMBERED // math.prod(shape)))
        return Memo(
            np.zeros(slots, INTERVAL), aligned(capacity, *shape), np.zeros(2, np.int64),
            aligned(shape[1]), np.zeros(self._states),
        )  # fmt: skip

    def pullback(self) -> Pullback:
        cells, _, moves = self.rates.table.shape
        return Pullback(
            np.zeros(self._states), np.zeros((2, self._states)), np.zeros((2, moves)),
            np.zeros((cells, moves)), self.by_node(), np.zeros((4, self._states)),
        )  # fmt: skip

    def operators(self, step: float, durations: Array) -> Operators:
        """With a column for each of `durations`, in steps."""
        (cells, bands, moves), outputs = self.rates.table.shape, 2 * self._states + self._flows
        return Operators(
            step, self.settled(step), durations,
            aligned(cells, outputs, self.model.claims, len(durations)),
            np.zeros((cells, self._states, outputs)), self.model.reaches,
            np.zeros((bands + 1, self._states)), np.zeros(outputs), np.zeros(moves),
        )  # fmt: skip

    def grid(self) -> Grid:
        parts = self.steps + self.segments + 1
        return Grid(
            np.zeros(self.steps + 3, np.uint32), np.zeros(parts, np.uint32), np.zeros(parts)
        )
