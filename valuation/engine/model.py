"""A basis and a set of cash flows, numbered as the kernels need them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from assumptions import Basis, InputError, Transition, YieldCurve
from assumptions.errors import listed
from valuation.cashflows import AtTime, CashFlow, OnTransition, Pool, Weights, WhileIn
from valuation.kernels.layout import ADVANCE, ARREAR, FLOW, MOVE, ONCE, RATE, Array

FREQUENCY = {"continuous": 0.0, "monthly": 12.0, "annual": 1.0}


@dataclass(frozen=True, eq=False)
class Model:
    """States and moves in the order of `kernels.layout`, with each flow's shares of them."""

    basis: Basis
    states: tuple[str, ...]
    moves: tuple[Transition, ...]
    claims: int
    timed: int
    spec: Array
    state_share: Array
    move_share: Array
    curve: Array
    draw: Array
    ends_policy: bool

    @cached_property
    def source(self) -> Array:
        return np.array([self.states.index(move.source) for move in self.moves])

    @cached_property
    def target(self) -> Array:
        return np.array([self.states.index(move.target) for move in self.moves])

    @cached_property
    def claim_moves(self) -> int:
        return int((self.source < self.claims).sum())

    @cached_property
    def transient(self) -> Array:
        """1 for each state that can be left, otherwise 0."""
        return np.isin(np.arange(len(self.states)), self.source).astype(float)

    @cached_property
    def reaches(self) -> Array:
        """(claim states, states): where one claim can lead."""
        step = np.eye(len(self.states))
        step[self.source[: self.claim_moves], self.target[: self.claim_moves]] = 1
        return np.linalg.matrix_power(step, self.claims)[: self.claims] > 0


def shares_of(weights: Weights) -> dict[str, float]:
    """Names with their shares, however they were given."""
    if isinstance(weights, Mapping):
        return dict(weights)
    return dict.fromkeys([weights] if isinstance(weights, str) else weights, 1.0)


def _state_shares(basis: Basis, weights: Weights) -> dict[str, float]:
    shares = {basis.states[basis.index(name)]: share for name, share in shares_of(weights).items()}
    if len(shares) < len(shares_of(weights)):
        raise InputError(f"a state is named twice in {listed(shares_of(weights))}")
    return shares


def _shares(basis: Basis, flow: CashFlow) -> tuple[dict[str, float], dict[Transition, float]]:
    """A flow's shares by state and by move."""
    if isinstance(flow, OnTransition):
        return {}, {basis.transition(move): x for move, x in shares_of(flow.transitions).items()}
    return _state_shares(basis, flow.states), {}


def _paid_from(basis: Basis, flow: CashFlow) -> set[str]:
    states, moves = _shares(basis, flow)
    return {*states, *(move.source for move in moves)}


def _needs_claim_clock(flow: CashFlow) -> bool:
    if isinstance(flow, AtTime):
        return False
    given = (flow.elimination_days, flow.benefit_years, flow.onset_from)
    return flow.onset_steps is not None or any(
        isinstance(value, str)
        or np.any(np.nan_to_num(value, nan=none, posinf=math.inf, neginf=-math.inf) != none)
        for value, none in zip(given, (0.0, math.inf, -math.inf), strict=True)
    )


def _claim_states(
    basis: Basis, flows: Sequence[CashFlow], pool: Pool | None, named: Iterable[str] | None
) -> set[str]:
    limited = [flow for flow in flows if _needs_claim_clock(flow)]
    drawing = set(_state_shares(basis, pool.draw)) if pool else set()
    if named is None:
        return drawing.union(basis.duration_states, *(_paid_from(basis, f) for f in limited))
    claims = set(_state_shares(basis, [named] if isinstance(named, str) else list(named)))
    if outside := [state for state in basis.duration_states if state not in claims]:
        raise InputError(
            f"the rates out of {listed(outside)} depend on claim duration, but only "
            f"{listed(sorted(claims)) or 'no state'} counts as a claim. Make each a benefit "
            f"state, with a share of 0 if it pays nothing; its time then counts as claim duration"
        )
    if drawing - claims:
        raise InputError(f"the pool is drawn in {listed(drawing - claims)}: not a claim state")
    for flow in limited:
        if (paid := _paid_from(basis, flow)) and not paid & claims:
            raise InputError(
                f"cash flow {flow.name!r} has terms by claim duration but is paid in no claim state"
            )
    return claims


