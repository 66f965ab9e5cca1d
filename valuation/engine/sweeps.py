"""The work arrays for lives that need the duration of claims, sized for one task."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.engine.workspace import Workspace, aligned
from valuation.kernels.claims import Backward, Forward
from valuation.kernels.cohorts import Claims, Runs
from valuation.kernels.lanes import LIVES
from valuation.kernels.layout import ADVANCE, EPS, RATE, Array, Flows
from valuation.kernels.ledger import Ledger
from valuation.kernels.renewal import Others, Renewal
from valuation.kernels.renewal_backward import Worth
from valuation.kernels.streams import KNOWN_EDGES, Streams
from valuation.kernels.timeline import LONGEST_EPOCH, Mixed, Timeline
from valuation.kernels.windows import EDGE, SLOT, Slots

_MOST_SLOTS = 32


def _lanes(*shape: int) -> Array:
    return aligned(*shape, LIVES)


def _integers(*shape: int) -> Array:
    return np.zeros(shape, np.int64)


def columns(bands: Array, step: float) -> Array:
    """The steps of duration that do not lie in one band with the step before."""
    steps = np.arange(int(bands[-2] / step) + 2)
    ends = bands[np.searchsorted(bands, np.maximum(steps - 1, 0) * step + EPS)]
    return np.flatnonzero((steps == 0) | (ends <= (steps + 1) * step - EPS))


@dataclass(frozen=True, eq=False)
class Sweeps:
    space: Workspace
    flows: Flows

    @property
    def _claim_states(self) -> int:
        return self.space.model.claims

    @property
    def _states(self) -> int:
        return len(self.space.model.states)

    @property
    def _nodes(self) -> int:
        return self.space.steps + 2

    @property
    def _step(self) -> float:
        return 1 / self.space.bins_a_year

    @cached_property
    def _columns(self) -> Array:
        return columns(self.space.rates.bands, self._step)

    @cached_property
    def _durations(self) -> int:
        """Room for every cohort that is told apart, and one more."""
        terms = self.space.terms
        edges = np.append(terms["paid_from"], terms["paid_to"]) / self._step
        longest = int(edges[edges < self._nodes].max(initial=0.0))
        return max(self.space.settled(self._step), longest + 3) + 2

    @cached_property
    def _slots_needed(self) -> int:
        """For one sweep to read every stream, whichever lives are side by side."""
        book = self.space.book
        before = np.zeros((len(book.streams) + 1, len(self.flows.spec)), int)
        before[1:] = np.cumsum(book.streams["flow"][:, None] == np.arange(before.shape[1]), axis=0)
        own = before[book.lives["last_stream"]] - before[book.lives["first_stream"]]
        return int(own.max(axis=0).sum())

    @property
    def _slots(self) -> int:
        return min(self._slots_needed, _MOST_SLOTS)

    def _mixed(self) -> Mixed:
        model, states, spec = self.space.model, self._states, self.flows.spec
        reached = np.asarray(model.reaches.any(axis=0))
        timed = (np.arange(states) >= model.claims) & (np.arange(states) < model.timed)
        paid = (spec["on_claims"] > 0) | (spec["kind"] >= ADVANCE)
        by_claims = np.concatenate([reached, reached & timed, paid])[:, None, None]
        means = np.concatenate([np.arange(2 * states) >= states, spec["kind"] == RATE])
        claim = _lanes(len(means), model.claims, len(self._columns))
        other = _lanes(states, len(means))

        def elements(table: Array, used: Array, mean: Array) -> tuple[Array, Array]:
            used = np.broadcast_to(used, table.shape[:-1])
            ends, means = (np.flatnonzero(used & kind).astype(np.uint32) for kind in (~mean, mean))
            return ends, means

        return Mixed(
            claim, other, _lanes(states, states), elements(claim, by_claims, means[:, None, None]),
            elements(other, timed[:, None], means), reached,
        )  # fmt: skip

    def _runs(self) -> Runs:
        size, n = self._durations, self._claim_states
        start, column, run_of = _integers(3, size + 1)
        held = _lanes(n, len(self._columns))
        return Runs(start, column, run_of, _lanes(size, n), _lanes(size, n), held)

    def _claims(self, turns: int, epochs: int) -> Claims:
        nodes, n, size = self._nodes, self._claim_states, self._durations
        return Claims(
            _lanes(turns, n, size), _lanes(epochs, n, size), _lanes(nodes, 2, n),
            _lanes(size + nodes), _lanes(self._slots, nodes),
        )  # fmt: skip

    def _others(self) -> Others:
        lives, arrivals = (_lanes(self._nodes, 2, self._states) for _ in range(2))
        tail = _lanes(self._nodes, self._claim_states)
        return Others(lives, arrivals, tail, _lanes(3, self._states))

    def _renewal(self) -> Renewal:
        space, nodes, n = self.space, self._nodes, self._claim_states
        size, slots, edges = self._durations, self._slots, 2 * LIVES * self._slots
        epochs = min(nodes, nodes // LONGEST_EPOCH + 2 * LIVES * space.segments + 2)
        parts = LIVES * (epochs + space.segments)
        first_step, first_part = _integers(2, epochs + 1)
        segment, following, leader = _integers(3, LIVES)
        layers = bool(space.book.streams["layer"].any() or self._slots_needed > slots)
        turns, saved = 1 if n <= 2 else 2, epochs * space.backward
        return Renewal(
            space.operators(self._step, self._columns),
            Timeline(first_step, first_part, _integers(parts), _lanes(parts, 2), segment),
            self._mixed(), self._runs(),
            Slots(
                np.zeros(slots, SLOT), _integers(slots, LIVES), _lanes(slots, size, 5),
                np.zeros(edges, EDGE), _lanes(edges), following, leader,
            ),
            Streams(
                _lanes(slots, size, n), _lanes(slots, size, n), _lanes(slots, self._states),
                np.zeros((KNOWN_EDGES, 3 + n)),
            ),
            self._claims(turns, saved), self._claims(turns, saved * layers), _lanes(nodes),
            self._others(), np.zeros(nodes, bool), _lanes(nodes, self._states),
            -1 if space.backward or layers or self.flows.spec["pooled"].any() else 1,
        )  # fmt: skip

    def _ledger(self) -> Ledger:
        """The mean discount factor over a step is by Simpson's rule."""
        nodes, curve = self._nodes + self.space.bins_a_year + 2, self.flows.curve
        time = np.arange(2 * nodes + 1) / (2 * self.space.bins_a_year)
        starts, forces, accumulated = curve[:, np.searchsorted(curve[0], time, "right") - 1]
        factor = np.exp(-accumulated - forces * (time - starts))
        mean = (factor[:-2:2] + 4 * factor[1::2] + factor[2::2]) / 6
        discount = np.array([factor[:-2:2], mean, np.ones(nodes)])
        return Ledger(discount, _lanes(nodes), _lanes(2, nodes), _integers(LIVES), _lanes(2, nodes))

    def forward(self) -> Forward:
        space, spec = self.space, self.flows.spec
        paths = space.path((spec["on_claims"] > 0) & (spec["pooled"] == 0), LIVES)
        steps, head, entries = _integers(3, LIVES)
        return Forward(
            self._renewal(), steps, head, entries, paths,
            np.zeros((LIVES, self._nodes + 1, self._states)), self._ledger(), space.by_node(),
            np.zeros((2, len(spec))),
        )  # fmt: skip

    def backward(self, by_state: bool) -> Backward:
        worth = Worth(
            self.space.operators(self._step, self._columns), self._mixed(), self._runs(),
            self._claims(2, 0), self._claims(2, 0), self._others(),
            _lanes(LONGEST_EPOCH, self._claim_states, self._durations),
        )  # fmt: skip
        closing = self.space.by_node()[: None if by_state else 0]
        return Backward(self.space.pullback(), worth, closing)
