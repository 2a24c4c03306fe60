"""The forms that `bounds` may take."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem import checks

if TYPE_CHECKING:
    from zolk._problem.checks import Array


def read_bounds(bounds: Any, shape: tuple[int, ...], warn: bool = True) -> tuple[Array, Array]:
    """Return the lower and upper bounds, each a scalar or flat."""
    if hasattr(bounds, "lb") and hasattr(bounds, "ub"):
        return _side(bounds.lb, -math.inf, shape), _side(bounds.ub, math.inf, shape)
    pairs = _pairs(list(bounds) if hasattr(bounds, "__next__") else bounds)
    if pairs.shape == (2,):
        return pairs[0], pairs[1]
    if pairs.shape not in ((math.prod(shape), 2), (*shape, 2)):
        raise ValueError(
            f"bounds must be one (lower, upper) pair, or one pair for each of the "
            f"{math.prod(shape)} variables, got shape {pairs.shape}; "
            "two arrays go in prox=zolk.prox.Box(lower, upper)"
        )
    if warn and pairs.shape == (2, *shape):
        _warn_if_two_sides(bounds, pairs)
    pairs = pairs.reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]


def _warn_if_two_sides(bounds: Any, pairs: Array) -> None:
    """Warn if ``(lower, upper)`` is another box, written as SciPy's `curve_fit` takes it."""
    lower, upper = pairs
    other = np.stack([lower, upper], axis=-1)
    if (lower > upper).any() or np.array_equal(pairs, other):
        return
    kinds = (list, np.ndarray) if isinstance(bounds, tuple) else np.ndarray
    as_sides = isinstance(bounds, (tuple, list)) and all(isinstance(side, kinds) for side in bounds)
    if as_sides or (pairs[..., 0] == pairs[..., 1]).all():  # Nobody means to fix every variable.
        checks.warn(
            f"bounds is read as one (lower, upper) pair for each variable: {_listed(pairs)}. It "
            f"could also be all lower bounds, then all upper ones: {_listed(other)}. For that, "
            "pass prox=zolk.prox.Box(lower, upper); for the first, pass a list of tuples"
        )


def _listed(pairs: Array) -> str:
    return ", ".join(f"({low:g}, {high:g})" for low, high in pairs.reshape(-1, 2))


def read_side(value: Any, missing: Any, name: str) -> Array:
    """Return `value` as an array, with `missing` in the place of None."""
    checks.require_unmasked(value, name)
    try:
        given = np.asarray(value)
        if given.dtype.kind == "O":
            given = np.where(np.equal(given, np.array(None)), missing, given)
    except (TypeError, ValueError):
        checks.require_no_units(value, name)
        raise ValueError(f"{name} must be numbers or None, in a regular shape") from None
    return checks.array(given, name, finite=False)


def _pairs(bounds: Any) -> Array:
    return read_side(bounds, (-math.inf, math.inf), "bounds")


def _side(value: Any, missing: float, shape: tuple[int, ...]) -> Array:
    side = read_side(value, missing, "bounds")
    return checks.per_variable(side.reshape(()) if side.size == 1 else side, "bounds", shape)
