"""The standard errors of a covariance, and what a message says of those that are not finite."""

from __future__ import annotations

import enum
from typing import TYPE_CHECKING

import numpy as np

from zolk._kernels.part import finite_copy
from zolk.result import Result, Status

if TYPE_CHECKING:
    from zolk._input.checks import Array

_MOST_LISTED = 6  # variables in a message


class Doubt(enum.IntEnum):
    """How the measurement of a covariance has gone."""

    UNMEASURED = 0
    MEASURED = 1
    UNSETTLED = 2
    NOT_SMOOTH = 3
    NO_SCATTER = 4


_REASONS: dict[int, str] = {
    Doubt.UNMEASURED: (
        " The standard errors are NaN, because the run ended before they were measured at a "
        "minimum."
    ),
    Doubt.UNSETTLED: (
        " The standard errors are NaN, because f's curvature at x is not positive, or changes with "
        "the step: f may be noisy or have a kink, or x may be very near a bound."
    ),
    Doubt.NOT_SMOOTH: " The standard errors are NaN, because f is not smooth at x.",
    Doubt.NO_SCATTER: (
        " The standard errors are inf, because no residuals are left over to show their scatter. "
        "If they are divided by their known errors, use covariance='absolute'."
    ),
}


def standard_errors(covariance: Array, shape: tuple[int, ...]) -> Array:
    """Of one matrix or of many."""
    errors: Array = np.sqrt(covariance.diagonal(0, -2, -1)).reshape(shape)
    return errors


def add_errors(result: Result, covariance: Array, doubt: int, is_fit: bool) -> None:
    """Fill in a result. Errors count only at an answer, which a check may have refused since."""
    if not result.success:
        covariance = np.full_like(covariance, np.nan)
        doubt = Doubt.UNMEASURED
    result.covariance = covariance.reshape(result.x.size, -1)
    result.standard_errors = standard_errors(result.covariance, result.x.shape)
    if result.status is not Status.RUNNING:
        result.message += _explain(doubt, result.standard_errors)
    if result.status is Status.MAX_EVALS:
        cost = _usual_cost(result.x.size, is_fit)
        result.message += (
            f" After the minimum, they {'may ' * is_fit}need about {cost} more evaluations."
        )


def _usual_cost(d: int, is_fit: bool) -> int:
    """Two rounds of central differences, and without residuals three probes for each pair."""
    return 1 + 4 * d + (0 if is_fit else 3 * d * (d - 1) // 2)


def _explain(doubt: int, errors: Array) -> str:
    if doubt != Doubt.MEASURED:
        return _REASONS[doubt]
    text = ""
    if finite_copy(errors) is not None:
        return text
    if (held := np.isnan(errors)).any():
        text += (
            f" A bound, a constraint or a kink of psi holds {_listed(held)}, so the error is NaN."
        )
    if (loose := np.isinf(errors)).any():
        text += f" The data cannot determine {_listed(loose)}, so the error is inf."
    return text


def _listed(chosen: np.ndarray[tuple[int, ...], np.dtype[np.bool_]]) -> str:
    places = np.argwhere(chosen).tolist()
    names = [f"x{place or ''}" for place in places[:_MOST_LISTED]]
    more = len(places) - len(names)
    return ", ".join(names) + f" and {more} more" * bool(more)
