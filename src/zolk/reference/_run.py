"""The bookkeeping around the reference methods: values, limits, the best point, the stop."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING

import numpy as np

from zolk._oracle.values import require_finite_start
from zolk._run.outcome import SUCCESSES, Figures, TraceRow, as_trace, message
from zolk._run.plan import settings_of
from zolk.methods import Katyusha
from zolk.reference._draws import Draws
from zolk.result import Result, Status

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._input.checks import Array
    from zolk._oracle.values import Sample
    from zolk._problem.problem import Limits, Problem
    from zolk._run.plan import Plan
    from zolk.reference._psi import Psi

_EPS = float(np.finfo(float).eps)
# A probe of a whole gradient that fails changes side, and comes this much closer each time.
_RETRIES = (1, 7, 7, 7, 7)


class Stop(Exception):
    """Ends a run. Its argument is the status."""


class Run:
    """What every reference method shares: the calls of f, the limits and the best point.

    `f` takes a sample and flat points as rows, as an `Objective` does.
    """

    def __init__(
        self,
        f: Callable[[Sample, Array], list[float]],
        problem: Problem,
        psi: Psi,
        plan: Plan,
        limits: Limits,
        seed: list[int],
    ) -> None:
        self.f = f
        self.problem = problem
        self.psi = psi
        self.plan = plan
        self.limits = limits
        self.start = psi.project(problem.x0.ravel())
        self.free = psi.free
        self.beta = plan.beta
        self._is_rolling = isinstance(problem.method, Katyusha) and plan.length > 0
        self.draws = Draws(seed, self.free.tolist())
        self.term_draws = Draws(seed[::-1], range(problem.n_samples or 0))
        self.sample: Sample = None
        self.passes = 0.0
        self.seen = self.start  # the point of the last value
        self.is_lost = False
        self.deadline = time.monotonic() + limits.max_time
        self.callback: Callable[[Result], object] | None = None
        self.rows: list[TraceRow] | None = None
        self.nfev = self.nit = self.rounds = self.next_check = 0
        self.x = self.start
        self.value = math.inf
        self.optimality = math.inf
        self.first_value = self.first_residual = math.nan
        self.recent: list[tuple[Array, float]] = []  # feasible points since the last update

    def clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.psi.lower), self.psi.upper)

    def call(self, x: Array) -> float:
        if self.nfev:
            self._check_limits()
        value = self.ask(x)
        self.nfev += 1
        terms = self.sample if isinstance(self.sample, np.ndarray) else None
        self.passes += 1 if terms is None else len(terms) / (self.problem.n_samples or 1)
        return value

    def ask(self, x: Array) -> float:
        """Return f at x, on the present sample."""
        self.seen = x
        return self.f(self.sample, x[None])[0]

    def evaluate(self, x: Array, feasible: bool = True) -> float:
        """Return f at an iterate."""
        value = self.call(x)
        if self.nfev == 1:
            require_finite_start(value)
        self.is_lost = not math.isfinite(value)
        if not self.plan.M:  # The paper's methods have posted the probes too, and take them first.
            self.admit()
        self.recent = [(x, value)] if feasible and self.sample is None and not self.is_lost else []
        return value

    def admit(self) -> None:
        """End the run if f was not finite at the last iterate."""
        if self.is_lost:
            raise Stop(Status.DIVERGED)

    def slope(self, x: Array, value: float, i: int) -> float:
        """Return the difference quotient along coordinate i."""
        return self._difference(x, value, i, self.beta)[0]

    def _difference(self, x: Array, value: float, i: int, h: float) -> tuple[float, float]:
        """Return the quotient and its step, which is h unless a bound is in the way."""
        lower = self.psi.lower[i]
        upper = self.psi.upper[i]
        probe = x.copy()
        if lower <= x[i] + h <= upper:
            probe[i] += h
        elif lower <= x[i] - h <= upper:
            probe[i] -= h
        else:
            probe[i] = upper if upper - x[i] >= x[i] - lower else lower
        moved = self.call(probe)
        is_candidate = self.psi.separable and self.sample is None and self.recent
        if is_candidate and not (self.recent[1:] and self._beats_probe(probe, moved)):
            self.recent[1:] = [(probe, moved)]
        h = float(probe[i] - x[i])
        return ((moved - value) / h if h else math.nan), h

    def visit(self, w: Array, with_gradient: bool = True) -> Array:
        """Make w the reference point, and return the (d+1)-point estimate of its gradient."""
        gradient = np.zeros_like(w)
        next(self.renew(w, gradient, len(w) * with_gradient))
        return gradient

    def renew(self, w: Array, gradient: Array, piece: int) -> Iterator[bool]:
        """Overwrite `gradient` with that at w, by pieces. After each, yield whether it is whole."""
        first = self.nfev == 0
        value = self.evaluate(w)
        base = self.seen
        d = len(self.free)
        if first:
            self._begin(value)
        number = self.rounds
        self.rounds = self.rounds + 1
        complete = True
        for start in range(0, d, piece or d):
            self.recent = [(w, value)] if math.isfinite(value) else []
            steps = dict.fromkeys(self.free[start : start + piece].tolist(), self.beta)
            failed = self._measure(base, value, gradient, steps)
            if self.plan.full:
                self.end_iteration()
            self.admit()
            for shrink in () if self._is_rolling else _RETRIES:
                steps = {i: -h / shrink for i, h in failed.items()}
                failed = self._measure(base, value, gradient, steps)
            complete = complete and not failed
            if value + self.psi(w) < self.value:
                self.x, self.value = w, value + self.psi(w)
            status = Status.RUNNING
            whole = start + piece >= d
            if whole and number >= self.next_check:
                self.next_check = number + number // 32
                status = self.judge(w, value, gradient, complete)
            self._report(status, quietly=first or start > 0)
            yield whole

    def _measure(
        self, w: Array, value: float, gradient: Array, steps: dict[int, float]
    ) -> dict[int, float]:
        """Write these variables' slopes, with 0 for those that fail. Return the steps of those."""
        failed = {}
        for i, h in steps.items():
            gradient[i], taken = self._difference(w, value, i, h)
            if not math.isfinite(gradient[i]):
                gradient[i] = 0
                failed[i] = taken
        return failed

    def arrive(self, x: Array, f: float) -> None:
        """Report the next iterate of a method that tunes itself."""
        self.x, self.value, self.recent = x, f + self.psi(x), []
        if self.nfev == 1:
            self.first_value = self.value
        else:
            self.nit += 1
        self._report(Status.RUNNING if len(self.free) else Status.CONVERGED)

    def end_iteration(self) -> None:
        self.nit += 1
        self._check_limits()
        self.admit()

    def result(self, status: Status) -> Result:
        x, value = self.x, self.value
        if status not in (Status.RUNNING, Status.CONVERGED, Status.STALLED, Status.DIVERGED):
            for point, f in self.recent:
                if f + self.psi(point) < value:
                    x = point
                    value = f + self.psi(point)
        row = (self.nfev, self.nit, value, self.optimality)
        trace = None if self.rows is None or status is Status.RUNNING else as_trace(self.rows, row)
        x = x.reshape(self.problem.x0.shape).copy()
        success = status in SUCCESSES
        fixed = self.plan.M > 0
        words = message(status, fixed, Figures(*row, self.problem.tol))
        counts = *row[:2], row[3], trace, self.nfev if self.plan.memory else 0
        result = Result(x, value, success, status, words, *counts, passes=self.passes)
        result.settings = settings_of(self.problem.method, self.plan, self.beta)
        return result

    def _beats_probe(self, probe: Array, value: float) -> bool:
        kept, kept_value = self.recent[1]
        return not value + self.psi(probe) < kept_value + self.psi(kept)

    def _begin(self, value: float) -> None:
        self.value = self.first_value = value + self.psi(self.start)
        size = max(1, np.abs(self.start).max(), math.sqrt(abs(value) / self.plan.L))
        self.beta = self.beta or math.sqrt(_EPS) * size
        self._report(Status.RUNNING if len(self.free) else Status.CONVERGED)

    def judge(self, w: Array, value: float, gradient: Array, complete: bool) -> Status:
        """Measure optimality by the length of a proximal gradient step."""
        L, tol = self.plan.L, self.problem.tol
        move = self.psi.prox(w - gradient / L, 1 / L) - w
        residual = float((L + self.psi.l2) @ move**2) / 2
        if math.isnan(self.first_residual):
            scale = self.first_residual = residual
        else:
            scale = min(self.first_residual, self.first_value - self.value)
        self.optimality = math.sqrt(residual / scale) if scale > 0 else residual and math.inf
        if not (self.optimality <= tol and tol > 0):
            return Status.RUNNING
        # The differences' own error could hide a residual of this size.
        error = _EPS * abs(value) / self.beta + L * self.beta / 2
        doubt = np.count_nonzero(((move != 0) | (gradient == 0))[self.free]) * error**2 / (2 * L)
        is_sound = complete and doubt <= max(tol**2, 1e-8) * scale
        return Status.CONVERGED if is_sound else Status.STALLED

    def _report(self, status: Status, quietly: bool = False) -> None:
        if self.value <= self.limits.target and status is not Status.CONVERGED:
            status = Status.TARGET_REACHED
        if self.rows is not None and not quietly:
            self.rows.append((self.nfev, self.nit, self.value, self.optimality))
        if self.callback is not None and not quietly:
            try:
                self.callback(self.result(Status.RUNNING))
            except StopIteration:
                status = Status.CALLBACK if status is Status.RUNNING else status
        if status is not Status.RUNNING:
            self.recent = []
            raise Stop(status)

    def _check_limits(self) -> None:
        if self.nit >= self.limits.max_iter:
            raise Stop(Status.MAX_ITER)
        if self.nfev >= self.limits.max_evals:
            raise Stop(Status.MAX_EVALS)
        if self.deadline < math.inf and time.monotonic() >= self.deadline:
            raise Stop(Status.MAX_TIME)