def _kind(flow: CashFlow) -> tuple[int, float]:
    if isinstance(flow, AtTime):
        return ONCE, 0.0
    if flow.timing not in FREQUENCY:
        raise InputError(f"unknown timing {flow.timing!r}; the choices are {listed(FREQUENCY)}")
    frequency = FREQUENCY[flow.timing]
    if not isinstance(flow, WhileIn):
        return MOVE, frequency
    if flow.due not in ("advance", "arrear"):
        raise InputError(f"a payment is due in 'advance' or 'arrear', not {flow.due!r}")
    return (ADVANCE if flow.due == "advance" else ARREAR) if frequency else RATE, frequency


def _check_names(names: Iterable[str], flows: Sequence[CashFlow]) -> None:
    known = dict.fromkeys(flow.name for flow in flows if flow.name)
    for name in names:
        if name not in known:
            raise InputError(f"there is no cash flow {name!r}; the flows are {listed(known)}")


def build_model(
    basis: Basis,
    flows: Sequence[CashFlow],
    curve: YieldCurve,
    claim_states: Iterable[str] | None,
    pool: Pool | None,
    signs: Mapping[str, float],
) -> tuple[Model, list[CashFlow]]:
    """The model, and `flows` followed by one more that counts new claims."""
    claims = _claim_states(basis, flows, pool, claim_states)
    limits = shares_of(pool.limits) if pool else {}
    _check_names([*signs, *limits], flows)
    onsets = [str(m) for m in basis.transitions if m.source not in claims and m.target in claims]
    flows = [*flows, OnTransition("", onsets)]
    shares = [_shares(basis, flow) for flow in flows]
    timed = set(basis.transient).union(*(by_state for by_state, _ in shares)) - claims
    states = tuple(sorted(basis.states, key=lambda s: (s not in claims, s not in timed)))
    moves = tuple(sorted(basis.transitions, key=lambda move: move.source not in claims))
    state_share = np.array([[by.get(state, 0.0) for state in states] for by, _ in shares], float)
    move_share = np.array([[by.get(move, 0.0) for move in moves] for _, by in shares], float)
    spec = np.zeros(len(flows), FLOW)
    for f, flow in enumerate(flows):
        if not (np.isfinite(state_share[f]).all() and np.isfinite(move_share[f]).all()):
            raise InputError(f"cash flow {flow.name!r} has a share that is not a number")
        paid, draws = _paid_from(basis, flow), flow.name in limits
        spec[f]["kind"], spec[f]["frequency"] = _kind(flow)
        spec[f]["sign"], spec[f]["draws"] = signs.get(flow.name, 0.0), draws
        spec[f]["on_claims"], spec[f]["on_others"] = bool(paid & claims), bool(paid - claims)
        spec[f]["pooled"] = draws or (pool is not None and pool.ends_policy)
    drawn = _state_shares(basis, pool.draw) if pool else {}
    draw = np.array([drawn.get(state, 0.0) for state in states[: len(claims)]], float)
    if not (np.isfinite(draw) & (draw >= 0)).all():
        raise InputError("the pool's draw in each state must be a number, at least 0")
    starts, forces = curve.forces()
    knots = np.array([starts, forces, np.append(0.0, np.cumsum(forces[:-1] * np.diff(starts)))])
    ends_policy = pool is not None and pool.ends_policy
    model = Model(
        basis, states, moves, len(claims), len(claims) + len(timed), spec, state_share, move_share,
        knots, draw, ends_policy,
    )  # fmt: skip
    return model, flows
