"""A product and its policies, made ready for the engine."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd

from assumptions.basis import Basis
from assumptions.curves import YieldCurve
from assumptions.errors import ValuationWarning, warn
from valuation.cashflows import CashFlow, Pool
from valuation.portfolio import Portfolio
from valuation.product.contracts import Contracts, read_contracts
from valuation.product.flows import GROUPS, Run, accelerated_runs, all_flows, pool_of
from valuation.product.schedules import Schedules
from valuation.product.states import States, product_states
from valuation.product.terms import Product

if TYPE_CHECKING:
    from valuation.engine import Valuation

STATUSES = ("active", "on claim", "not yet in force", "past max_age", "terminated")
Period = Literal["annual", "monthly"]
Progress = Callable[[int], Any] | None


@dataclass(frozen=True, eq=False)
class Compiled:
    """The arguments of `valuation.engine.value` for one product; `value` makes the call.

    `basis` may have more states than the one `given`, and ``states.origin`` maps each to the state
    it copies. `further` holds the extra runs that an accelerated death benefit needs.
    """

    given: Basis
    states: States
    schedules: Schedules
    flows: tuple[CashFlow, ...]
    pool: Pool | None
    further: tuple[Run, ...]

    @property
    def basis(self) -> Basis:
        return self.states.basis

    @property
    def portfolio(self) -> Portfolio:
        return self.states.portfolio

    @property
    def terms(self) -> Contracts:
        return self.schedules.terms

    @property
    def signs(self) -> dict[str, float]:
        """The sign of each flow in the reserve, as `gradient_of` takes it."""
        return {flow.name: -1.0 if flow.name == "premiums" else 1.0 for flow in self.flows}

    def value(
        self,
        interest: float | YieldCurve,
        *,
        period: Period = "annual",
        gradient_of: Mapping[str, float] | None = None,
        progress: Progress = None,
    ) -> Valuation:
        """The engine's result for the whole product."""
        from valuation.engine import value

        def run(flows: Iterable[CashFlow], pool: Pool | None, progress: Progress) -> Valuation:
            names = {flow.name for flow in flows}
            signs = gradient_of and {k: v for k, v in gradient_of.items() if k in names}
            if pool is not None:
                pool = replace(pool, limits=[name for name in pool.limits if name in names])
            return value(
                self.basis,
                list(flows),
                self.portfolio,
                interest=interest,
                max_age=self.schedules.max_age,
                claim_states=self.states.claim,
                pool=pool,
                period=period,
                gradient_of=signs or None,
                progress=progress,
            )

        result = run(self.flows, self.pool, progress)
        for flows, pool in self.further:
            with repeated_run():
                result = _plus(result, run(flows, pool, None))
        return result

    def status(self) -> pd.Categorical:
        """Each policy's entry among `STATUSES`."""
        portfolio, terms = self.portfolio, self.terms
        spent = terms.product.pool_ends_policy and terms["benefit_used"] >= terms["benefit_years"]
        flags = [
            ~terms.in_states(self.states.in_force) | spent,
            portfolio.age >= self.schedules.max_age,
            portfolio.policy_duration < 0,
            terms.in_states(self.states.claim),
        ]
        return pd.Categorical.from_codes(np.select(flags, [4, 3, 2, 1], 0), STATUSES)


def compile_product(
    basis: Basis,
    product: Product,
    portfolio: Portfolio,
    *,
    max_age: float = 120.0,
    pricing: bool = False,
) -> Compiled:
    """Translate a product into flows and a basis. When `pricing`, every premium is 1.

    Shock a basis before compiling it, so that paid-up copies of its states are shocked too.
    """
    return compile_contracts(basis, read_contracts(product, portfolio, pricing=pricing), max_age)


def compile_contracts(basis: Basis, terms: Contracts, max_age: float) -> Compiled:
    """As `compile_product`, from terms already read."""
    schedules = Schedules(terms, max_age)
    states = product_states(basis, terms, schedules.paying_years)
    if terms.has("waiting_days") and terms.in_states(states.claim)[terms.began_while_waiting].any():
        warn("some open claims began before the end of waiting_days, and are paid nothing")
    flows, further = all_flows(states, schedules), accelerated_runs(states, schedules)
    return Compiled(basis, states, schedules, tuple(flows), pool_of(states, terms), tuple(further))


@contextmanager
def repeated_run() -> Iterator[None]:
    """Leave out the warnings of a run that only repeats part of one which has given its own."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ValuationWarning)
        yield


def by_flow(cashflows: Any, name: str) -> pd.DataFrame:
    """The engine's "amount" or "present_value", with a row a period and a column a flow."""
    values = cashflows[name].transpose("period", "flow").to_numpy()
    return pd.DataFrame(values, columns=cashflows["flow"].to_numpy().tolist())


def total(values: pd.DataFrame, group: str) -> Any:
    """The sum of those columns of `values` that belong to one of `GROUPS`, as an array."""
    columns = (values[name].to_numpy() for name in GROUPS[group] if name in values)
    result = np.zeros(len(values))
    for column in columns:
        result += column
    return result


def _plus(main: Valuation, part: Valuation) -> Valuation:
    """`main` with the money of `part` added; the lives are those of `main`."""
    cashflows = main.cashflows.copy()
    for name in ("amount", "present_value"):
        money = cashflows[name]
        cashflows[name] = (
            money + part.cashflows[name].reindex_like(money, fill_value=0.0).to_numpy()
        )
    pv = main.pv + part.pv.reindex(columns=main.pv.columns, fill_value=0.0)
    result = replace(main, pv=pv, cashflows=cashflows)
    if main.gradient is None or part.gradient is None:
        return result
    rows = pd.concat([main.gradient, part.gradient])
    gradient = rows.groupby(["from", "to", "age"], sort=False, as_index=False)["gradient"].sum()
    first, second = np.add(main.time_moments or (0, 0), part.time_moments or (0, 0))
    return replace(result, gradient=gradient, time_moments=(first, second))
