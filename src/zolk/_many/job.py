"""What many problems have in common, and how their lanes are made and run in one thread."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._many.inputs import Inputs, Shipment
from zolk._many.lanes import Lane, Lockstep
from zolk._many.table import Table
from zolk._oracle.objective import Objective
from zolk._oracle.oracle import Oracle, batch_limit
from zolk._problem.compile import Compiler
from zolk._problem.custom import admits
from zolk._run.assemble import assemble
from zolk._run.plan import first_stage

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable, Iterator

    from zolk._input.checks import Array
    from zolk._oracle.values import Sample
    from zolk._problem.problem import Limits, Problem

# With so many lanes a call's own cost is small, and its arrays still fit in the cache.
_MOST_LANES = 128
_LANE_NUMBERS = 2**23  # The lanes' models and residuals share this room.
_BLOCK = 256  # problems between two returns to Python


class Job:
    """The settings that all problems share. A worker calls it with problems in place of points."""

    args: tuple[Any, ...] = ()

    def __init__(self, objective: Objective, problem: Problem, limits: Limits, seed: list[int]):
        self.objective = objective
        self.problem = problem
        self.limits = limits
        self.seed = seed
        self.batched = objective.batched
        self.is_c = objective.is_c

    def __call__(self, sample: Sample, shipment: Shipment) -> list[Any]:
        if shipment.only_values:
            objective = self.objective.with_args(shipment.inputs.arguments(0, self.batched))
            return objective(None, shipment.x)
        table = Table(shipment.x.copy(), self.problem)
        self.solve(table, shipment.inputs, lambda done: None)
        return table.rows()

    def solve(self, table: Table, inputs: Inputs, report: Callable[[int], None]) -> None:
        """`report` hears every so often of how many more problems are done."""
        if self.batched:
            self._solve_in_step(table, inputs, report)
        else:
            self.solve_blocks(table, inputs, blocks(len(table.x), _BLOCK), report)

    def solve_blocks(
        self, table: Table, inputs: Inputs, todo: Iterable[range], report: Callable[[int], None]
    ) -> None:
        oracle = self.objective.oracle()
        shared = None if inputs.boxes else self._lane(oracle, table, inputs, 0)
        for block in todo:
            for rows in [block] if shared else [range(row, row + 1) for row in block]:
                lane = shared or self._lane(oracle, table, inputs, rows.start)
                _solve_rows(lane, table, rows, report)

    def _solve_in_step(self, table: Table, inputs: Inputs, report: Callable[[int], None]) -> None:
        d = self.problem.x0.size
        left = len(table.x)
        misfit = self.problem.misfit
        m = misfit.size if misfit else 0
        most_points = batch_limit(d + m + sum(math.ceil(a[:1].nbytes / 8) for a in inputs.data))
        most_points = min(most_points, self.objective.most_rows)
        numbers = 4 * d * d + (4 * d + 30) * m + 2 * d * d * table.report.shape[1]
        count = max(1, min(left, _MOST_LANES, _LANE_NUMBERS // numbers, most_points))
        make = functools.partial(self._lane, Oracle(), table, inputs)
        lockstep = Lockstep(make, not inputs.boxes, count, most_points // count, left)
        while lockstep.unfinished:
            lockstep.tell(self._call_batched(inputs, *lockstep.ask()))
            report(left - lockstep.unfinished)
            left = lockstep.unfinished
        report(left)

    def _call_batched(self, inputs: Inputs, points: Array, owners: Any) -> Array:
        try:
            return self.objective.call_batched(points, tuple(a[owners] for a in inputs.data))
        except Exception as error:
            numbers = np.array2string(np.unique(owners) + inputs.first, separator=", ")
            error.add_note(f"This happened in minimize_many, in a batch of the problems {numbers}.")
            raise

    def _lane(self, oracle: Oracle, table: Table, inputs: Inputs, row: int) -> Lane:
        """It serves all problems, or only this one if they have their own bounds."""
        problem = inputs.narrow(self.problem, row) if inputs.boxes else self.problem
        penalty = problem.penalty
        own_test = functools.partial(admits, penalty) if penalty.operators else None
        method, _ = assemble(problem, self.seed, first_stage(problem, self.limits))
        lane = Lane(method, oracle, self.limits, Compiler(penalty).indicator(), own_test)
        report = functools.partial(table.take_report, problem)
        lane.attach(table, inputs.data, inputs.first, report if problem.constraints else None)
        return lane


def _solve_rows(lane: Lane, table: Table, rows: range, report: Callable[[int], None]) -> None:
    counted = 0

    def tick() -> None:
        nonlocal counted
        done = table.count_done(rows)
        report(done - counted)
        counted = done

    lane.solve(rows.start, rows.stop, tick)
    report(len(rows) - counted)


def blocks(count: int, size: int) -> Iterator[range]:
    """Cut so many rows into blocks."""
    return (range(first, min(first + size, count)) for first in range(0, count, size))
