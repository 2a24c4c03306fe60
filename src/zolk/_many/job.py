"""What many problems have in common, and how their lanes are made and run in one thread."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._core.core import Convoy, Lane
from zolk._many.table import Table
from zolk._oracle.objective import Objective
from zolk._oracle.oracle import Oracle, batch_rows
from zolk._problem.compile import Compiler
from zolk._problem.custom import Custom
from zolk._run.assemble import assemble

if TYPE_CHECKING:
    from collections.abc import Callable, Iterable

    from zolk._oracle.values import Sample
    from zolk._problem.problem import Limits, Problem

# With so many lanes a call's own cost is small, and its arrays still fit in the cache.
_MOST_LANES = 128
_LANE_NUMBERS = 2**23  # The lanes' models, of about 4 d**2 numbers each, share this room.
_BLOCK = 256  # problems between two returns to Python


class Job:
    """A worker gets it as it would an `Objective`, with problems in place of points."""

    args: tuple[Any, ...] = ()

    def __init__(self, objective: Objective, problem: Problem, limits: Limits, seed: list[int]):
        self.objective, self.problem, self.limits, self.seed = objective, problem, limits, seed
        self.batched, self.compiled = objective.batched, objective.compiled

    def __call__(self, sample: Sample, rows: Any) -> list[Any]:
        """Solve the records of `pack`."""
        table = Table(rows["x0"].copy())
        data = rows["data"].copy() if "data" in rows.dtype.names else None
        self.solve(table, data, lambda done: None)
        return table.rows()

    def solve(self, table: Table, data: Any, report: Callable[[int], None]) -> None:
        """`report` hears every so often of how many more problems are done."""
        if self.batched:
            self._solve_in_step(table, data, report)
        else:
            self.solve_blocks(table, data, blocks(len(table.x), _BLOCK), report)

    def solve_blocks(
        self, table: Table, data: Any, todo: Iterable[range], report: Callable[[int], None]
    ) -> None:
        lane = self._lane(self.objective.oracle(), table, data)
        for rows in todo:
            counted = 0

            def tick(rows: range = rows) -> None:
                nonlocal counted
                done = table.count_done(rows)
                report(done - counted)
                counted = done

            lane.solve(rows.start, rows.stop, tick)
            report(len(rows) - counted)

    def _solve_in_step(self, table: Table, data: Any, report: Callable[[int], None]) -> None:
        d, left = self.problem.x0.size, len(table.x)
        most_points = batch_rows(d + (0 if data is None else math.ceil(data[:1].nbytes / 8)))
        count = max(1, min(left, _MOST_LANES, _LANE_NUMBERS // (4 * d * d), most_points))
        lanes = [self._lane(Oracle(), table, None) for _ in range(count)]
        convoy = Convoy(lanes, most_points // count, left)
        while convoy.unfinished:
            points, owners = convoy.ask()
            rows = () if data is None else (data[owners],)
            convoy.tell(self.objective.call_batched(points, rows))
            report(left - convoy.unfinished)
            left = convoy.unfinished
        report(left)

    def _lane(self, oracle: Oracle, table: Table, data: Any) -> Lane:
        penalty = self.problem.penalty
        custom = Custom(penalty) if penalty.coupled == "Custom" else None
        method = assemble(self.problem, self.seed)
        lane = Lane(method, oracle, self.limits, Compiler(penalty).indicator(), custom)
        lane.attach(table, data)
        return lane


def blocks(count: int, size: int) -> Iterable[range]:
    """Cut so many rows into blocks. Threads may draw from the result at once."""
    return map(lambda first: range(first, min(first + size, count)), range(0, count, size))  # noqa: C417


def pack(table: Table, data: Any, rows: range) -> Any:
    """Return these problems as one array of records, which a dispatcher can split."""
    fields = {"x0": table.x} if data is None else {"x0": table.x, "data": data}
    records = np.empty(len(rows), [(k, v.dtype, v.shape[1:]) for k, v in fields.items()])
    for name, column in fields.items():
        records[name] = column[rows.start : rows.stop]
    return records
