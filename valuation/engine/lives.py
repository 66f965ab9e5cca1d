"""The policies as the basis sees them: state, risk class and clocks, all checked against it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from assumptions import Axis, Basis, InputError, Rate, TableRate, Transition
from assumptions.errors import Problems, listed, warn
from valuation.cashflows import DAYS_A_YEAR
from valuation.engine.grouping import at, compact, distinct
from valuation.engine.labels import numbered
from valuation.engine.model import Model
from valuation.kernels.layout import EPS, Array
from valuation.portfolio import Portfolio

OLDEST_AGE = 1000.0
"""The limit on `max_age`: enough to stand for no limit at all in a constant-rate model."""


@dataclass(frozen=True, eq=False)
class Lives:
    """One value a policy, but for `factors`, which has one for each risk class.

    `duration` and `policy_duration` are one number if that is every policy's.
    """

    age: Array
    state: Array
    duration: Array
    policy_duration: Array
    risk_class: Array
    factors: dict[str, Array]
    year: float
    max_age: float

    @cached_property
    def horizon(self) -> Array:
        return self.max_age - self.age

    @cached_property
    def age_range(self) -> tuple[float, float]:
        return float(self.age.min()), float(self.age.max())

    @property
    def longest(self) -> float:
        """The horizon of the youngest."""
        return self.max_age - self.age_range[0]


def _origin(basis: Basis) -> str:
    """Names the basis in a message, since the mistake may be there and not in the policies."""
    return f" in {basis.name or basis.source}" if basis.name or basis.source else ""


def _codes(
    problems: Problems, column: str, labels: tuple[str, ...], noun: str, basis: Basis
) -> Array:
    cells = problems.frame[column]
    codes = numbered(cells, labels)

    def cause(i: int) -> str:
        found = "is empty" if pd.isna(cells.iloc[i]) else f"unknown {noun} '{cells.iloc[i]}'"
        known = basis.states if noun == "state" else labels
        return f"{found}; the {noun}s are {listed(known)}{_origin(basis)}"

    problems.add(codes < 0, column, cause)
    return codes


def _risk_classes(
    model: Model, portfolio: Portfolio, problems: Problems
) -> tuple[Array, dict[str, Array]]:
    factors = model.basis.factors
    if missing := [name for name in factors if name not in portfolio.frame]:
        raise InputError(
            f"{problems.source}: no column {listed(repr(name) for name in missing)}, which the "
            f"rates depend on; the columns are {listed(portfolio.frame.columns)}. If it is not a "
            f"risk factor, remove it from the rates{_origin(model.basis)}"
        )
    columns: dict[str, Array] = {
        name: _codes(problems, name, levels, "level", model.basis)
        if levels
        else portfolio.column(name)
        for name, levels in factors.items()
    }
    if len(factors) == 1 and (levels := next(iter(factors.values()))):
        return next(iter(columns.values())), dict.fromkeys(factors, np.array(levels, object))
    risk_class, first = distinct(columns.values(), len(portfolio))
    return risk_class, {
        name: np.array(levels, object)[columns[name][first]] if levels else columns[name][first]
        for name, levels in factors.items()
    }


def _cells(axis: Axis, values: Array) -> Array:
    """Numbers that differ wherever the axis's cell does; whole years are quicker than a search."""
    return np.asarray(values.astype(int) if not (axis.knots % 1).any() else axis.cell(values))


def _plainly_covered(lives: Lives, model: Model) -> bool:
    """Whether tables have a rate for every class, at every age from the youngest to the oldest."""
    if not all(isinstance(rate, TableRate) for rate in model.basis.rates.values()):
        return False  # A function is asked only about the lives that there are.
    axis = model.basis.axes.get("age")
    low, high = np.add(lives.age_range, EPS)
    knots = np.zeros(0) if axis is None else axis.knots
    ages = np.append(low, knots[(knots > low) & (knots <= high)])
    classes = max(map(len, lives.factors.values()), default=1)
    if lives.policy_duration.ndim or lives.policy_duration or classes * len(ages) > len(lives.age):
        return False
    count = classes * len(ages)
    points = {name: np.repeat(values, len(ages)) for name, values in lives.factors.items()}
    points |= {name: np.full(count, EPS) for name in ("policy_duration", "projection_year")}
    points |= {"age": np.tile(ages, classes), "year": np.full(count, lives.year + EPS)}
    points |= {"duration": np.zeros(count)}
    return not any(np.isnan(rate(points)).any() for rate in model.basis.rates.values())


