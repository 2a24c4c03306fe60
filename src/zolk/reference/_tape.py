"""Records the evaluations of a compiled run, for the reference to replay."""

from __future__ import annotations

import collections
import ctypes
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._api.solve import plain_run
from zolk._oracle.function import PROTOTYPE
from zolk._oracle.objective import Objective
from zolk._problem.problem import Limits
from zolk.result import Status

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._oracle.values import Sample
    from zolk._problem.options import Options
    from zolk._problem.problem import Problem

# A long run's points would not fit in memory. So it pauses, with no effect on its course, whenever
# the tape holds about this many numbers.
_TAPE_NUMBERS = 2**22
_ENTRY_NUMBERS = 32  # what Python's objects add to each point
_LEAST_ENTRIES = 16  # so that whole iterations fit between two pauses


class Evaluation(NamedTuple):
    """One call of f, at a flat x."""

    x: Array
    sample: Sample
    value: float


class Tape:
    """A compiled `run`, with the evaluations that it has made and that have not been taken yet."""

    def __init__(self, problem: Problem, objective: Objective, options: Options) -> None:
        self.objective = objective
        self.d = problem.x0.size
        self.entries: collections.deque[Evaluation] = collections.deque()
        numbers = self.d + math.isqrt(problem.n_samples or 0) + _ENTRY_NUMBERS
        self.capacity = max(_TAPE_NUMBERS // numbers, _LEAST_ENTRIES)
        # The recorder is of the same kind as f, so the run takes the same path: a C function
        # still goes through the fused loop.
        fun = PROTOTYPE(self._record_c) if objective.is_c else self._record
        recorder = Objective(fun, (), objective.shape, objective.batched, objective.n_samples)
        self.run = plain_run(problem, recorder, options, Limits(problem, options))
        self.budget = self.run.driver.max_evals

    def has_more(self) -> bool:
        """Whether there is another evaluation. The run goes on for it if need be."""
        run = self.run
        if not self.entries and run.status in (Status.RUNNING, Status.MAX_EVALS):
            run.driver.max_evals = min(run.method.probes.nfev + self.capacity, self.budget)
            run.advance()
        return bool(self.entries)

    def take(self) -> Evaluation | None:
        return self.entries.popleft() if self.has_more() else None

    def _record(self, points: Array, index: Sample = None) -> list[float]:
        rows = points.reshape(-1, self.d)
        sample = None if index is None or np.size(index) == self.objective.n_samples else index
        values = self.objective(sample, rows.copy())
        for row, value in zip(rows.copy(), values, strict=True):
            self.entries.append(Evaluation(row, sample, value))
        return values

    def _record_c(self, d: int, x: Any, data: Any) -> float:
        return self._record(np.frombuffer(ctypes.string_at(x, 8 * d)))[0]
