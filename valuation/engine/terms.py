"""Each policy's terms for each flow, as arrays. A term that all policies share stays one number."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from assumptions.errors import InputError, Problems
from valuation.cashflows import DAYS_A_YEAR, AtTime, CashFlow, PerPolicy, Pool, Steps
from valuation.engine.grouping import at, compact
from valuation.engine.model import Model
from valuation.kernels.layout import EPS, POOL, TERMS, Array
from valuation.portfolio import Portfolio

Columns = dict[str, Array]
DATES = ("anniversary", "start", "end")


@dataclass(frozen=True, eq=False)
class Terms:
    flows: list[Columns]
    """For each flow, the fields of `layout.TERMS` but for the horizon."""
    amounts: list[Array]
    anniversary: Array
    """The time of the first one, whether or not any flow depends on it."""
    steps: Array
    pool: Columns | None

    def records(self, rows: Array, horizon: Array) -> Array:
        """(rows, flows) of `layout.TERMS`, given the horizon of each of the rows."""
        records = np.zeros((len(rows), len(self.flows)), TERMS)
        records["horizon"] = horizon[:, None]
        for f, columns in enumerate(self.flows):
            for name, values in columns.items():
                records[name][:, f] = at(values, rows)
        return records

    def pool_records(self, rows: Array) -> Array:
        records = np.zeros(len(rows), POOL)
        for name, values in (self.pool or {}).items():
            records[name] = at(values, rows)
        return records


class _Reader:
    """Reads terms from the policies, gathering the rows that are wrong."""

    def __init__(self, portfolio: Portfolio) -> None:
        self.portfolio = portfolio
        self.problems = Problems(portfolio.frame, "policies")
        self.tables = [np.ones((1, 1))]
        since = compact(portfolio.policy_duration)
        self.issue = compact(np.maximum(-since, 0.0))
        self.anniversary = compact(np.maximum(np.floor(since), 0.0) + 1 - since)

    def term(
        self,
        value: PerPolicy,
        name: str,
        empty: float | None,
        valid: Callable[[Array], Array] = np.isfinite,
        needs: str = "a number",
    ) -> Array:
        if isinstance(value, float | int):
            values = np.asarray(float(value) if empty is None or value == value else empty)
        else:
            values = compact(self.portfolio.resolve(value, empty))
            if isinstance(value, str) and empty is None and valid is np.isfinite:
                return values  # The portfolio has made the same check.
        if (bad := ~valid(values)).any():
            if isinstance(value, float | int):
                raise InputError(f"{name} must be {needs}, not {value:g}")
            every = np.broadcast_to(values, len(self.portfolio))
            self.problems.add(
                np.broadcast_to(bad, len(every)),
                value if isinstance(value, str) else name,
                lambda i: f"must be {needs}, not {every[i]:g}",
            )
        return values

    def step_rows(self, steps: Steps | None) -> Array:
        """Each policy's row in the joined table; 0 where nothing is multiplied."""
        if steps is None:
            return np.asarray(0)
        table, row = np.atleast_2d(np.asarray(steps.table, float)), np.asarray(steps.row)
        if table.ndim != 2 or not table.size or not np.isfinite(table).all():
            raise InputError("Steps needs a table of numbers, by policy year")
        if (
            row.shape not in ((), (len(self.portfolio),))
            or row.min() < 0
            or row.max() >= len(table)
        ):
            raise InputError(f"Steps needs one row number below {len(table)} for each policy")
        rows = sum(map(len, self.tables)) + np.arange(len(table))
        self.tables.append(table)
        return compact(np.where((table == 1).all(axis=1), 0, rows)[row])

    def step_table(self) -> Array:
        width = max(table.shape[1] for table in self.tables)
        return np.vstack(
            [np.pad(t, ((0, 0), (0, width - t.shape[1])), "edge") for t in self.tables]
        )

    def elimination(self, days: PerPolicy) -> Array:
        return np.asarray(self.at_least_zero(days, "elimination_days", 0.0) / DAYS_A_YEAR)

    def at_least_zero(self, value: PerPolicy, name: str, empty: float) -> Array:
        finite = math.isfinite(empty)
        return self.term(
            value, name, empty, lambda x: (x >= 0) & (np.isfinite(x) | (not finite)), "at least 0"
        )


def _flow_terms(reader: _Reader, flow: CashFlow, on_claims: bool, duration: Array) -> Columns:
    issue = reader.issue
    columns = {
        "inflation": reader.term(
            flow.inflation, "inflation", 0.0, lambda x: (x > -1) & (x < 1),
            "a fraction between -1 and 1, such as 0.03 for 3%",
        ),
        "steps": reader.step_rows(flow.steps),
        "end": np.asarray(math.inf),
        "paid_from": np.asarray(0.0),
        "paid_to": np.asarray(math.inf),
        "onset_from": np.asarray(-math.inf),
        "onset_steps": np.asarray(0),
    }  # fmt: skip
    known = lambda x: ~np.isnan(x)  # noqa: E731
    if isinstance(flow, AtTime):
        time = reader.term(flow.time, "time", math.inf, known)
        columns["start"] = np.where(time < -EPS, math.inf, np.maximum(time, issue))
        dated = False
    else:
        columns["start"] = np.maximum(reader.term(flow.start, "start", 0.0, known), issue)
        columns["end"] = reader.term(flow.end, "end", math.inf, known)
        dated = flow.timing != "continuous"
        if on_claims:
            columns["paid_from"] = reader.elimination(flow.elimination_days)
            years = reader.at_least_zero(flow.benefit_years, "benefit_years", math.inf)
            columns["paid_to"] = columns["paid_from"] + years
            covered = reader.term(flow.onset_from, "onset_from", -math.inf, known)
            if (covered > -math.inf).any():
                columns["onset_from"] = np.where(covered > EPS - duration, covered, -math.inf)
            columns["onset_steps"] = reader.step_rows(flow.onset_steps)
    # Where anniversaries change nothing, policies that differ only in theirs can share work.
    columns["anniversary"] = reader.anniversary
    if not dated and (reader.anniversary != 1).any():
        matters = (columns["inflation"] != 0) | (columns["steps"] + columns["onset_steps"] > 0)
        columns["anniversary"] = (
            np.where(matters, reader.anniversary, 1.0) if matters.any() else np.asarray(1.0)
        )
    return {name: compact(values) for name, values in columns.items()}


def read_terms(
    model: Model,
    flows: Sequence[CashFlow],
    pool: Pool | None,
    portfolio: Portfolio,
    duration: Array,
) -> Terms:
    """`duration` is that of each policy's open claim, and 0 if it has none."""
    reader = _Reader(portfolio)
    columns = [
        _flow_terms(reader, flow, bool(spec["on_claims"]), duration)
        for flow, spec in zip(flows, model.spec, strict=True)
    ]
    amounts = [reader.term(flow.amount, f"amount of {flow.name}", None) for flow in flows]
    pooled = None
    if pool is not None:
        pooled = {
            "years": reader.at_least_zero(pool.years, "years in the pool", math.inf),
            "elimination": reader.elimination(pool.elimination_days),
            "utilisation": reader.at_least_zero(pool.utilisation, "utilisation", 1.0),
        }
    reader.problems.raise_any()
    return Terms(columns, amounts, reader.anniversary, reader.step_table(), pooled)
