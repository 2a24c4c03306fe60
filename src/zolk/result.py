"""What a run returns."""

from __future__ import annotations

import enum
import math
import operator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from numpy.typing import NDArray

    from zolk.methods import Method

__all__ = ["Result", "Results", "Status", "Trace"]

_MOST_SHOWN = 30  # variables, when each is printed with its error


class Status(enum.Enum):
    """Why a run ended. `CONVERGED`, `TARGET_REACHED` and `NOISE_FLOOR` are successes.

    Attributes
    ----------
    RUNNING
        It has not ended. A callback and an unfinished `Solver` see this.
    CONVERGED
        The optimality is within `tol`, on a gradient checked in every coordinate. Or f is rough,
        and a restart of the evolution strategy found nothing better.
    TARGET_REACHED
        F is at or below `target`.
    NOISE_FLOOR
        x is as accurate as the noise or the rounding in f allows.
    MAX_EVALS, MAX_ITER, MAX_TIME
        That limit was reached.
    CALLBACK
        The callback raised `StopIteration`.
    STALLED
        No step lowers F, but x could not be shown to be optimal.
    DIVERGED
        A method with given constants blew up.
    UNBOUNDED
        F seems to fall without limit.
    INTERRUPTED
        An exception ended the run. The result is that exception's ``zolk_result``.
    INFEASIBLE
        No point near by meets the constraints. x is the least infeasible one that was found.
    """

    RUNNING = 0
    CONVERGED = 1
    TARGET_REACHED = 2
    NOISE_FLOOR = 3
    MAX_EVALS = 4
    MAX_ITER = 5
    MAX_TIME = 6
    CALLBACK = 7
    STALLED = 8
    DIVERGED = 9
    UNBOUNDED = 10
    INTERRUPTED = 11
    INFEASIBLE = 12


