"""The work arrays that the kernels are handed, sized for one task."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.model import Model
from valuation.kernels.claims import Backward, Forward
from valuation.kernels.cohorts import Claims, Runs
from valuation.kernels.exponential import TERMS_AT_MOST
from valuation.kernels.grid import Grid
from valuation.kernels.lanes import LANES, LIVES
from valuation.kernels.layout import (
    ADVANCE,
    ENTRY,
    EPS,
    RATE,
    Array,
    Book,
    Chain,
    Flows,
    Path,
    Pullback,
    Rates,
    Totals,
)
from valuation.kernels.ledger import Ledger
from valuation.kernels.markov import Markov
from valuation.kernels.operators import Operators
from valuation.kernels.renewal import Others, Renewal
from valuation.kernels.renewal_backward import Worth
from valuation.kernels.streams import KNOWN_EDGES, Streams
from valuation.kernels.timeline import LONGEST_EPOCH, Mixed, Timeline
from valuation.kernels.windows import EDGE, SLOT, Slots

_MOST_SLOTS = 32
_CACHE_LINE = 8


def aligned(*shape: int) -> Array:
    """Zeros that begin on a cache line."""
    room = np.zeros(math.prod(shape) + _CACHE_LINE)
    return room[-room.ctypes.data // 8 % _CACHE_LINE :][: math.prod(shape)].reshape(shape)


def _lanes(*shape: int) -> Array:
    return aligned(*shape, LIVES)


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
        return max(self.settled(step), int(edges[edges < reach].max(initial=0.0)) + 3)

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
        size = self.steps + self._segments + len(self.rates.bands) + self.model.curve.size + events
        each, (cells, bands, _) = () if lives is None else (lives,), self.rates.table.shape
        return Path(
            np.zeros((*each, size), ENTRY), np.zeros((*each, size, self._flows)),
            np.zeros((*each, size + 1, self._states)), np.zeros((2, self._flows)), paid,
            np.zeros((cells * len(each), bands, 1 + self.model.claims, 3, self._states)),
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

    def _operators(self, step: float, durations: Array, used: bool = True) -> Operators:
        cells, bands, moves = self.rates.table.shape
        cells, outputs = cells * used + 1, 2 * self._states + self._flows
        return Operators(
            step, self.settled(step), durations,
            aligned(cells, outputs, self.model.claims, len(durations)),
            np.zeros((cells, self._states, outputs)), self.model.reaches,
            np.zeros((bands + 1, self._states)), np.zeros(outputs), np.zeros(moves),
        )  # fmt: skip

    def operators(self, step: float, width: int, used: bool = True) -> Operators:
        """With a column for each of the first `width` steps of duration."""
        return self._operators(step, np.arange(width), used)

    def grid(self) -> Grid:
        parts = self.steps + self._segments + 1
        return Grid(
            np.zeros(self.steps + 3, np.uint32), np.zeros(parts, np.uint32), np.zeros(parts)
        )

    @cached_property
    def columns(self) -> Array:
        """The steps of duration that do not lie in one band with the step before."""
        step, bands = 1 / self.bins_a_year, self.rates.bands
        steps = np.arange(self.settled(step) + 1)
        ends = bands[np.searchsorted(bands, np.maximum(steps - 1, 0) * step + EPS)]
        return np.flatnonzero((steps == 0) | (ends <= (steps + 1) * step - EPS))

    @cached_property
    def _durations(self) -> int:
        return self.depth(1 / self.bins_a_year) + 2

    @cached_property
    def _slots(self) -> int:
        lives = self.book.lives
        return min(int((lives["last_stream"] - lives["first_stream"]).max()), _MOST_SLOTS)

    def _mixed(self) -> Mixed:
        model, states = self.model, self._states
        n, reached, kinds = model.claims, model.reaches.any(axis=0), model.spec["kind"]
        timed = (np.arange(states) >= n) & (np.arange(states) < model.timed)
        paid = (model.spec["on_claims"] > 0) | (kinds >= ADVANCE)
        by_claims = np.concatenate([reached, reached & timed, paid])[:, None, None]
        means = np.concatenate([np.zeros(states, bool), np.ones(states, bool), kinds == RATE])
        claim, other = _lanes(len(means), n, len(self.columns)), _lanes(states, len(means))

        def elements(table: Array, used: Array, mean: Array) -> tuple[Array, Array]:
            used = np.broadcast_to(used, table.shape[:-1])
            ends, means = (np.flatnonzero(used & kind).astype(np.uint32) for kind in (~mean, mean))
            return ends, means

        return Mixed(
            claim, other, _lanes(states, states), elements(claim, by_claims, means[:, None, None]),
            elements(other, timed[:, None], means), reached,
        )  # fmt: skip

    def _runs(self) -> Runs:
        size, n = self._durations, self.model.claims
        start, column, index = np.zeros((3, size + 1), np.int64)
        return Runs(
            start, column, index, _lanes(size, n), _lanes(size, n), _lanes(n, len(self.columns))
        )

    def _claims(self, saved: bool, in_place: bool) -> Claims:
        nodes, n, size = self.steps + 2, self.model.claims, self._durations
        return Claims(
            _lanes(1 if in_place else 2, n, size), _lanes(nodes * saved, n, size), _lanes(nodes, 2, n),
            _lanes(size + nodes), _lanes(self._slots, nodes),
        )  # fmt: skip

    def _others(self) -> Others:
        nodes, states = self.steps + 2, self._states
        return Others(
            _lanes(nodes, 2, states), _lanes(nodes, 2, states), _lanes(nodes, self.model.claims),
            _lanes(3, states),
        )  # fmt: skip

    def _renewal(self, pooled: bool) -> Renewal:
        nodes, n, size, slots = self.steps + 2, self.model.claims, self._durations, self._slots
        parts, edges = LIVES * (nodes + self._segments), 2 * LIVES * slots
        first_step, first_part = np.zeros((2, nodes + 1), np.int64)
        lives = self.book.lives
        layers = (
            self.book.streams["layer"].any()
            or (lives["last_stream"] - lives["first_stream"] > slots).any()
        )
        segment, following, leader = np.zeros((3, LIVES), np.int64)
        return Renewal(
            self._operators(1 / self.bins_a_year, self.columns),
            Timeline(first_step, first_part, np.zeros(parts, np.int64), _lanes(parts, 2), segment),
            self._mixed(), self._runs(),
            Slots(
                np.zeros(slots, SLOT), np.zeros((slots, LIVES), np.int64), _lanes(slots, size, 5),
                np.zeros(edges, EDGE), _lanes(edges), following, leader,
            ),
            Streams(
                _lanes(slots, size, n), _lanes(slots, size, n), _lanes(slots, self._states),
                np.zeros((KNOWN_EDGES, 3 + n)),
            ),
            self._claims(self.backward, n <= 2), self._claims(self.backward, n <= 2), _lanes(nodes),
            self._others(), np.zeros(nodes, bool), _lanes(nodes, self._states),
            -1 if self.backward or pooled or layers else 1,
        )  # fmt: skip

    def _ledger(self) -> Ledger:
        """The mean discount factor over a step is by Simpson's rule."""
        nodes, curve = self.steps + self.bins_a_year + 4, self.model.curve
        time = np.arange(2 * nodes + 1) / (2 * self.bins_a_year)
        starts, forces, accumulated = curve[:, np.searchsorted(curve[0], time, "right") - 1]
        factor = np.exp(-accumulated - forces * (time - starts))
        mean = (factor[:-2:2] + 4 * factor[1::2] + factor[2::2]) / 6
        discount, reach = np.array([factor[:-2:2], mean, np.ones(nodes)]), np.zeros(LIVES, np.int64)
        return Ledger(discount, _lanes(nodes), _lanes(2, nodes), reach, _lanes(2, nodes))

    def forward(self, flows: Flows) -> Forward:
        unpooled = (flows.spec["on_claims"] > 0) & (flows.spec["pooled"] == 0)
        steps, head, entries = np.zeros((3, LIVES), np.int64)
        return Forward(
            self._renewal(bool(flows.spec["pooled"].any())), steps, head, entries, self.path(unpooled, LIVES),
            np.zeros((LIVES, self.steps + 3, self._states)), self._ledger(), self.by_node(),
            np.zeros((2, self._flows)),
        )  # fmt: skip

    def seeds(self, by_state: bool) -> Backward:
        worth = Worth(
            self._operators(1 / self.bins_a_year, self.columns), self._mixed(), self._runs(),
            self._claims(False, False), self._claims(False, False), self._others(),
            _lanes(LONGEST_EPOCH, self.model.claims, self._durations),
        )  # fmt: skip
        return Backward(self.pullback(), worth, self.by_node()[: None if by_state else 0])
