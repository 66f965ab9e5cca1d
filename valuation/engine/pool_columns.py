"""A column of a pool's table, made from the outputs of step operators, and the reverse.

A column has, for each claim state at the start: the share in each claim state at the end, the mean
share in each, and its own mean times its tilt; then for each exit, the lives that are put at the
start, those put two thirds through, and their sum times the tilt.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from valuation.kernels.layout import Array

_NOTHING = 1e-100


@dataclass(frozen=True)
class Columns:
    """Turns outputs of `Operators`, as (..., claim states, outputs), into entries."""

    claims: int
    states: int
    outputs: int
    exits: int

    @cached_property
    def linear(self) -> Array:
        """(outputs, entries), before any is multiplied by the tilt; the own mean is left out."""
        n, states = self.claims, self.states
        matrix = np.zeros((self.outputs, 2 * n + 1 + 3 * self.exits))
        matrix[:n, :n] = matrix[states : states + n, n : 2 * n] = np.eye(n)
        for i, s in enumerate(range(n, n + self.exits)):
            entries = matrix[:, 2 * n + 1 + 3 * i :][:, :3]
            if s < states:
                entries[s], entries[states + s] = [-0.5, 1.5, 1], [1.5, -1.5, 0]
            else:
                entries[states + s] = [1, 0, 1]
        return matrix

    @property
    def _tilted(self) -> slice:
        return slice(2 * self.claims, None, 3)

    def _untilted(self, outputs: Array, start: Array | float) -> tuple[Array, Array]:
        """The entries, and the mean share of those in the state at the `start` who still are."""
        own = np.arange(self.claims)
        entries = np.tensordot(outputs, self.linear, 1)
        entries[..., own, 2 * self.claims] = mean = outputs[..., own, self.states + own]
        return entries, mean / np.maximum(start, _NOTHING)

    def entries(self, outputs: Array, start: Array | float = 1.0) -> Array:
        """The first share x of a piece has x + tilt x (1 - x) of its time on claim.

        This tilt fits a constant rate of exit to second order, and keeps that share below 1.
        """
        entries, staying = self._untilted(outputs, start)
        entries[..., self._tilted] *= np.clip(2 * (1 - staying) / (1 + staying), -1, 1)[..., None]
        return entries

    def pull(
        self, slopes: Array, outputs: Array, start: Array | float = 1.0
    ) -> tuple[Array, Array]:
        """From derivatives by `entries` to those by its two arguments."""
        entries, staying = self._untilted(outputs, start)
        own, tilt = np.arange(self.claims), 2 * (1 - staying) / (1 + staying)
        by_tilt = (slopes[..., self._tilted] * entries[..., self._tilted]).sum(axis=-1)
        by_mean = -4 * by_tilt * (abs(tilt) < 1) / (1 + staying) ** 2 / np.maximum(start, _NOTHING)
        slopes = slopes.copy()
        slopes[..., self._tilted] *= np.clip(tilt, -1, 1)[..., None]
        found = np.tensordot(slopes, self.linear.T, 1)
        found[..., own, self.states + own] += slopes[..., own, 2 * self.claims] + by_mean
        return found, -by_mean * staying

    def remainder(self, cut: float) -> tuple[Array, Array]:
        """The outputs of a step after the share `cut` of it are whole @ first + before @ second."""
        n, states = self.claims, self.states
        first, second = np.eye(self.outputs), -np.eye(self.outputs)
        claims, means = np.arange(n), np.arange(states, 2 * states)
        first[means, means], second[means, means] = 1 / (1 - cut), -cut / (1 - cut)
        second[claims, claims], second[means[n:] - states, means[n:]] = 0, -1
        return first, second
