"""Says a few things as `scipy.optimize.minimize` does, since programs look for its very words."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any

from zolk._problem import checks
from zolk._problem.bounds import read_bounds
from zolk.result import Status

if TYPE_CHECKING:
    from zolk.result import Result


class _NotScalar(TypeError, ValueError):
    """zolk raises the first of these, and SciPy the second."""


def not_scalar(error: Exception) -> Exception:
    twin = _NotScalar(f"The user-provided objective function must return a scalar value. ({error})")
    vars(twin).update(vars(error))  # its `zolk_result`
    return twin


def check_bounds(bounds: Any, x0: Any) -> bool:
    """Raise for the two faults that SciPy names. Return whether they fix every variable."""
    if bounds is None:
        return False
    shape = checks.array(x0, "x0").shape
    try:
        lower, upper = read_bounds(bounds, shape, warn=False)
    except ValueError as error:
        if "shape (" not in str(error):
            raise
        raise ValueError(
            f"The number of bounds is not compatible with the length of `x0`. ({error})"
        ) from None
    if (lower > upper).any():
        raise ValueError(
            "bounds leaves an empty feasible set. An upper bound is less than the corresponding "
            "lower bound."
        )
    return bool((lower == upper).all())


def reword(result: Result, is_fixed: bool) -> Result:
    if result.status is Status.CALLBACK:
        message = "`callback` raised `StopIteration`."
    elif is_fixed and result.success:
        message = "All independent variables were fixed by bounds."
    else:
        return result
    return dataclasses.replace(result, message=message)
