"""One run of a method: it drives the loop, and turns the state into results."""

from __future__ import annotations

import contextlib
import copy
import sys
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._oracle.oracle import Oracle
from zolk._oracle.values import BadStart
from zolk._problem.compile import Compiler
from zolk._problem.custom import admits
from zolk._problem.penalty import Penalty
from zolk._prox.prox import OutOfTime, ProxFailure
from zolk._run.assemble import assemble
from zolk._run.driver import Driver
from zolk._run.errors import add_errors
from zolk._run.multipliers import add_constraints, report_on, report_size
from zolk._run.outcome import (
    INFEASIBLE,
    NO_START,
    PROX_FAILED,
    SUCCESSES,
    Figures,
    TraceRow,
    as_trace,
    attach,
    message,
    summary,
)
from zolk._run.plan import BARRIER, first_stage, settings_of
from zolk._solvers.solvers import GivenConstants
from zolk.result import Result, Status

if TYPE_CHECKING:
    import logging
    from collections.abc import Callable, Iterator, Sequence

    from zolk._input.checks import Array
    from zolk._models.models import Method
    from zolk._problem.problem import Limits, Problem

_UNMOVED = 1e-12  # A projection moves a feasible point by less than this share.
_STATUSES = {status.value: status for status in Status}


def _active_logger() -> logging.Logger | None:
    # If nobody has imported logging, nobody has turned it on, and its import can be saved.
    if (module := sys.modules.get("logging")) is None:
        return None
    logger = module.root.manager.loggerDict.get("zolk")  # `getLogger` would take a lock first.
    if not isinstance(logger, module.Logger):
        logger = module.getLogger("zolk")
    return logger if logger.isEnabledFor(module.INFO) else None


def _bare(problem: Problem) -> Problem:
    """Return the problem with its bounds alone, as a stand-in that is never run."""
    bare = copy.copy(problem)
    bare.constraints = ()
    bare.is_sequential = False
    bare.penalty = Penalty(problem.x0.shape)
    bare.penalty.restrict(problem.penalty.lower, problem.penalty.upper, "bounds")
    return bare


def _hide_slopes(result: Result, unknown: Any) -> None:
    """Probes that keep an equality show only the slopes along it."""
    if result.gradient is not None:
        result.gradient.flat[unknown] = np.nan
    if result.jacobian is not None:
        result.jacobian[:, unknown] = np.nan


