"""The engine's two entry points: forward for a book, backward for reserves by state."""

from __future__ import annotations

import datetime as dt
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from assumptions import Basis, InputError, YieldCurve
from assumptions.errors import warn
from valuation.cashflows import AtTime, CashFlow, OnTransition, Pool, WhileIn
from valuation.engine.lives import read_lives
from valuation.engine.model import Model, build_model
from valuation.engine.request import Request, Sums
from valuation.engine.runner import Runner
from valuation.engine.sharing import Policies
from valuation.engine.terms import read_terms
from valuation.kernels.layout import EPS, Array
from valuation.portfolio import Portfolio

Period = Literal["annual", "monthly"]
MATERIAL_SHARE = 0.01
"""The share of lives still alive at `max_age` above which a valuation warns."""


@dataclass(frozen=True, eq=False)
class Valuation:
    """What `value` returns."""

    pv: pd.DataFrame
    """Expected present values: a row for each policy, a column for each name of a flow."""
    cashflows: xr.Dataset
    """Totals over the policies: `amount` and `present_value` by period and flow, `new_claims` by
    period, `lives` by time and state, and `ended` by time: those alive but no longer projected,
    being past `max_age` or having ended with their pool. A payment on the boundary of two periods
    belongs to the one it opens, unless it is in arrear."""
    alive_at_max_age: Array
    """For each policy, the probability of reaching `max_age` in a state that can be left."""
    gradient: pd.DataFrame | None = None
    """`from`, `to`, `age`, `gradient`: the derivative of the signed total with respect to the log
    of that rate over that year of attained age."""
    time_moments: tuple[float, float] | None = None
    """The sums of t x PV and of t^2 x PV over the payments of the signed total."""


def _prepare(
    basis: Basis,
    flows: CashFlow | Sequence[CashFlow],
    portfolio: Portfolio,
    curve: YieldCurve,
    max_age: float,
    claim_states: Iterable[str] | None,
    pool: Pool | None,
    period: Period,
    signs: Mapping[str, float] | None,
    steps_a_month: int | None,
) -> tuple[Runner, list[str]]:
    if period not in ("annual", "monthly"):
        raise InputError(f"the period must be 'annual' or 'monthly', not {period!r}")
    if steps_a_month is not None and steps_a_month not in range(1, 33):
        raise InputError(f"steps_a_month must be a whole number from 1 to 32, not {steps_a_month}")
    given = [flows] if isinstance(flows, WhileIn | OnTransition | AtTime) else list(flows)
    if not all(flow.name for flow in given):
        raise InputError("every cash flow needs a name")
    model, every = build_model(basis, given, curve, claim_states, pool, signs or {})
    lives = read_lives(model, portfolio, max_age)
    terms = read_terms(model, every, pool, portfolio, lives.duration)
    per_year = 12 if period == "monthly" else 1
    # Room for a sum that is paid at the end of the policy year in which max_age falls.
    periods = (math.ceil(max(lives.longest, 0.0)) + 2) * per_year
    request = Request(model, terms.steps, per_year, periods, math.ceil(max_age), signs is not None)
    return Runner(request, Policies(model, lives, terms), steps_a_month), [
        flow.name for flow in given
    ]


def _by_name(values: Array, names: list[str]) -> dict[str, Array]:
    totals: dict[str, Array] = {}
    for name, row in zip(names, values, strict=False):
        totals[name] = totals[name] + row if name in totals else row
    return totals


def _cashflows(runner: Runner, sums: Sums, names: list[str], past: Array) -> xr.Dataset:
    model, per_year = runner.request.model, runner.request.periods_a_year
    paid = np.flatnonzero(sums.cash[:, 0].any(axis=0))
    longest = math.ceil((runner.policies.lives.longest - EPS) * per_year)
    periods = max(longest, paid.max(initial=0) + 1)
    stopped = np.cumsum(sums.stopped, axis=0)
    stopped += np.bincount(runner.policies.lives.state[past], minlength=len(model.states))
    lives = (sums.lives + stopped * (1 - model.transient))[: periods + 1]
    ended = (stopped @ model.transient)[: periods + 1]
    if model.ends_policy:
        ended = len(past) - lives.sum(axis=1)
    cash = _by_name(sums.cash[:, :, :periods], names)
    both = np.reshape(list(cash.values()), (len(cash), 2, periods))
    time = np.arange(periods + 1) / per_year
    return xr.Dataset(
        {
            "amount": (("period", "flow"), both[:, 0].T),
            "present_value": (("period", "flow"), both[:, 1].T),
            "new_claims": ("period", sums.cash[-1, 0, :periods]),
            "lives": (("time", "state"), lives[:, _basis_order(model)]),
            "ended": ("time", ended),
        },
        {
            "period": np.arange(1, periods + 1),
            "start": ("period", time[:-1]),
            "end": ("period", time[1:]),
            "flow": list(cash),
            "time": time,
            "state": list(model.basis.states),
        },
    )


def _basis_order(model: Model) -> list[int]:
    return [model.states.index(state) for state in model.basis.states]


def _gradient(runner: Runner, sums: Sums) -> pd.DataFrame:
    model = runner.request.model
    ages = np.arange(
        min(int(runner.policies.lives.age_range[0] + EPS), runner.request.ages), runner.request.ages
    )
    moves = model.basis.transitions
    columns = [model.moves.index(move) for move in moves]
    return pd.DataFrame(
        {
            "from": np.repeat([move.source for move in moves], len(ages)),
            "to": np.repeat([move.target for move in moves], len(ages)),
            "age": np.tile(ages, len(moves)),
            "gradient": sums.gradient[ages][:, columns].T.ravel(),
        }
    )


