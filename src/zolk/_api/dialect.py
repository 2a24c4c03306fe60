"""Says a few things as `scipy.optimize.minimize` does, since programs look for its very words."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._input.signature import signature_of
from zolk._problem.bounds import BoundsMismatch, Sides, as_sequence, read_bounds
from zolk.result import Status

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk.result import Result


# The options of SciPy's own methods. They tune a search, so none of them changes the problem.
METHOD_OPTIONS = frozenset(
    """accuracy adaptive barrier_tol c1 c2 catol direc eps eta factorization_method fatol
    feasibility_tol final_tr_radius finite_diff_rel_step ftol gtol hess_inv0 inexact
    initial_barrier_parameter initial_barrier_tolerance initial_constr_penalty initial_simplex
    initial_tr_radius initial_trust_radius iprint maxCGit max_trust_radius maxcor maxls mesg_num
    minfev norm offset rescale rhobeg scale sparse_jacobian stepmx subproblem_maxiter verbose xatol
    xrtol xtol""".split()  # noqa: SIM905
)


class _NotScalar(TypeError, ValueError):
    """The error for a value that is no number. zolk raises the first base, and SciPy the second."""


def not_scalar(error: Exception) -> Exception:
    twin = _NotScalar(f"The user-provided objective function must return a scalar value. ({error})")
    vars(twin).update(vars(error))  # its `zolk_result`
    return twin


def read_scipy_bounds(bounds: Any, x0: Any) -> Sides | None:
    """Read them as SciPy does, and raise in its words for the two faults that it names."""
    if bounds is None:
        return None
    bounds = as_sequence(bounds)
    is_sequence = isinstance(bounds, (list, tuple, np.ndarray)) and np.iterable(bounds)
    if is_sequence and len(bounds) == 1 and np.iterable(bounds[0]):
        bounds = bounds[0]  # One pair holds for every variable.
    shape = checks.array(x0, "x0").shape
    try:
        lower, upper = read_bounds(bounds, shape, surely_pairs=True)
    except BoundsMismatch as error:
        raise ValueError(
            f"The number of bounds is not compatible with the length of `x0`. ({error})"
        ) from None
    if (lower > upper).any():
        raise ValueError(
            "bounds leaves an empty feasible set. An upper bound is less than the corresponding "
            "lower bound."
        )
    return Sides(lower, upper)


def with_slsqp_sign(multipliers: Array, lower: Array, upper: Array) -> Array:
    """SLSQP's Lagrangian is ``F - m @ c``, with each inequality turned into ``c >= 0``."""
    return np.where(lower == upper, 0.0 - multipliers, np.abs(multipliers))


def reword(result: Result, bounds: Sides | None) -> Result:
    if result.status is Status.CALLBACK:
        message = "`callback` raised `StopIteration`."
    elif result.success and bounds is not None and np.all(bounds.lb == bounds.ub):
        message = "All independent variables were fixed by bounds."
    else:
        return result
    return dataclasses.replace(result, message=message)


def adapt_callback(callback: Any, convert: Callable[[Result], Any]) -> Any:
    """It gets x, or the converted result if its one argument is named `intermediate_result`."""
    if not callable(callback):
        return callback
    signature = signature_of(callback)
    if signature and set(signature.parameters) == {"intermediate_result"}:
        return lambda result: callback(intermediate_result=convert(result))
    return lambda result: callback(result.x)
