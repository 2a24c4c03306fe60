"""Checks on what an objective returns."""

from __future__ import annotations

import math
import time
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input.arrays import as_array

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from numpy.typing import NDArray

    # Some terms of f, or a seed. None stands for all terms, or for the seed 0.
    Sample = NDArray[np.intp] | int | None
    # It takes rows, and gives their values or residuals in order, in lists that may be empty.
    # Take those with `next`, since a `for` loop would swallow a StopIteration that f raises.
    Submit = Callable[[NDArray[np.float64], Sample], Iterator[list[Any]]]

BATCHED_RESULT = "with batched=True, the result of fun"


def as_value(returned: Any) -> float:
    """Return `returned` as a float if it is one real number, in any wrapping."""
    if isinstance(returned, (float, int, np.floating, np.integer)):
        return float(returned)
    array = as_any_array(returned)
    if array is not None and array.size == 1 and array.dtype.kind in "fiub":
        return float(array.item())
    hint = "; zolk needs no gradient" if isinstance(returned, tuple) else ""
    raise BadValue(f"fun must return one real number, but returned {describe(returned)}{hint}")


def as_values(returned: Any, count: int, name: str) -> list[float]:
    values: list[float] = as_array_of_values(returned, count, name).tolist()
    return values


def as_array_of_values(returned: Any, count: int, name: str) -> np.ndarray[Any, Any]:
    """Return `returned` as `count` contiguous floats. `name` says in errors where it came from."""
    array = as_any_array(returned)
    if array is None or array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be {count} real numbers, got {describe(returned)}")
    if array.shape not in ((count,), (count, 1)) and not (array.shape == () and count == 1):
        raise ValueError(
            f"{name} must be {count} numbers, one for each row, got shape {array.shape}"
        )
    return array.astype(np.float64, copy=False).ravel()


def evaluate_once(submit: Submit, x: NDArray[np.float64], deadline: float) -> Any:
    """Return the value at a flat x, or None if the deadline comes first."""
    if time.monotonic() >= deadline:
        return None
    answers = submit(x[None].copy(), None)
    while not (values := next(answers)):
        if time.monotonic() >= deadline:
            return None
    return values[0]


class BadValue(TypeError):
    """f returned something other than one number."""


class BadStart(ValueError):
    """f is not finite at x0."""


def require_finite_start(value: float, is_fit: bool = False, has_constraints: bool = False) -> None:
    if has_constraints and not math.isfinite(value):
        raise BadStart("fun or one of the constraints is not finite at x0; start where all are")
    if is_fit and not math.isfinite(value):
        cause = "NaN" if math.isnan(value) else "inf, or too large to square,"
        raise BadStart(
            f"the residuals are not finite at x0, since some are {cause} there; start from a point "
            "where they are, and leave out missing data"
        )
    if not math.isfinite(value):
        name = "NaN" if math.isnan(value) else str(value)
        raise BadStart(f"fun is {name} at x0; start from a point where it is finite")


def describe(value: Any) -> str:
    if value is None:
        return "None"
    kind = type(value).__name__
    if getattr(value, "shape", ()) != ():
        return f"an array ({kind}) of shape {tuple(value.shape)}, dtype {_as_dtype(value)}"
    text = repr(value)
    return f"a {kind}, {text if len(text) <= 60 else text[:57] + '...'}"


def _as_dtype(value: Any) -> str:
    return str(getattr(value, "dtype", "unknown"))


def as_any_array(value: Any) -> np.ndarray[Any, Any] | None:
    """Return None for None, which is a forgotten `return`, and for what is ragged."""
    if value is None:
        return None
    if hasattr(value, "detach"):  # a tensor that may track gradients or live on a device
        value = value.detach().tolist()
    try:
        return as_array(value)
    except (TypeError, ValueError):
        return None
