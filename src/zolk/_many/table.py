"""The outcomes of many problems, as columns that the lanes fill in."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem.constraints import split_multipliers
from zolk._run.errors import add_errors, standard_errors
from zolk._run.multipliers import add_constraints, report_on, report_size
from zolk._run.outcome import SUCCESSES, Figures, message
from zolk.result import Result, Results, Status

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._models.models import Method
    from zolk._problem.constraints import Entry
    from zolk._problem.problem import Problem
    from zolk.methods import Method as Settings


class Table:
    """The results of many problems, with a column for each field.

    `x` comes with the starts, and is overwritten. A row is interrupted until it is solved.
    """

    def __init__(self, x: Array, problem: Problem) -> None:
        self.x = x
        count = len(x)
        self.fun, self.noise, self.predicted = (np.full(count, np.nan) for _ in range(3))
        self.optimality = np.full(count, np.inf)
        self.nfev, self.nit, self.nfev_jumps = (np.zeros(count, np.int64) for _ in range(3))
        self.code = np.full(count, Status.INTERRUPTED.value, np.int8)
        self.cause = np.zeros(count, np.int8)
        self.doubt = np.zeros(count, np.int8)
        d = math.prod(x.shape[1:]) * bool(problem.covariance)
        self.covariance = np.full((count, d, d), np.nan)
        self.report = np.full((count, report_size(problem)), np.nan)

    def take_report(self, problem: Problem, method: Method, row: int, whole: bool) -> None:
        success = Status(int(self.code[row])) in SUCCESSES
        self.report[row] = report_on(problem, method, whole, success)

    def count_done(self, rows: range) -> int:
        return int(np.count_nonzero(self.code[rows.start : rows.stop] != Status.INTERRUPTED.value))

    def rows(self) -> list[Any]:
        """Return the outcomes in a form that can leave a worker."""
        return list(zip(*(column.tolist() for column in vars(self).values()), strict=True))

    def fill(self, first: int, rows: list[Any]) -> None:
        for column, entries in zip(vars(self).values(), zip(*rows, strict=True), strict=False):
            if column.size:
                column[first : first + len(rows)] = entries

    def results(self, problem: Problem, fixed: bool, settings: Settings) -> Results:
        """`fixed` is whether the method had given constants."""
        status = np.empty(len(self.x), object)
        success = np.zeros(len(self.x), bool)
        for member in Status:
            chosen = self.code == member.value
            status[chosen] = member
            success[chosen] = member in SUCCESSES
        arrays = self.x, self.fun, success, status, self.nfev, self.optimality
        results = Results(*arrays, _Reader(self, problem, fixed, settings))
        if self.covariance.shape[1]:
            results.covariance = self.covariance
            results.standard_errors = standard_errors(self.covariance, self.x.shape)
        if problem.constraints:
            results.violation = self.report[:, 0]
            results.multipliers = split_multipliers(problem.constraints, self.report[:, 1:])
        return results


class _Reader:
    """Makes the `Result` of one row."""

    entries: tuple[Entry, ...] = ()
    settings: Settings | None = None  # Pickles of 0.3.0 have none.
    is_fit = False

    def __init__(self, table: Table, problem: Problem, fixed: bool, settings: Settings) -> None:
        self.table = table
        self.tol = problem.tol
        self.fixed = fixed
        self.is_fit = problem.misfit is not None
        self.settings = settings
        # Without their functions, so that the results can be pickled
        self.entries = tuple(entry._replace(fun=None) for entry in problem.constraints)

    def __call__(self, i: int) -> Result:
        table = self.table
        status = Status(int(table.code[i]))
        noise = float(table.noise[i])
        nfev, nit, fun = int(table.nfev[i]), int(table.nit[i]), float(table.fun[i])
        optimality = float(table.optimality[i])
        verdict = (int(table.cause[i]), table.predicted[i])
        figures = Figures(nfev, nit, fun, optimality, self.tol, *verdict, noise, 0, self.settings)
        result = Result(
            table.x[i, ...].copy(),
            fun,
            status in SUCCESSES,
            status,
            message(status, self.fixed, figures),
            nfev,
            nit,
            optimality,
            nfev_jumps=int(table.nfev_jumps[i]),
            noise=noise,
            passes=float(nfev),
            settings=self.settings,
        )
        if table.covariance.shape[1]:
            add_errors(result, table.covariance[i].copy(), int(table.doubt[i]), self.is_fit)
        if self.entries:
            add_constraints(result, self.entries, table.report[i].copy())
        return result
