"""Takes a book through the kernels: batch by batch, block by block, on every core."""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial

import numba
import numpy as np

from valuation.engine.blending import Blend
from valuation.engine.cells import Clocks, Lifelines, lay_out
from valuation.engine.grouping import Rows, among, at
from valuation.engine.pools import POOLED
from valuation.engine.refinement import roughness, steps_a_month
from valuation.engine.request import Request, Sums
from valuation.engine.sharing import MARKOV, Families, Nodes, Policies
from valuation.engine.tasks import Task
from valuation.kernels.layout import EPS, Array

_SEGMENTS_A_BLOCK = 500_000
_LIVES_A_TASK = {MARKOV: 512.0, POOLED: 256.0}
_GROUPS_A_TASK = 20_000
_FASTEST_SHARED = 2.0
"""Above this intensity a year a span is too long to interpolate over."""


@dataclass(frozen=True, eq=False)
class Runner:
    request: Request
    policies: Policies
    steps_a_month: int | None = None
    progress: Callable[[int], None] | None = None

    def run(self, rows: Rows) -> tuple[Array, Sums]:
        """For each policy, the value of each named flow and the chance of reaching the horizon."""
        values = np.zeros((len(self.request.model.spec), len(self.policies.lives.age)))
        blends: list[Blend] = []
        threads = numba.config.NUMBA_NUM_THREADS
        executor = ThreadPoolExecutor(threads)
        try:
            sums = self._run_tasks(self._every_task(rows, blends, executor), executor, 16 * threads)
            # In turn, since the last one has the policies that others refused.
            for blend in blends:
                list(executor.map(partial(blend.spread, out=values), blend.pieces))
        finally:
            executor.shutdown(cancel_futures=True)
        return values, sums

    def run_alone(self, row: int) -> Sums:
        """One policy, at its exact age."""
        policies, method = self.policies, int(at(self.policies.methods(), np.asarray(row)))
        blend = Blend.gathered(policies, policies.exact(method, np.array([row])))
        (task,) = self._tasks(
            blend, Clocks.of(policies.model, policies.lives, method == MARKOV), []
        )
        return task.run()

    def _every_task(self, rows: Rows, blends: list[Blend], executor: Executor) -> Iterator[Task]:
        """Each batch is added to `blends` when its tasks begin."""
        policies, annual = self.policies, self.request.periods_a_year == 1
        methods = at(policies.methods(), rows)
        for method in np.flatnonzero(np.bincount(methods.ravel())).tolist():
            left = among(rows, np.flatnonzero(methods == method)) if methods.ndim else rows
            clocks = Clocks.of(policies.model, policies.lives, method == MARKOV)
            refused: list[Array] = []
            for batch, rest in policies.batches(clocks, method, left, annual):
                blends.append(Blend.gathered(policies, batch, executor.map))
                yield from self._tasks(blends[-1], clocks, refused)
                left = rest
            if refused:
                left = np.concatenate([left, *refused])
            if isinstance(left, slice) or len(left):
                blends.append(Blend.gathered(policies, policies.exact(method, left), executor.map))
                yield from self._tasks(blends[-1], clocks, [])

    def _run_tasks(self, tasks: Iterator[Task], executor: Executor, ahead: int) -> Sums:
        """Totals are added in the tasks' order, so the number of threads changes no digit."""
        sums = Sums.zero(self.request)
        pending: deque[tuple[Future[Sums], int]] = deque()

        def collect(keep: int) -> None:
            nonlocal sums
            while len(pending) > keep or (pending and pending[0][0].done()):
                future, policies = pending.popleft()
                sums += future.result()
                if self.progress is not None:
                    self.progress(policies)

        for task in tasks:
            pending.append((executor.submit(task.run), task.size if self.progress else 0))
            collect(ahead)
        collect(0)
        return sums

    def _tasks(self, blend: Blend, clocks: Clocks, refused: list[Array]) -> Iterator[Task]:
        """The policies of families too rough to be interpolated are added to `refused`."""
        batch, families = blend.batch, blend.batch.families
        model, markov = self.request.model, families.method == MARKOV
        nodes, rough = math.prod(families.shape), np.zeros(len(families), bool)
        for block, horizon, lifelines in self._blocks(families, clocks):
            needed = np.full(len(horizon), self.steps_a_month or 1)
            refined = not (markov or self.steps_a_month)
            if refined or nodes > 1:
                found = roughness(model, lifelines, markov)
                needed = steps_a_month(model, found, horizon) if refined else needed
                speed = found["speed"].reshape(-1, nodes).max(axis=1)
                rough[block] = (speed > _FASTEST_SHARED) & (nodes > 1)
            refinement = np.where(rough[block], 0, needed.reshape(-1, nodes).max(axis=1))
            for steps in np.unique(refinement[refinement > 0]).tolist():
                for some in _split(families, block[refinement == steps], steps):
                    lines = (some[:, None] - block[0]) * nodes + np.arange(nodes)
                    yield Task(self.request, blend, some, lifelines, lines, steps)
        if rough.any():
            by_group = np.repeat(rough, np.diff(families.first_group))
            refused.append(among(batch.rows, np.flatnonzero(by_group[batch.group])))

    def _blocks(self, every: Families, clocks: Clocks) -> Iterator[tuple[Array, Array, Lifelines]]:
        """Runs of families whose rates fit in memory together, with each life's horizon."""
        if not len(every):
            return
        lives, heads, nodes = self.policies.lives, every.heads, Nodes.of(self.policies, every)
        families, count = nodes.age.shape
        starts = np.zeros((families, count, 4))
        starts[..., 0], starts[..., 1] = nodes.age, lives.year
        starts[..., 2] = -nodes.dated(self.policies.issued(heads))
        horizon, risk_class = lives.max_age - nodes.age, lives.risk_class[heads]
        load = clocks.segments_at_most(starts[:, 0], horizon[:, 0]) * count / _SEGMENTS_A_BLOCK
        cuts = [0, *(np.flatnonzero(np.diff(np.cumsum(load).astype(int))) + 1), families]
        todo = list(zip(cuts[-2::-1], cuts[:0:-1], strict=True))
        while todo:
            first, last = todo.pop()
            lifelines = lay_out(
                self.request.model, lives, clocks, starts[first:last].reshape(-1, 4),
                np.repeat(risk_class[first:last], count), last - first > 1,
            )  # fmt: skip
            if lifelines is None:
                todo += [((first + last) // 2, last), (first, (first + last) // 2)]
            else:
                yield np.arange(first, last), horizon[first:last].ravel(), lifelines


def _split(families: Families, chosen: Array, refinement: int) -> list[Array]:
    """Into runs of about the same work."""
    lives = math.prod(families.shape) * refinement**2
    work = (families.first_group[chosen + 1] - families.first_group[chosen]) / _GROUPS_A_TASK
    work = np.cumsum(work + lives / _LIVES_A_TASK.get(min(families.method, POOLED), 1024.0))
    task = np.ceil(work * math.ceil(work[-1]) / work[-1] - EPS)
    return np.split(chosen, np.flatnonzero(np.diff(task)) + 1)