class Run:
    """A method with its driver and its limits, from which a `Result` can be had at any time."""

    driver: Driver
    logger: logging.Logger | None

    def __init__(
        self, problem: Problem, limits: Limits, seed: list[int], callback: Any, trace: Any
    ) -> None:
        if callback is not None and not callable(callback):
            raise TypeError(f"callback must be callable, got {callback!r}")
        self.problem = problem
        self.limits = limits
        self.seed = seed
        self.callback: Callable[[Result], object] | None = callback
        self.shows_trace = checks.flag(trace, "trace")
        self.rows: list[TraceRow] | None = [] if trace else None  # A checkpoint may bring some.
        self.status = Status.RUNNING
        self.trouble = ""  # why the prox ended the run, if it did
        self.has_start = True  # whether x0 could be made feasible in time
        self.oracle = Oracle()
        self.assemble(first_stage(problem, limits))
        self.asked = 0  # how many of the pending points `Solver.ask` has handed out
        self.old_epochs = 0  # evaluations that the default of an earlier release spent on epochs

    @property
    def method(self) -> Method:
        """The method that is at work now."""
        return self.driver.method

    def assemble(self, stage: str | None) -> None:
        """Begin with a new method, that of this stage of the run."""
        try:
            method, self.plan = assemble(self.problem, self.seed, stage, self.limits.deadline)
        except OutOfTime:
            method, self.plan = assemble(_bare(self.problem), self.seed, stage)
            self.give_up(NO_START)
        self.driver = Driver(method, self.oracle, self.limits)

    def give_up(self, trouble: str) -> None:
        """End a run whose time is up before it could start."""
        self.has_start = False
        self.status = Status.MAX_TIME
        self.trouble = trouble

    def reshape(self, shape: tuple[int, ...] | None, sizes: tuple[int, ...]) -> None:
        """Start again, for residuals of this shape and constraints of these sizes."""
        self.problem.reshape(shape, sizes)
        self.assemble(self.method.stage)

    def connect(self, oracle: Oracle) -> None:
        self.oracle = oracle
        self.driver = Driver(self.method, oracle, self.limits)

    @property
    def is_whole(self) -> bool:
        """Whether the state can be saved and go on. It cannot if an update was broken off."""
        return self.has_start and not self.driver.mid_update

    def advance(self, watchers: Sequence[Callable[[], None]] = ()) -> None:
        """Run until a stop, or until the oracle pauses. An exception takes the result along.

        The `watchers` are called every so often, between evaluations.
        """

        def tick() -> None:
            for watcher in watchers:
                watcher()

        self.logger = _active_logger()
        observed = self.callback is not None or self.logger is not None
        try:
            if self.has_start:
                self.status = self._drive(self._report if observed else None, tick)
        except BaseException as error:
            self.attach_result(error)
            raise

    @contextlib.contextmanager
    def keeping_result(self) -> Iterator[None]:
        """Let an exception in the block take the result along."""
        try:
            yield
        except BaseException as error:
            self.attach_result(error)
            raise

    def attach_result(self, error: BaseException) -> None:
        attach(error, lambda: self.result(Status.INTERRUPTED))

    def _drive(self, report: Callable[[], bool] | None, tick: Callable[[], None]) -> Status:
        try:
            status = _STATUSES[self.driver.run(report, tick, self.rows)]
        except OutOfTime:
            return Status.MAX_TIME
        except BadStart:
            if (inside := self._second_start()) is None:
                raise
            self.driver.start_again(inside)
            status = self._drive(report, tick)
            if status is not Status.RUNNING and self.method.probes.nfev < 2:  # A limit came first.
                raise
        except ProxFailure as failure:
            if not self.driver.mid_update:  # It came from the user's code, not from this prox.
                raise
            self.trouble = PROX_FAILED.format(failure)
            return Status.STALLED
        if self.problem.penalty.operators and status in SUCCESSES and not self._admits():
            self.trouble = INFEASIBLE
            return Status.STALLED
        return status

    def refuse_start(self, value: float) -> None:
        """Raise for this value at x0, which is not finite, unless the run can start elsewhere."""
        if self._second_start() is None:
            self.method.probes.require_finite(value)

    def _second_start(self) -> Array | None:
        """A point inside the feasible set, if a projection has put x0 on its edge."""
        x0 = self.problem.x0.ravel()
        compiler = Compiler(self.problem.penalty)
        edge = compiler.project(x0)
        if self.method.probes.nfev > 1 or np.allclose(edge, x0, _UNMOVED, 0):
            return None
        inside = compiler.move_inside(edge)
        return None if np.allclose(inside, edge, _UNMOVED, 0) else inside

    def _admits(self) -> bool:
        return admits(self.problem.penalty, self.method.best(True)[0], self.method.prox.error)

    def result(self, status: Status) -> Result:
        method = self.method
        x, value, gradient = method.best(not self.driver.mid_update)
        now = method.figures()
        row = (method.probes.nfev, now["nit"], value, now["optimality"])
        verdict = now["cause"], now["predicted"], now["noise"]
        core = method.core
        beta = core.beta if isinstance(core, GivenConstants) else 0.0
        settings = settings_of(self.problem.method, self.plan, beta, method.stage)
        figures = Figures(*row, self.problem.tol, *verdict, method.prox.error, settings)
        shape = self.problem.x0.shape
        has_trace = self.shows_trace and status is not Status.RUNNING
        result = Result(
            x.reshape(shape),
            value,
            status in SUCCESSES,
            status,
            self.trouble or message(status, self.plan.M > 0, figures),
            row[0],
            row[1],
            row[3],
            as_trace(self.rows or [], row) if has_trace else None,
            now["nfev_jumps"] - self.old_epochs,
            None if gradient is None else gradient.reshape(shape),
            figures.noise,
            method.probes.passes,
        )
        result.settings = settings
        if (misfit := self.problem.misfit) and (kept := method.probes.residuals):
            residuals = kept.at(x)
            result.residuals = (
                None if residuals is None else residuals[: misfit.size].reshape(misfit.shape)
            )
            result.jacobian = None if gradient is None else core.jacobian_array()
        if relay := method.probes.relay:
            _hide_slopes(result, relay.kept.bound_up)
        if self.problem.constraints:
            report = np.full(report_size(self.problem), np.nan)
            if self.has_start:
                report = report_on(self.problem, method, not self.driver.mid_update, result.success)
            add_constraints(result, self.problem.constraints, report)
        covariance = method.covariance_array()
        if self.problem.covariance and method.stage == BARRIER:
            covariance = np.full(x.size**2, np.nan)
        if covariance is not None:
            add_errors(result, covariance, now["doubt"], misfit is not None)
        return result

    def _report(self) -> bool:
        if self.logger is not None:
            self.logger.info("%s", summary(self.result(Status.RUNNING)))
        if self.callback is not None:
            try:
                self.callback(self.result(Status.RUNNING))
            except StopIteration:
                return True
        return False