def _warn_about_max_age(portfolio: Portfolio, past: Array, alive: Array, max_age: float) -> None:
    if past.any():
        first = portfolio.frame["policy_id"].iloc[int(past.argmax())]
        warn(
            f"{past.sum():,} of the policies, such as '{first}', are at or past max_age "
            f"{max_age:g}. They keep their rows, with values of 0."
        )
    if len(alive) and (share := alive.mean()) > MATERIAL_SHARE:
        warn(
            f"{share:.1%} of lives are still alive at max_age {max_age:g}, where the projection "
            f"stops. Their later years and cash flows are not counted."
        )


def value(
    basis: Basis,
    flows: CashFlow | Sequence[CashFlow],
    policies: Any,
    *,
    interest: float | YieldCurve,
    date: dt.date | str | None = None,
    max_age: float = 120.0,
    claim_states: Iterable[str] | None = None,
    pool: Pool | None = None,
    period: Period = "annual",
    gradient_of: Mapping[str, float] | None = None,
    steps_a_month: int | None = None,
    progress: Callable[[int], None] | None = None,
) -> Valuation:
    """The expected present value of each flow for each policy, and the book's cash flows.

    `policies` is a DataFrame, a mapping of columns or a `Portfolio`. `interest` is an annual
    effective rate or a curve. A claim is an unbroken stay in `claim_states`: by default those
    whose rates depend on duration, and those paid by a flow with terms by claim duration.
    `gradient_of` gives the weight of each flow in a total to differentiate, such as
    ``{"benefits": 1, "premiums": -1}``. `steps_a_month` overrides the automatic time step where
    claim duration matters. `progress` is told of each further number of policies valued.
    """
    portfolio = Portfolio.of(policies, date)
    runner, names = _prepare(
        basis, flows, portfolio, YieldCurve.of(interest), max_age, claim_states, pool, period,
        gradient_of, steps_a_month,
    )  # fmt: skip
    past = runner.policies.lives.age >= max_age - 2 * EPS
    rows = np.flatnonzero(~past) if past.any() else slice(None)
    values, sums = replace(runner, progress=progress).run(rows)
    if progress is not None and past.any():
        progress(int(past.sum()))
    alive = values[-1]
    _warn_about_max_age(portfolio, past, alive[rows], max_age)
    alive[past] = runner.request.model.transient[runner.policies.lives.state[past]]
    pv = pd.DataFrame(_by_name(values, names), index=portfolio.frame.index, copy=False)
    result = Valuation(pv, _cashflows(runner, sums, names, past), alive)
    if gradient_of is None:
        return result
    moments = (float(sums.moments[0]), float(sums.moments[1]))
    return replace(result, gradient=_gradient(runner, sums), time_moments=moments)


def reserves_by_state(
    basis: Basis,
    flows: CashFlow | Sequence[CashFlow],
    policies: Any,
    *,
    interest: float | YieldCurve,
    signs: Mapping[str, float] | None = None,
    date: dt.date | str | None = None,
    max_age: float = 120.0,
    claim_states: Iterable[str] | None = None,
    period: Period = "annual",
    durations: Sequence[float] | None = None,
    steps_a_month: int | None = None,
) -> xr.DataArray:
    """Thiele's equation: each policy's value at each future date, given its state then.

    The value is of the flows weighted by `signs` (1 for a flow not named), in money of that date,
    with payments due then in advance and without those in arrear; NaN past `max_age`. The
    dimensions are `policy_id`, `time` and `state`. A claim is taken to have just begun; with
    `durations`, there is a further dimension for how long it has lasted.
    """
    portfolio, curve = Portfolio.of(policies, date), YieldCurve.of(interest)
    given = [flows] if isinstance(flows, WhileIn | OnTransition | AtTime) else list(flows)
    signs = {**{flow.name: 1.0 for flow in given}, **(signs or {})}
    lasted = np.array([0.0] if durations is None else durations, float)
    if not (np.isfinite(lasted) & (lasted >= 0)).all():
        raise InputError("a claim duration must be a number of years, at least 0")
    runner, _ = _prepare(
        basis, given, portfolio, curve, max_age, claim_states, None, period, signs, steps_a_month
    )
    model, lives = runner.request.model, runner.policies.lives
    # The forward pass only sets the point about which a dated payment is linearised, and for
    # that the life must start off claim.
    off_claim = min(model.claims, len(model.states) - 1)
    lives = replace(lives, state=np.maximum(lives.state, off_claim), duration=0 * lives.duration)
    request = replace(runner.request, durations=lasted)
    runner = replace(runner, request=request, policies=replace(runner.policies, lives=lives))
    per_year = runner.request.periods_a_year
    time = np.arange(int((max(lives.longest, 0.0) + EPS) * per_year) + 1) / per_year
    values = np.full((len(portfolio), len(time), len(lasted), len(model.states)), np.nan)
    for row in np.flatnonzero(lives.age < max_age - 2 * EPS).tolist():
        if (own := runner.run_alone(row).by_state) is not None:
            values[row, : len(own)] = own / curve.discount(time[: len(own)])[:, None, None]
    reserves = xr.DataArray(
        values[..., _basis_order(model)],
        {
            "policy_id": portfolio.frame["policy_id"].to_numpy(),
            "time": time,
            "duration": lasted,
            "state": list(basis.states),
        },
        ("policy_id", "time", "duration", "state"),
        name="reserve",
    )
    return reserves.squeeze("duration", drop=True) if durations is None else reserves
