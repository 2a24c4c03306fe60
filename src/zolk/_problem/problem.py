"""A checked problem, and the limits on a run of it."""

from __future__ import annotations

import math
import os
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._input.labels import axes_of
from zolk._kernels.memory import require_memory
from zolk._problem.compile import Compiler, EmptySet, reconcile
from zolk._problem.constraints import (
    Entry,
    as_list,
    evaluated,
    read_constraints,
    require_attainable,
    resized,
)
from zolk._problem.misfit import read_covariance
from zolk._problem.penalty import Penalty, read_penalty
from zolk._problem.penalty import name_of as name_of_term
from zolk.methods import CMAES, Katyusha, QuasiNewton, Subspace, name_of, read_method

if TYPE_CHECKING:
    from zolk._problem.options import Options

MOST_VARIABLES = 10_000_000
_FEW_VARIABLES = 100_000  # They fit in any memory, so the system need not be asked.
_WORKING_VECTORS = 100
_MOST_TERMS = 2**31  # so that a product of two counts of terms cannot overflow
_POLYHEDRAL = ("Linear", "TotalVariation", "CentredL1")  # A quadratic program can hold these.
_BY_EPIGRAPH = (
    "Add a variable s for each norm, with its weight times s in f, the bound s >= 0 and "
    "zolk.Constraint(lambda x: (x[group] ** 2).sum() - s ** 2, upper=0)"
)
_RESTATED = {
    "L2Ball": (
        "Write it as zolk.Constraint(lambda x: ((x - center) ** 2).sum(), upper=radius ** 2)"
    ),
    "L1Ball": (
        "Write it as zolk.Constraint(lambda x: abs(x - center).sum(), upper=radius), or, which is "
        "faster, add variables s with the linear constraints -s <= x - center <= s and "
        "sum(s) <= radius"
    ),
    "L2Norm": _BY_EPIGRAPH,
    "GroupL2": _BY_EPIGRAPH,
    "your own term": "Write it as a zolk.Constraint if it is one, and else add its value to f",
}


class Problem:
    """All that decides a run's course, apart from f and the seed."""

    def __init__(
        self, x0: Any, penalty: Penalty, options: Options, constraints: tuple[Entry, ...]
    ) -> None:
        noise, max_step, n_samples = options.noise, options.max_step, options.n_samples
        self.x0 = x0
        self.penalty = penalty
        self.seeded = options.seeded is not False and checks.flag(options.seeded, "seeded")
        self.is_default = options.method is None
        default = "subspace" if self.seeded else "quasi-newton"
        self.method = read_method(default if self.is_default else options.method)
        self.tol = checks.non_negative(options.tol, "tol")
        self.noise = None if noise is None else checks.non_negative(noise, "noise")
        self.max_step = None if max_step is None else _read_max_step(max_step, penalty)
        self.scale = None if options.scale is None else _read_scale(options.scale, penalty)
        self.n_samples = None if n_samples is None else _read_n_samples(n_samples)
        self.misfit = options.misfit  # None for a scalar f
        self.covariance = options.covariance is not False and read_covariance(options.covariance)
        self.constraints = constraints
        self.is_sequential = bool(constraints and evaluated(constraints))
        if self.seeded or isinstance(self.method, Subspace):
            self._require_subspace()
        if self.misfit is not None:
            self._require_fit()
        if self.is_sequential:
            self._require_sequential()
        elif penalty.is_kept:
            self._require_default("keep_feasible")

    def beyond_subspace(self) -> str | None:
        """Name an option of this problem that the subspace method cannot take, if it has one."""
        options = {
            "n_samples": self.n_samples is not None,
            "n_residuals": self.misfit is not None,
            "max_step": self.max_step is not None,
            "covariance": self.covariance,
            "keep_feasible": self.penalty.is_kept,
            "nonlinear constraints": self.is_sequential,
        }
        return next((name for name, is_given in options.items() if is_given), None)

    def has_only_inequalities(self) -> bool:
        """Whether there are nonlinear constraints, and each leaves room between its limits."""
        entries = evaluated(self.constraints)
        return bool(entries) and all((entry.lower < entry.upper).all() for entry in entries)

    def _require_subspace(self) -> None:
        if not isinstance(self.method, Subspace):
            raise ValueError(
                f"method={name_of(self.method)!r} cannot take seeds; with seeded=True, leave the "
                "method out or give 'subspace'"
            )
        if option := self.beyond_subspace():
            cause = "seeded=True" if self.seeded else "method='subspace'"
            hint = "; draw the terms from the seed, with seeded=True" * (option == "n_samples")
            raise ValueError(f"{cause} cannot be combined with {option}{hint}")

    def _require_default(self, name: str) -> None:
        if self.n_samples is not None:
            raise ValueError(f"n_samples cannot be combined with {name}")
        if not isinstance(self.method, QuasiNewton):
            raise ValueError(f"method must be the default with {name}")

    def _require_sequential(self) -> None:
        name = "nonlinear constraints"
        penalty = self.penalty
        if not isinstance(self.method, CMAES) or self.n_samples is not None:
            self._require_default(name)
        elif not self.has_only_inequalities():
            raise ValueError("method='cma-es' cannot meet a nonlinear equality; leave it out")
        refused = [name_of_term(term) for term in penalty.terms if term.kind not in _POLYHEDRAL]
        if kind := "L1Ball" if penalty.has_l1_ball else next(iter(refused), None):
            raise ValueError(f"prox: {kind} cannot be combined with {name}. {_RESTATED[kind]}")

    def _require_fit(self) -> None:
        if not isinstance(self.method, QuasiNewton):
            raise ValueError("method must be the default with n_residuals, since only it uses them")
        if self.n_samples is not None:
            raise ValueError("n_samples and n_residuals cannot be combined")

    def reshape(self, shape: tuple[int, ...] | None, sizes: tuple[int, ...]) -> None:
        """Take the shape of the residuals and the sizes of the constraints, once they are known."""
        if self.misfit is not None and shape is not None:
            self.misfit = self.misfit._replace(shape=shape)
        self.constraints = resized(self.constraints, sizes)

    @property
    def budget(self) -> int:
        """The evaluations that a run gets if it is given no limit."""
        budget = 3000 * (self.penalty.size + 1) + 20_000
        method = self.method
        if self.n_samples and isinstance(method, Katyusha) and (method.L or method.M):
            return budget * math.isqrt(self.n_samples)  # Each takes only the root of the terms.
        return budget


