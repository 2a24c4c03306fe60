"""Ask and tell, for objectives that live outside Python."""

from __future__ import annotations

import io
import math
import threading
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from zolk._oracle.oracle import batch_limit
from zolk._oracle.reader import ResidualReader
from zolk._oracle.values import as_values
from zolk._problem.constraints import as_list, evaluated
from zolk._problem.misfit import read_misfit
from zolk._problem.options import Options
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk._run.checkpoint.fingerprint import Fingerprint
from zolk._run.run import Run
from zolk.prox import _Sum
from zolk.result import Result, Status

if TYPE_CHECKING:
    import os
    from collections.abc import Callable

    from numpy.typing import ArrayLike, NDArray

    from zolk._input.checks import Array
    from zolk.methods import Method


class Solver:
    """A run of `minimize` in which the caller evaluates the points.

    It can be pickled and copied. Threads may share it, and their calls then take turns.

    Parameters
    ----------
    x0, method, bounds, prox, tol, target, max_evals, max_iter, noise, max_step, scale, rng
        As for `minimize`.
    n_samples, seeded, callback, trace
        As for `minimize`.
    constraints
        As for `minimize`. `tell` calls their functions, and takes the values of one that has none.
    covariance
        As for `minimize`, or with `n_residuals` as for `least_squares`.
    n_residuals : int, optional
        Says that `tell` takes this many residuals for each point, in place of one value.
    loss, f_scale
        With `n_residuals`, as for `least_squares`.
    max_time : float, optional
        Seconds from when this object was made, loaded or copied.

    Examples
    --------
    >>> import zolk
    >>> solver = zolk.Solver([0.0, 0.0], bounds=(-1, 1))
    >>> while not solver.done:
    ...     points = solver.ask()
    ...     solver.tell(((points - [0.5, 3]) ** 2).sum(axis=1))
    >>> solver.result.x.round(6)
    array([0.5, 1. ])
    """

    def __init__(
        self,
        x0: ArrayLike,
        method: Method | str | None = None,
        *,
        bounds: Any = None,
        prox: Any = None,
        constraints: Any = None,
        tol: float = 1e-6,
        target: float | None = None,
        max_evals: float | None = None,
        max_iter: float | None = None,
        max_time: float | None = None,
        noise: float | None = None,
        max_step: ArrayLike | None = None,
        scale: ArrayLike | None = None,
        n_samples: int | None = None,
        seeded: bool = False,
        n_residuals: int | None = None,
        loss: str = "linear",
        f_scale: float = 1.0,
        covariance: bool | Literal["absolute"] = False,
        rng: Any = None,
        callback: Callable[[Result], object] | None = None,
        trace: bool = False,
    ) -> None:
        constraints = as_list(constraints)
        options = Options(
            tol=tol,
            method=method,
            bounds=bounds,
            prox=prox,
            constraints=constraints,
            noise=noise,
            max_step=max_step,
            scale=scale,
            n_samples=n_samples,
            seeded=seeded,
            covariance=covariance,
            misfit=read_misfit(n_residuals, loss, f_scale),
            target=target,
            max_evals=max_evals,
            max_iter=max_iter,
            max_time=max_time,
        )
        problem = read_problem(x0, options)
        limits = Limits(problem, options)
        self._fingerprint = Fingerprint(None, problem.penalty.operators)
        self._constraints = constraints
        self._start(Run(problem, limits, read_seed(rng), callback, trace))

    @property
    def done(self) -> bool:
        """Whether the run has ended."""
        return self._run.status is not Status.RUNNING

    @property
    def result(self) -> Result:
        """The result so far. Its `fun` is NaN until the first value is told."""
        with self._lock:
            return self._run.result(self._run.status)

    @property
    def index(self) -> NDArray[np.intp] | None:
        """The terms to average at the points of `ask`. None without `n_samples`, or when done."""
        with self._lock:
            n = self._run.problem.n_samples
            if n is None or self.done:
                return None
            self._require_running("index")
            sample = self._run.method.probes.sample
            return np.arange(n) if sample is None else np.asarray(sample)

    @property
    def seed(self) -> int | None:
        """The seed for all the points of `ask`. None without `seeded`, or when done."""
        with self._lock:
            if not self._run.problem.seeded or self.done:
                return None
            self._require_running("seed")
            return cast("int", self._run.method.probes.sample)

    def ask(self) -> Array:
        """Return the points to evaluate next. Asking again returns the same points.

        Returns
        -------
        ndarray
            The points as rows, shape ``(n, *x0.shape)``.
        """
        with self._lock:
            self._require_running("ask")
            run = self._run
            run.asked = self._count()
            return run.method.probes.points(run.asked).reshape(-1, *run.problem.x0.shape)

    def tell(self, values: ArrayLike, c: ArrayLike | None = None) -> None:
        """Take the values at the points from `ask`. Bad ones are refused, and change nothing.

        Parameters
        ----------
        values : array_like
            f, without psi, at each point in order, or with `n_residuals` a row of residuals for
            each. Give NaN where an evaluation failed.
        c : array_like, optional
            A row for each point, with the values of the constraint whose `fun` is None.
        """
        with self._lock:
            self._require_running("tell")
            if not self._run.asked:
                raise RuntimeError("tell() needs an ask() before it")
            checked = self._read(values, c)
            probes = self._run.method.probes
            if probes.nfev == 0 and not math.isfinite(first := probes.value(checked[0])):
                self._run.refuse_start(first)
            probes.fill(checked)
            self._run.asked = 0
            self._run.advance()

    def _read(self, values: ArrayLike, c: ArrayLike | None) -> list[Any]:
        run = self._run
        problem = self._run.problem
        if (c is None) == any(entry.kind == "returned" for entry in problem.constraints):
            raise TypeError("tell() takes c if and only if the fun of a constraint is None")
        residuals = problem.misfit and ResidualReader(problem.misfit.size)
        if problem.is_sequential:
            return self._read_rows(values, c, residuals)
        if residuals is None:
            return as_values(values, run.asked, "values")
        return list(residuals.many(values, run.asked, "values"))

    def _read_rows(self, values: Any, c: Any, residuals: ResidualReader | None) -> list[Any]:
        from zolk._run.joint import OutputReader

        run = self._run
        reader = OutputReader(self._run.problem.constraints, residuals)
        if run.method.probes.nfev:
            reader.sizes = tuple(entry.size for entry in evaluated(run.problem.constraints))
        rows = list(map(reader, reader.complete_many(values, c, self.ask(), "values")))
        if not run.method.probes.nfev:
            run.reshape(None, reader.sizes)
        return rows

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the state to a checkpoint, atomically. Points that were asked stay asked.

        Parameters
        ----------
        path : path
            The file to write or replace.
        """
        from zolk._run.checkpoint import archive

        target = archive.read_path(path, "path")
        with self._lock, archive.claim(target):
            archive.write(target, *self._capture())

    @classmethod
    def load(
        cls,
        path: str | os.PathLike[str],
        *,
        prox: Any = None,
        constraints: Any = None,
        callback: Callable[[Result], object] | None = None,
        **limits: float | None,
    ) -> Solver:
        """Resume from a file of `save`, or of ``minimize(checkpoint=...)``.

        Parameters
        ----------
        path : path
            The checkpoint.
        prox : object, optional
            Your own terms, if the run had any: a file holds no code. Any other term
            must be the one that was saved.
        constraints : optional
            The run's constraints, if any of them has a function.
        callback : callable, optional
            As for `minimize`.
        **limits
            New values for `target`, `max_evals`, `max_iter` or `max_time`. Points that were
            asked stay asked, and the limits act once their values are told.

        Returns
        -------
        Solver
            The solver as it was saved.
        """
        from zolk._run.checkpoint import archive, load

        solver = cls.__new__(cls)
        solver._constraints = as_list(constraints)
        run, solver._fingerprint = load.load(
            archive.read_path(path, "path"), prox, solver._constraints, callback, limits
        )
        solver._start(run)
        return solver

    def __getstate__(self) -> dict[str, Any]:
        # A pickle holds a checkpoint, so that it opens in later releases as that does.
        from zolk._run.checkpoint import archive

        run = self._run
        file = io.BytesIO()
        with self._lock:
            archive.pack(file, *self._capture())
            status, trouble = run.status.name, run.trouble
        return {
            "checkpoint": file.getvalue(),
            "prox": _Sum(*operators) if (operators := run.problem.penalty.operators) else None,
            "callback": run.callback,
            "status": status,
            "trouble": trouble,
            "attributes": {
                k: v for k, v in vars(self).items() if k not in ("_run", "_fingerprint", "_lock")
            },
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        from zolk._run.checkpoint import load

        vars(self).update({"_constraints": []} | state["attributes"])
        file = io.BytesIO(state["checkpoint"])
        run, self._fingerprint = load.load(
            "in a pickle", state["prox"], self._constraints, state["callback"], {}, file
        )
        self._run = run
        run.status = Status[state["status"]]
        run.trouble = state["trouble"]
        self._lock = threading.RLock()

    def _capture(self) -> tuple[dict[str, Any], dict[str, Any]]:
        from zolk._run.checkpoint import snapshot

        self._require_whole()
        self._fingerprint.review()
        return snapshot.capture(self._run, self._fingerprint)

    def _start(self, run: Run) -> None:
        self._run, self._lock = run, threading.RLock()  # A callback may use the solver too.
        if not run.asked:  # Points that are out are paid for, whatever the limits now are.
            run.advance()

    def _count(self) -> int:
        run = self._run
        return run.asked or max(0, min(run.driver.wanted, batch_limit(run.method.probes.width)))

    def _require_running(self, name: str) -> None:
        self._require_whole()
        if not self.done and self._count() == 0:
            self._run.advance()  # An exception in the callback cut the last `tell` short.
        if self.done:
            raise RuntimeError(f"{name}() was called after the run ended; check `done` first")

    def _require_whole(self) -> None:
        if not self._run.is_whole:
            raise RuntimeError(
                "an exception or max_time broke off an update in the prox, so this run cannot go "
                "on; `result` still holds the best point"
            )
