"""Puts together the method for nonlinear constraints."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from zolk._kernels.memory import require_memory
from zolk._models.models import Method
from zolk._oracle.oracle import Loss, Probes
from zolk._problem import rows
from zolk._problem.constraints import limits_of
from zolk._run.plan import BARRIER, LARGEST_FALL_BACK
from zolk._run.with_covariance import with_covariance
from zolk._solvers.sqp import sqp
from zolk._stop.tolerance import Tolerance

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._problem.compile import Compiler
    from zolk._problem.penalty import Coupled, Penalty
    from zolk._problem.problem import Problem
    from zolk._prox.prox import Prox

    Evolving = Callable[[Array, Prox, Loss], Method]

_MATRIX_NUMBERS = 1e6  # of all Hessians. Beyond them, one matrix serves the Lagrangian.
_LEAST_WITH_CURVATURES = 12  # variables. With fewer, steps teach the curvatures for less.
_LEAST_PROBES, _MOST_BENDS = 16, 64  # of a batch: for the noise table, and the curvature check
_RECALLED = 128  # evaluations, so that a few tables of noise need not be made again
_RECALLED_NUMBERS = 2**16  # that those may take
_ROUNDS = 8  # programs for one step. One is enough where the constraints have no matrices.


class Terms(NamedTuple):
    """psi, apart from its bounds. A row of A costs its `cap` for each unit outside its limits."""

    l1: Array
    kink: Array
    l2: Array
    centre: Array
    A: Array
    lower: Array
    upper: Array
    cap: Array


def assemble_sequential(
    problem: Problem, compiler: Compiler, stage: str | None, x0: Array, evolving: Evolving
) -> Method:
    """`evolving` assembles CMA-ES, which is the last stage if the functions are rough."""
    penalty = problem.penalty
    misfit = problem.misfit
    d = problem.x0.size
    lower, upper = (np.r_[0.0, side] for side in limits_of(problem.constraints))
    n = len(lower)
    capped = len(penalty.terms) - bool(penalty.row_count)
    linear = penalty.row_count + capped * d * len(penalty.shape)
    residuals = misfit.size if misfit else 0
    require_memory(d * (16 * d + 8 * n + 3 * linear + 2 * residuals), "x0, with constraints,")
    terms = _terms(penalty)
    prox = compiler.prox()
    has_room = n * d * d <= _MATRIX_NUMBERS
    count, name, scale = (misfit.size, misfit.loss, misfit.f_scale) if misfit else (1, None, 1)
    loss = Loss(count, name, scale, n - 1)
    barrier = functools.partial(_barrier, evolving, prox, loss, lower[1:], upper[1:])
    if stage == BARRIER:
        return barrier(x0)
    directions = d if problem.covariance else min(d, _MOST_BENDS)
    directions = max(_LEAST_PROBES, directions)
    capacity = max(2 * d + 1, min(_RECALLED, _RECALLED_NUMBERS // (d + loss.d)))
    probes = Probes(
        prox, directions, problem.max_step, loss=loss, scale=problem.scale, capacity=capacity
    )
    scaling = sqp.Scaling(probes, sqp.Quadratics(d, n, n if has_room else 1))
    merit = sqp.Merit(scaling, lower, upper, problem.tol)
    subproblem = sqp.QuadraticSubproblem(probes, merit, sqp.Polyhedral(terms), compiler.watch)
    indicator = compiler.indicator(uniform=False)
    frame = sqp.Frame(probes, scaling, indicator, min(d, directions))
    step = sqp.Step(subproblem, _ROUNDS if has_room else 1)
    tolerance = Tolerance(probes, problem.tol)
    curvatures = prox.free_count >= _LEAST_WITH_CURVATURES
    successor = barrier if problem.has_only_inequalities() and d <= LARGEST_FALL_BACK else None
    method = sqp.SQP(x0, step, frame, tolerance, curvatures, problem.noise or 0, successor)
    if not problem.covariance:
        return method
    return with_covariance(problem, x0, method, sqp.ActiveFace(subproblem))


def _barrier(
    evolving: Evolving, prox: Prox, loss: Loss, lower: Array, upper: Array, x: Array
) -> Method:
    """CMA-ES, for which f is inf beyond these limits."""
    method = evolving(x, prox, loss)
    assert method.probes.residuals is not None
    method.probes.residuals.set_barrier(lower, upper)
    return method


def _terms(penalty: Penalty) -> Terms:
    d = penalty.size
    none = (np.empty((0, d)), np.empty(0), np.empty(0), np.empty(0))
    blocks = [none, *(_rows_of(term, penalty.shape, d) for term in penalty.terms)]
    A, lower, upper, cap = (np.concatenate(side) for side in zip(*blocks, strict=True))
    kink, centre = (np.zeros(d) if a is None else a for a in (penalty.kink, penalty.centre))
    return Terms(penalty.l1, kink, penalty.l2, centre, A, lower, upper, cap)


def _rows_of(term: Coupled, shape: tuple[int, ...], d: int) -> tuple[Array, Array, Array, Array]:
    """Return a term's A, lower, upper and cap."""
    data = term.data
    if term.kind == "Linear":
        A = rows.matrix_of(data).dense(d)
        return A, data["lower"], data["upper"], np.full(len(A), np.inf)
    if term.kind == "CentredL1":
        used = data["weight"] > 0
        return np.eye(d)[used], data["center"][used], data["center"][used], data["weight"][used]
    index = np.eye(d).reshape(*shape, d)
    A = np.vstack([np.diff(index, axis=axis).reshape(-1, d) for axis in range(len(shape))])
    return A, np.zeros(len(A)), np.zeros(len(A)), np.full(len(A), data["weight"])