def _read_n_samples(n_samples: Any) -> int:
    n = checks.whole(n_samples, "n_samples", 1)
    if n > _MOST_TERMS:
        raise ValueError(f"n_samples must be at most {_MOST_TERMS:,}, got {n_samples}")
    require_memory(2 * n, "n_samples")
    return n


def _read_max_step(max_step: Any, penalty: Penalty) -> checks.Array:
    return _read_moves(
        checks.array(max_step, "max_step", finite=False), max_step, "max_step", penalty
    )


def _read_scale(scale: Any, penalty: Penalty) -> checks.Array:
    return _read_moves(checks.array(scale, "scale"), scale, "scale", penalty)


def _read_moves(moves: checks.Array, given: Any, name: str, penalty: Penalty) -> checks.Array:
    penalty.labels.add(name, axes_of(given))
    if np.count_nonzero(moves <= 0):
        raise ValueError(f"{name} must be positive; to fix a variable, give it equal bounds")
    return np.full(penalty.size, checks.per_variable(moves, name, penalty.shape))


def read_problem(x0: Any, options: Options) -> Problem:
    """Check the start and the options that state the problem."""
    if isinstance(size := getattr(x0, "size", 0), int) and size > _FEW_VARIABLES:
        _require_size(size)  # before a copy is made
    start = checks.array(x0, "x0")
    if not 0 < start.size <= _FEW_VARIABLES:
        _require_size(start.size)
    penalty = read_penalty(start.shape, options.bounds, options.prox)
    penalty.labels.add("x0", axes_of(x0))
    entries: tuple[Entry, ...] = ()
    if given := as_list(options.constraints):
        entries = read_constraints(given, penalty)
        require_attainable(given, entries)
    reconcile(penalty)
    problem = Problem(start, penalty, options, entries)
    if entries and len(evaluated(entries)) < len(entries) and _is_hopeless(problem):
        # As functions, such rows lead to the least infeasible point.
        penalty = read_penalty(start.shape, options.bounds, options.prox)
        reconcile(penalty)
        return Problem(start, penalty, options, read_constraints(given, None))
    return problem


def _is_hopeless(problem: Problem) -> bool:
    try:
        Compiler(problem.penalty).project(problem.x0.ravel())
    except EmptySet:
        is_default = isinstance(problem.method, QuasiNewton) and not problem.n_samples
        if problem.penalty.is_kept or not is_default:
            raise
        return True
    return False


def _require_size(size: int) -> None:
    if size == 0:
        raise ValueError("x0 is empty; it needs at least one variable")
    if size > MOST_VARIABLES:
        raise ValueError(f"x0 has {size:,} variables; zolk takes at most {MOST_VARIABLES:,}")
    require_memory(size * _WORKING_VECTORS, "x0")


class Limits:
    """The limits on a run, each as a number. `given` has None for those that were not set."""

    def __init__(self, problem: Problem, options: Options) -> None:
        target, max_time = options.target, options.max_time
        max_evals, max_iter = options.max_evals, options.max_iter
        self.target = -math.inf if target is None else checks.real(target, "target", finite=False)
        self.max_evals = _count(max_evals, "max_evals", 1)
        self.max_iter = _count(max_iter, "max_iter", 0)
        self.max_time = math.inf
        if max_time is not None:
            self.max_time = checks.non_negative(max_time, "max_time", finite=False)
        self.deadline = time.monotonic() + self.max_time
        self.given = {
            "target": None if target is None else self.target,
            "max_evals": None if max_evals is None else self.max_evals,
            "max_iter": None if max_iter is None else self.max_iter,
            "max_time": None if max_time is None else self.max_time,
        }
        if max_evals is None and max_iter is None and max_time is None:
            self.max_evals = problem.budget


def _count(value: Any, name: str, least: int) -> float:
    if value is None or (isinstance(value, float) and value == math.inf):
        return math.inf
    return checks.whole(value, name, least)


def read_seed(rng: Any) -> list[int]:
    """Return the three words that start a run's own random stream."""
    if rng is None:  # Making a generator would take a third of the time of a small fit.
        return memoryview(os.urandom(24)).cast("Q").tolist()
    try:
        generator = np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        raise type(error)(f"rng must suit numpy.random.default_rng: {error}") from None
    words: list[int] = generator.bit_generator.random_raw(3).tolist()
    return words
