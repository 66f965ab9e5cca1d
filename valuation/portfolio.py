"""Policies, checked once and ready to be valued on any basis."""

from __future__ import annotations

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from assumptions.errors import InputError, Problems
from assumptions.rates import Floats
from valuation._ids import hashed, repeated
from valuation.cashflows import DAYS_A_YEAR, PerPolicy


@dataclass(frozen=True, eq=False)
class Portfolio:
    """Policies at a valuation date. Build one with `Portfolio.of`.

    `frame` keeps every column and the index it came with, and always has `policy_id` and
    `state`. The arrays have one value a policy, in years: exact `age`, the `duration` of the open
    claim, and `policy_duration` since issue (whole on an anniversary, negative before issue, and
    0 without an `issue_date`).
    """

    frame: pd.DataFrame
    date: dt.date | None
    age: Floats
    duration: Floats
    policy_duration: Floats

    @classmethod
    def of(cls, policies: Any, date: dt.date | str | None = None) -> Portfolio:
        """Check a DataFrame of policies, or a mapping of columns (scalars are repeated)."""
        date = None if date is None else as_date(date)
        if isinstance(policies, Portfolio):
            return policies if date in (None, policies.date) else cls.of(policies.frame, date)
        if not isinstance(policies, pd.DataFrame):
            scalars = all(np.ndim(value) == 0 for value in policies.values())
            policies = pd.DataFrame(policies, index=[0] if scalars else None)
        frame = policies
        if "policy_id" not in frame and "source" not in frame.attrs:
            frame = frame.assign(policy_id=np.arange(1, len(frame) + 1).astype(str))
        problems = Problems(frame, "policies")
        problems.require("policy_id", "state")
        if frame.empty:
            raise InputError(f"{problems.source}: there are no policies")
        _check_ids(problems)
        age = _ages(problems, date)
        duration = _numbers(problems, "duration", 0.0)
        problems.add(duration < 0, "duration", lambda i: f"{duration[i]:g} is negative")
        problems.add(
            (duration > age) & (age >= 0),
            "duration",
            lambda i: f"{duration[i]:g} years is longer than the life's age",
        )
        policy_duration = _policy_durations(problems, date)
        problems.add(
            (policy_duration > age + 0.01) & (age >= 0), "issue_date", "is before the life was born"
        )
        problems.raise_any()
        return cls(frame, date, age, duration, policy_duration)

    def __len__(self) -> int:
        return len(self.frame)

    @property
    def year(self) -> float | None:
        """The valuation date as calendar time: 2026.0 on 1 January 2026."""
        if self.date is None:
            return None
        return self.date.year + (self.date.timetuple().tm_yday - 1) / DAYS_A_YEAR

    def take(self, rows: ArrayLike) -> Portfolio:
        """The policies at these positions, or where this mask is true."""
        rows = np.asarray(rows)
        arrays = {key: getattr(self, key)[rows] for key in ("age", "duration", "policy_duration")}
        return replace(self, frame=self.frame.iloc[rows], **arrays)

    def column(
        self, name: str, default: float | None = None, *, minimum: float = -np.inf
    ) -> Floats:
        """A numeric column. `default` fills empty cells or a missing column; None requires both."""
        problems = Problems(self.frame, "policies")
        values = _numbers(problems, name, default)
        problems.add(values < minimum, name, lambda i: f"{values[i]:g} is below {minimum:g}")
        problems.raise_any()
        return values

    def resolve(self, value: PerPolicy, empty: float | None = None) -> Floats:
        """A number, column name or array as one value a policy. `empty` stands for empty cells."""
        if isinstance(value, str):
            Problems(self.frame, "policies").require(value)
            return self.column(value, empty)
        values = np.asarray(value, float)
        if values.shape not in ((), (len(self),)):
            raise InputError(f"{values.size} values were given for {len(self)} policies")
        if empty is not None:
            values = np.where(np.isnan(values), empty, values)
        return np.broadcast_to(values, len(self))


def as_date(date: Any) -> dt.date:
    """A date, or its ISO spelling. A number or 01/04/2026 could mean several days."""
    if isinstance(date, dt.date | np.datetime64):
        day: dt.date = pd.Timestamp(date).date()
        return day
    try:
        return dt.date.fromisoformat(date)
    except (TypeError, ValueError):
        raise InputError(f"{date!r} is not a date such as '2026-01-31'") from None