@dataclass(frozen=True, eq=False, repr=False)
class Trace:
    """The course of a run: one entry for each iterate, and one for the end.

    Attributes
    ----------
    nfev, nit : ndarray of int
        Evaluations and iterations so far.
    fun : ndarray
        F at the best point so far.
    optimality : ndarray
        The latest measure of optimality.
    """

    nfev: NDArray[np.int64]
    nit: NDArray[np.int64]
    fun: NDArray[np.float64]
    optimality: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.nfev)

    def __repr__(self) -> str:
        return f"<Trace of {len(self)} points>"


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a run, or its state so far.

    Attributes
    ----------
    x : ndarray
        The best point, in the shape of `x0`.
    fun : float
        ``f(x) + psi(x)``, from an evaluation at exactly that `x`.
    success : bool
        Whether `x` can be taken as the answer.
    status : Status
        Why the run ended.
    message : str
        The test that ended it, with its figures, and what to do next.
    nfev : int
        Points at which f was evaluated.
    nit : int
        Stochastic iterations, quasi-Newton steps and generations.
    optimality : float
        The measure that `tol` applies to, at its last check; inf before the first.
    trace : Trace or None
        The course of the run, if ``trace=True``.
    nfev_jumps, nfev_epochs : int
        The shares of `nfev` that went to the quasi-Newton method, and to stochastic epochs, the
        subspace method or the evolution strategy.
    gradient : ndarray or None
        The last gradient of f that was measured at `x`, or at a point that is only negligibly
        worse. It has the shape of `x0`, or is None if there is none. It is NaN in the variables
        that were not probed alone, as where probes follow linear equalities.
    noise : float
        The estimated standard deviation of the noise in f, rounding included; NaN before there is
        an estimate. Methods with given constants assume that there is only rounding.
    passes : float
        With `n_samples`, the terms that were evaluated, divided by that number. Otherwise `nfev`.
    residuals : ndarray or None
        The residuals at `x`, in the shape that `fun` gave them. None for a scalar f.
    jacobian : ndarray or None
        Their derivatives, with a row for each residual and a column for each variable. It is
        measured where `gradient` is, and is None or NaN where that is.
    covariance : ndarray or None
        With ``covariance=True``, the d by d covariance of the flattened `x`.
    standard_errors : ndarray or None
        The roots of its diagonal, in the shape of `x0`. One is inf if the data cannot determine its
        variable, and NaN if psi holds it or if it cannot be trusted. `message` says which.
    violation : float
        The most by which `x` breaks any of the `constraints`, in their own units.
    multipliers : list of ndarray or None
        With `constraints`, one array for each, for the Lagrangian ``F + multipliers @ c``. So an
        upper limit has a positive one, and a lower limit a negative one. They are NaN without a
        success.
    settings : method settings
        Those of the method, with the constants that the run worked out from them, such as the `M`,
        `theta`, `p` and `beta` of `Katyusha`. Given as `method`, with the same `rng`, they repeat
        the run. What a method measures as it goes stays None.
    """

    x: NDArray[np.float64]
    fun: float
    success: bool
    status: Status
    message: str
    nfev: int
    nit: int
    optimality: float
    trace: Trace | None = None
    nfev_jumps: int = 0
    gradient: NDArray[np.float64] | None = None
    noise: float = math.nan
    passes: float = math.nan
    residuals: NDArray[np.float64] | None = None
    jacobian: NDArray[np.float64] | None = None
    covariance: NDArray[np.float64] | None = None
    standard_errors: NDArray[np.float64] | None = None
    violation: float = 0.0
    multipliers: list[NDArray[np.float64]] | None = None
    settings: Method | None = None

    @property
    def nfev_epochs(self) -> int:
        """The evaluations that did not go to the quasi-Newton method."""
        return self.nfev - self.nfev_jumps

    def __repr__(self) -> str:
        rows = {
            "message": self.message,
            "success": self.success,
            "status": self.status.name,
            "fun": self.fun,
            "x": np.array2string(np.asarray(self.x), precision=6, threshold=12, prefix=" " * 12),
            "nfev": self.nfev,
            "nit": self.nit,
            "optimality": f"{self.optimality:.2g}",
        }
        if self.standard_errors is not None:
            rows["x"] = _with_errors(self.x, self.standard_errors)
        if self.multipliers is not None:
            rows["violation"] = f"{self.violation:.2g}"
        if self.passes < self.nfev:
            rows["passes"] = f"{self.passes:.1f}"
        if self.trace is not None:
            rows["trace"] = self.trace
        return "\n".join(f"{name:>10}: {value}" for name, value in rows.items())


def _with_errors(x: NDArray[np.float64], errors: NDArray[np.float64]) -> str:
    """Return one line for each of the first variables, with the digits that its error warrants."""
    lines = []
    for value, error in zip(x.flat[:_MOST_SHOWN], errors.flat[:_MOST_SHOWN], strict=True):
        digits = math.log10(abs(value) / error) + 3 if 0 < error < abs(value) else 6
        lines.append(f"{value:.{int(min(max(digits, 6), 17))}g} +/- {error:.2g}")
    return f"\n{'':12}".join(lines + ["..."] * (x.size > _MOST_SHOWN))


@dataclass(eq=False, repr=False)
class Results:
    """The outcomes of `minimize_many`, with one entry for each problem.

    ``results[i]`` is the `Result` of problem i, which has a message, but no gradient and no
    residuals.

    Attributes
    ----------
    x : ndarray
        The best points, in the shape of `x0`.
    fun : ndarray
        F at each. It is NaN where a problem could not start, or was not reached.
    success : ndarray of bool
        Whether each point can be taken as the answer.
    status : ndarray of Status
        Why each run ended.
    nfev : ndarray of int
        The evaluations that each took.
    optimality : ndarray
        The measure that `tol` applies to.
    covariance, standard_errors : ndarray or None
        With ``covariance=True``, those of `Result`, with one more axis in front.
    violation : ndarray or None
    multipliers : list of ndarray or None
        With `constraints`, those of `Result`, with one more axis in front.
    """

    x: NDArray[np.float64]
    fun: NDArray[np.float64]
    success: NDArray[np.bool_]
    status: NDArray[np.object_]
    nfev: NDArray[np.int64]
    optimality: NDArray[np.float64]
    _read: Callable[[int], Result]
    covariance: NDArray[np.float64] | None = None
    standard_errors: NDArray[np.float64] | None = None
    violation: NDArray[np.float64] | None = None
    multipliers: list[NDArray[np.float64]] | None = None

    def __len__(self) -> int:
        return len(self.fun)

    def __getitem__(self, i: int) -> Result:
        return self._read(operator.index(i))

    def __iter__(self) -> Iterator[Result]:
        return map(self._read, range(len(self)))

    def __repr__(self) -> str:
        counts = ((np.count_nonzero(self.status == status), status.name) for status in Status)
        found = "".join(f", {count:,} {name}" for count, name in counts if count)
        return f"<Results of {len(self):,} problems{found}>"
