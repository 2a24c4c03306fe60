"""Adds the measurement of a covariance to a solver. Only runs that may need one import this."""

from __future__ import annotations

from typing import TYPE_CHECKING

from zolk._stop.covariance.covariance import Face, InverseGram, InverseHessian, WithCovariance

if TYPE_CHECKING:
    from zolk._input.checks import Array
    from zolk._models.models import Method
    from zolk._problem.problem import Problem


def with_covariance(problem: Problem, x0: Array, method: Method, face: Face) -> Method:
    if problem.misfit is None:
        return WithCovariance(x0, method, InverseHessian(face))
    errors = InverseGram(face, problem.covariance == "absolute", problem.misfit.has_gaps)
    return WithCovariance(x0, method, errors)
