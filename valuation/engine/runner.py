"""Takes a book through the kernels: batch by batch, block by block, on every core."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from valuation.engine.cells import Clocks, Lifelines, lay_out
from valuation.engine.lives import Lives
from valuation.engine.pools import POOLED, pool_records
from valuation.engine.sharing import MARKOV, Batch, batches, choose_method, gather
from valuation.engine.tasks import Request, Sums, Task, ranges
from valuation.engine.terms import Terms
from valuation.kernels.blending import gather_amounts, spread_values
from valuation.kernels.layout import ADVANCE, EPS, LIFE, Array, Book

_SEGMENTS_A_BLOCK = 2_000_000
_TERMS_A_BATCH = 1_500_000
_WORK_A_TASK = {MARKOV: 1024.0, POOLED: 128.0}
_FASTEST_SHARED = 2.0
"""Above this intensity a year a span is too long to interpolate over."""


@dataclass(frozen=True, eq=False)
class Runner:
    request: Request
    lives: Lives
    terms: Terms
    steps_a_month: int | None = None
    progress: Callable[[int], None] | None = None

    def run(self, rows: Array) -> tuple[Array, Sums]:
        """For each policy, the value of 1 of each flow and the chance of reaching the horizon."""
        model, lives = self.request.model, self.lives
        values = np.zeros((len(model.spec) + 1, len(lives.age)))
        sums = Sums.zero(self.request)
        methods = choose_method(model, lives, self.terms)[rows]
        for method in np.flatnonzero(np.bincount(methods)).tolist():
            clocks, own = Clocks.of(model, lives, method == MARKOV), rows[methods == method]
            annual = self.request.periods_a_year == 1
            shared, own = batches(model, lives, self.terms, clocks, method, own, annual)
            exact = [own]
            for batch in shared:
                done, refused = self._run_batch(batch, clocks, values)
                sums, exact = sums + done, [*exact, refused]
            if (rest := np.concatenate(exact)).size:
                batch = gather(model, lives, self.terms, method, rest)
                sums += self._run_batch(batch, clocks, values)[0]
        return values, sums

    def run_alone(self, row: int) -> Sums:
        """One policy, at its exact age."""
        model, lives = self.request.model, self.lives
        method = int(choose_method(model, lives, self.terms)[row])
        batch = gather(model, lives, self.terms, method, np.array([row]))
        values = np.zeros((len(model.spec) + 1, len(lives.age)))
        return self._run_batch(batch, Clocks.of(model, lives, method == MARKOV), values)[0]

    def _run_batch(self, batch: Batch, clocks: Clocks, values: Array) -> tuple[Sums, Array]:
        """Fill in `values`; return the totals, and the policies too rough to be shared."""
        nodes, groups = len(batch.nodes), len(batch.sample)
        to_series = np.linalg.inv(
            np.polynomial.chebyshev.chebvander(2 * batch.nodes - 1, nodes - 1)
        )
        policies, work = (batch.rows, batch.group, batch.position), np.empty(nodes)
        moments = np.zeros((groups, len(values), nodes))
        gather_amounts(*policies, self.terms.amounts, work, moments)
        weight = np.ascontiguousarray(np.einsum("gft,tn->gnf", moments, to_series))
        value, refused = np.zeros_like(weight), np.zeros(groups, bool)
        sums = self._run_tasks(self._tasks(batch, clocks, weight, value, refused), batch)
        spread_values(
            *policies, np.einsum("tn,gnf->gft", to_series, value, out=moments), work, values
        )
        return sums, batch.rows[refused[batch.group]]

    def _run_tasks(self, tasks: Iterator[tuple[Task, float]], batch: Batch) -> Sums:
        """Totals are added in the tasks' order, so the number of threads changes no digit."""
        sums, done, reported = Sums.zero(self.request), 0.0, 0
        threads = numba.config.NUMBA_NUM_THREADS
        pending: deque[tuple[Future[Sums], float]] = deque()

        def collect(keep: int) -> None:
            nonlocal sums, done, reported
            while len(pending) > keep:
                future, policies = pending.popleft()
                sums, done = sums + future.result(), done + policies
                if self.progress is not None:
                    self.progress(round(done) - reported)
                    reported = round(done)

        executor = ThreadPoolExecutor(threads)
        try:
            for task, policies in tasks:
                pending.append((executor.submit(task.run), policies))
                collect(8 * threads)
            collect(0)
        finally:
            executor.shutdown(cancel_futures=True)
        return sums

    def _tasks(
        self, batch: Batch, clocks: Clocks, weight: Array, value: Array, refused: Array
    ) -> Iterator[tuple[Task, float]]:
        """Each task, with the number of policies that it stands for."""
        model, nodes = self.request.model, len(batch.nodes)
        policies = np.append(0, np.cumsum(np.bincount(batch.group))) / nodes
        horizon = self.lives.horizon
        for first, last, lifelines in self._blocks(batch, clocks):
            edges = batch.first_group[first : last + 1]
            groups = slice(edges[0], edges[-1])
            lives = self._life_records(batch, first, last, lifelines)
            speed, jump = lifelines.roughness(model, batch.method == MARKOV)
            rough = (speed.reshape(-1, nodes) > _FASTEST_SHARED).any(axis=1) & (nodes > 1)
            refused[ranges(edges[:-1][rough], edges[1:][rough])] = True
            sample = batch.sample[groups]
            book = Book(lives, self.terms.records(sample, horizon), weight[groups], value[groups])
            pools = pool_records(model, self.terms, batch.method, sample)
            refinement = self._refinement(batch.method, lifelines, lives, speed, jump)
            refinement[np.repeat(rough, nodes)] = 0
            for steps in np.unique(refinement[refinement > 0]).tolist():
                for some in _split(lives[refinement == steps], batch.method, steps):
                    own = book._replace(lives=some)
                    begin, end = edges[0] + some["first_group"], edges[0] + some["last_group"]
                    task = Task(self.request, batch.method, own, pools, lifelines, steps)
                    yield task, float((policies[end] - policies[begin]).sum())

    def _blocks(self, batch: Batch, clocks: Clocks) -> Iterator[tuple[int, int, Lifelines]]:
        """Runs of families whose rates and terms fit in memory together."""
        families, nodes = batch.ages.shape
        starts = np.zeros((families, nodes, 4))
        starts[..., 0], starts[..., 1] = batch.ages, self.lives.year
        starts[..., 2] = batch.policy_duration[:, None]
        risk_class = self.lives.risk_class[batch.sample[batch.first_group[:-1]]]
        load = clocks.segments_at_most(starts[:, 0], self.lives.max_age - batch.ages[:, 0])
        load = load * nodes / _SEGMENTS_A_BLOCK
        load += np.diff(batch.first_group) * len(self.terms.flows) / _TERMS_A_BATCH
        cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(load).astype(int))) + 1), families]
        todo = list(zip(cuts[-2::-1], cuts[:0:-1], strict=True))
        while todo:
            first, last = todo.pop()
            lifelines = lay_out(
                self.request.model, self.lives, clocks, starts[first:last].reshape(-1, 4),
                np.repeat(risk_class[first:last], nodes), last - first > 1,
            )  # fmt: skip
            if lifelines is None:
                todo += [((first + last) // 2, last), (first, (first + last) // 2)]
            else:
                yield first, last, lifelines

    def _life_records(self, batch: Batch, first: int, last: int, lifelines: Lifelines) -> Array:
        edges = batch.first_group[first : last + 1]
        sample = batch.sample[edges[:-1], None]
        records: Array = np.zeros(batch.ages[first:last].shape, LIFE)
        records["horizon"] = self.lives.max_age - batch.ages[first:last]
        records["duration"], records["state"] = (
            self.lives.duration[sample],
            self.lives.state[sample],
        )
        records["first_group"] = edges[:-1, None] - edges[0]
        records["last_group"] = edges[1:, None] - edges[0]
        records["node"] = np.arange(records.shape[1])
        records = records.ravel()
        records["first_segment"] = lifelines.first_segment[:-1]
        records["last_segment"] = lifelines.first_segment[1:]
        return records

    def _refinement(
        self,
        method: int,
        lifelines: Lifelines,
        lives: Array,
        speed: Array,
        jump: Array,
    ) -> Array:
        """Steps a month: more where rates are large or jump far, or few steps are left.

        Each bound holds one term of the error near 5e-5 of the value.
        """
        model = self.request.model
        if method == MARKOV or self.steps_a_month:
            return np.full(len(lives), self.steps_a_month or 1)
        bounds = [np.sqrt(jump / 0.12), jump / 0.4, speed / 2]
        bounds.append((12 / lives["horizon"]) ** 0.6)
        dated = model.spec[(model.spec["kind"] >= ADVANCE) & (model.spec["on_claims"] > 0)]
        if dated["frequency"].any():
            bounds.append(2 * lifelines.cycling(model))
        if (dated["frequency"] == 1).any():  # Few payments, whose errors do not average out.
            bounds.append(np.full(len(lives), 4))
        needed = np.clip(np.maximum.reduce(bounds) - EPS, 1, 8)
        return np.asarray(2 ** np.ceil(np.log2(needed)), int)


def _split(lives: Array, method: int, steps_a_month: int) -> list[Array]:
    groups = lives["last_group"] - lives["first_group"]
    work = groups if method == MARKOV else (1 + groups / 16) * steps_a_month**2
    size = _WORK_A_TASK.get(min(method, POOLED), 512.0)
    return np.array_split(lives, min(len(lives), math.ceil(work.sum() / size)))