def _check_start(lives: Lives, model: Model, portfolio: Portfolio, problems: Problems) -> None:
    """Every rate must exist where each life starts."""
    if _plainly_covered(lives, model):
        return
    axes = model.basis.axes
    count, since_issue = len(lives.age), lives.policy_duration
    wait = np.maximum(-since_issue, 0.0) + EPS
    starts: dict[str, Array | float] = {
        "age": lives.age,
        "year": lives.year,
        "policy_duration": since_issue,
    }
    clocks = {name: np.asarray(start + wait) for name, start in starts.items()}
    cells = [_cells(axes[name], values) for name, values in clocks.items() if name in axes]
    valued = clocks["age"] < lives.max_age
    codes, first = distinct([lives.risk_class, compact(valued), *cells], count)
    clocks = {name: np.broadcast_to(values, count) for name, values in clocks.items()}
    points = {name: values[first] for name, values in clocks.items()}
    points |= {name: values[lives.risk_class[first]] for name, values in lives.factors.items()}
    points |= {"duration": np.zeros(len(first)), "projection_year": at(wait, first)}
    reported = ~valued[first]
    for move, rate in model.basis.rates.items():
        missing = np.isnan(rate(points)) & ~reported
        reported |= missing
        if missing.any():
            column = "age" if "age" in portfolio.frame else "birth_date"
            rates = f"the rates for {move}{_origin(model.basis)}"
            _report_missing(problems, missing[codes], column, rates, rate, clocks, portfolio)


def _report_missing(
    problems: Problems,
    rows: Array,
    column: str,
    rates: str,
    rate: Rate,
    clocks: dict[str, Array],
    portfolio: Portfolio,
) -> None:
    first = {name: axis.knots[0] for name, axis in rate.axes.items() if not axis.smooth}
    if "year" in first and (clocks["year"][rows] < first["year"]).any():
        raise InputError(
            f"the valuation date {portfolio.date} is before {first['year']:g}, "
            f"the first year of {rates}"
        )
    if first.get("duration", 0.0) > 0:
        raise InputError(f"{rates} start at duration {first['duration']:g}, not 0")

    def cause(i: int) -> str:
        age = portfolio.age[i]
        if age < first.get("age", -np.inf):
            return f"age {age:g} is below {first['age']:g}, the first age of {rates}"
        where = [f"{name} {values[i]:g}" for name, values in clocks.items() if name in rate.axes]
        where += [f"{name} '{portfolio.frame[name].iloc[i]}'" for name in rate.factors]
        return f"{rates} have no value at {listed(where)}"

    problems.add(rows, column, cause)


def _warn_beyond_data(lives: Lives, model: Model) -> None:
    if not any(rate.observed for rate in model.basis.rates.values()):
        return
    longest = lives.longest
    used = {
        "age": (lives.age_range[0], lives.max_age),
        "year": (lives.year, lives.year + longest),
        "duration": (0.0, float((lives.duration + lives.horizon).max())),
    }
    beyond: dict[str, list[Transition]] = {}
    for move, rate in model.basis.rates.items():
        for name, (low, high) in rate.observed.items():
            if name in used and (used[name][0] < low - EPS or used[name][1] > high + EPS):
                beyond.setdefault(f"{name} {low:g} to {high:g}", []).append(move)
    if beyond and longest > 0:
        spans = "; ".join(
            span if len(moves) == len(model.moves) else f"{span} for {listed(moves)}"
            for span, moves in beyond.items()
        )
        warn(
            f"The projection goes beyond the data behind the rates ({spans}). "
            f"The basis's notes state how they are extrapolated."
        )


def _starting_ages(model: Model, portfolio: Portfolio) -> Array:
    """On a birthday, years of 365.25 days can fall 18 hours short of the first age of a table."""
    axes = [rate.axes.get("age") for rate in model.basis.rates.values()]
    firsts = [axis.knots[0] for axis in axes if axis is not None and not axis.smooth]
    if not firsts or "birth_date" not in portfolio.frame:
        return portfolio.age
    short = (max(firsts) - portfolio.age) * DAYS_A_YEAR
    return np.where((short > 0) & (short < 0.8), max(firsts), portfolio.age)


def read_lives(model: Model, portfolio: Portfolio, max_age: float) -> Lives:
    if not 0 < max_age <= OLDEST_AGE:
        raise InputError(f"max_age must be above 0 and at most {OLDEST_AGE:g}, not {max_age:g}")
    if portfolio.year is None and "year" in model.basis.axes:
        raise InputError("the rates depend on the calendar year: give the valuation date")
    problems = Problems(portfolio.frame, "policies")
    state = _codes(problems, "state", model.states, "state", model.basis)
    risk_class, factors = _risk_classes(model, portfolio, problems)
    problems.raise_any()
    given = compact(portfolio.duration)
    duration = np.where(state < model.claims, given, 0.0) if given.any() else given
    lives = Lives(
        _starting_ages(model, portfolio), state, duration, compact(portfolio.policy_duration),
        risk_class, factors, portfolio.year or 0.0, float(max_age),
    )  # fmt: skip
    _check_start(lives, model, portfolio, problems)
    problems.raise_any()
    if model.claims and (stray := np.flatnonzero(duration != given)).size:
        warn(
            f"{problems.source}: column 'duration' is the length of an open claim, and is not used "
            f"for lives that are not in {listed(model.states[: model.claims])}, such as row "
            f"{portfolio.frame.index[stray[0]]}."
        )
    if "policy_duration" in model.basis.axes:
        issued = portfolio.frame.get("issue_date")
        if issued is None or issued.isna().any():
            warn(
                f"{problems.source}: the rates depend on the time since issue. Policies without an "
                f"issue_date are taken as issued on the valuation date."
            )
    _warn_beyond_data(lives, model)
    return lives
