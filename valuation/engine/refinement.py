"""How rough each life's rates are, and so how fine a grid it needs."""

from __future__ import annotations

import numpy as np

from valuation.engine.cells import Lifelines
from valuation.engine.model import Model
from valuation.kernels.layout import ADVANCE, EPS, Array
from valuation.kernels.lifelines import CELL, ROUGHNESS, describe_cells, measure_roughness

_SHORT_BAND = 0.35
"""In years. A jump within a band much shorter than this counts only in proportion."""


def _dated(model: Model) -> Array:
    """The flows paid to those in a state on a date. A jump in a rate tells on them in full."""
    return np.asarray(model.spec[model.spec["kind"] >= ADVANCE])


def roughness(model: Model, lifelines: Lifelines, exact_path: bool) -> Array:
    """The `ROUGHNESS` of each life. An exact path needs only its speed."""
    table, varying = lifelines.rates.table, 0 if exact_path else model.claims
    cells, work = np.zeros(len(table), CELL), np.zeros((2, len(model.states)))
    describe_cells(
        table, model.source, model.target, model.claims, model.transient, varying, work, cells
    )
    memory = np.exp(-np.diff(lifelines.rates.bands) / _SHORT_BAND) * (not len(_dated(model)))
    found = np.zeros(len(lifelines.first_segment) - 1, ROUGHNESS)
    measure_roughness(
        lifelines.first_segment,
        lifelines.rates,
        model.claim_moves,
        cells,
        memory[: 0 if exact_path else None],
        found,
    )
    return found


def steps_a_month(model: Model, rough: Array, horizon: Array) -> Array:
    """More where rates are large or jump far, or few steps are left.

    Each bound holds one term of the error near 5e-5 of the value.
    """
    squares = [rough["active_jump"] / 0.12, rough["claim_drift"] / 0.12, rough["claim_jump"]]
    bounds = [np.sqrt(np.maximum.reduce([*squares, rough["recovery"] / 3]))]
    bounds += [rough["speed"] / 2, rough["cycling"] / 0.6, (12 / horizon) ** 0.6]
    if len(dated := _dated(model)):
        jump = np.maximum(rough["active_jump"], rough["claim_jump"])
        bounds += [np.sqrt(jump / 0.12), jump / 0.4]
    frequency = dated["frequency"][dated["on_claims"] > 0]
    if frequency.any():
        bounds.append(2 * rough["cycling"])
    if (frequency == 1).any():  # Few payments, whose errors do not average out.
        bounds.append(np.full(len(horizon), 4))
    needed = np.clip(np.maximum.reduce(bounds) - EPS, 1, 8)
    return np.asarray(2 ** np.ceil(np.log2(needed)), int)
