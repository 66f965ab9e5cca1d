"""What is asked of every task, and the totals that each gives back."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from valuation.engine.model import Model
from valuation.kernels.layout import Array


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