def _check_ids(problems: Problems) -> None:
    ids = problems.frame["policy_id"]
    problems.add(ids.isna(), "policy_id", "is empty")
    if not isinstance(ids.array, pd.arrays.ArrowStringArray) or len(repeated(hashed(ids))):
        problems.add(
            ids.duplicated() & ids.notna(),
            "policy_id",
            lambda i: f"duplicate id '{ids.iloc[i]}', first on row {(ids == ids.iloc[i]).idxmax()}",
        )


def _numbers(problems: Problems, name: str, default: float | None) -> Floats:
    frame = problems.frame
    if name not in frame and default is not None:
        return np.full(len(frame), default)
    problems.require(name)
    cells = frame[name]
    values: Floats
    if cells.dtype != np.float64:
        values = pd.to_numeric(cells, errors="coerce").to_numpy(float, na_value=np.nan)
    elif np.isfinite(values := cells.to_numpy()).all():
        return values
    empty = cells.isna().to_numpy()
    allowed = np.isfinite(values) | empty | (values == default)
    problems.add(~allowed, name, lambda i: f"'{cells.iloc[i]}' is not a number")
    if default is None:
        problems.add(empty, name, "is empty")
        return values
    return np.where(empty, default, values)


def _dates(problems: Problems, name: str, date: dt.date | None) -> Any:
    """A column as days; NaT where empty."""
    cells = problems.frame[name]
    if date is None and cells.notna().any():
        raise InputError(f"{problems.source}: column '{name}' needs a valuation date")
    parsed = cells
    if not pd.api.types.is_datetime64_any_dtype(cells):
        parsed = pd.to_datetime(cells.astype("string"), format="ISO8601", errors="coerce")
    bad = parsed.isna() & cells.notna()
    problems.add(bad, name, lambda i: f"'{cells.iloc[i]}' is not a date such as 1950-04-03")
    return parsed.to_numpy().astype("datetime64[D]")


def _ages(problems: Problems, date: dt.date | None) -> Floats:
    frame = problems.frame
    if "birth_date" not in frame:
        if "age" not in frame:
            raise InputError(f"{problems.source}: needs a column 'age' or 'birth_date'")
        age = _numbers(problems, "age", None)
    else:
        given = _numbers(problems, "age", np.nan)
        days = np.datetime64(date, "D") - _dates(problems, "birth_date", date)
        born = days / np.timedelta64(1, "D") / DAYS_A_YEAR
        problems.add(born < 0, "birth_date", "is after the valuation date")
        problems.add(frame["birth_date"].isna() & np.isnan(given), "birth_date", "is empty")
        problems.add(
            np.abs(given - born) > 0.01,
            "age",
            lambda i: (
                f"{given[i]:g} contradicts birth_date, which gives the exact age "
                f"{born[i]:.3f}; keep one of the two"
            ),
        )
        age = np.where(np.isnan(given), np.maximum(born, 0), given)
    problems.add(age < 0, "age", lambda i: f"{age[i]:g} is negative")
    return age


def _policy_durations(problems: Problems, date: dt.date | None) -> Floats:
    """Years since issue, such that the next whole number falls on the next calendar anniversary.

    Counting 365.25-day years from issue would put an anniversary on the wrong side of a
    valuation date that coincides with it.
    """
    if "issue_date" not in problems.frame:
        return np.zeros(len(problems.frame))
    codes, issued = pd.factorize(_dates(problems, "issue_date", date))
    if date is None or not len(issued):
        return np.zeros(len(problems.frame))
    issued = np.asarray(issued, "datetime64[D]")
    today, month = np.datetime64(date, "D"), issued.astype("datetime64[M]")

    def anniversary(years: Any) -> Any:
        first = month + 12 * years
        last_day = (first + 1).astype("datetime64[D]") - 1
        return np.minimum(first.astype("datetime64[D]") + (issued - month), last_day)

    years = date.year - 1970 - issued.astype("datetime64[Y]").astype(int)
    years -= anniversary(years) > today
    to_next = (anniversary(years + 1) - today).astype(float) / DAYS_A_YEAR
    since = np.where(anniversary(years) == today, years, years + 1 - to_next)
    since = np.where(issued > today, (today - issued).astype(float) / DAYS_A_YEAR, since)
    result: Floats = np.append(since, 0.0)[codes]
    return result
