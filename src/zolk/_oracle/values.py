"""Checks on what an objective returns."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from numpy.typing import NDArray

    Sample = NDArray[np.intp] | None  # of the terms of f, where None stands for all of it
    # It takes rows, and gives their values in order, in lists that may be empty.
    Submit = Callable[[NDArray[np.float64], Sample], Iterator[list[float]]]


def as_value(returned: Any) -> float:
    """Return `returned` as a float if it is one real number, in any wrapping."""
    if isinstance(returned, (float, int, np.floating, np.integer)):
        return float(returned)
    if not isinstance(returned, (str, bytes)):
        array = _as_array(returned)
        if array is not None and array.size == 1:
            if array.dtype.kind in "fiub":
                return float(array.item())
            if array.dtype.kind == "O" and hasattr(array.item(), "__float__"):
                return float(array.item())
    hint = "; zolk needs no gradient" if isinstance(returned, tuple) else ""
    raise TypeError(f"fun must return one real number, but returned {describe(returned)}{hint}")


def as_values(returned: Any, count: int, name: str) -> list[float]:
    values: list[float] = as_array_of_values(returned, count, name).tolist()
    return values


def as_array_of_values(returned: Any, count: int, name: str) -> np.ndarray[Any, Any]:
    """Return `returned` as `count` contiguous floats. `name` says in errors where it came from."""
    array = _as_array(returned)
    if array is None or array.dtype.kind not in "fiub":
        raise TypeError(f"{name} must be {count} real numbers, got {describe(returned)}")
    if array.shape not in ((count,), (count, 1)) and not (array.shape == () and count == 1):
        raise ValueError(
            f"{name} must be {count} numbers, one for each row, got shape {array.shape}"
        )
    return array.astype(np.float64, copy=False).ravel()


class BadStart(ValueError):
    """f is not finite at x0."""


def require_finite_start(value: float) -> None:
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


def _as_array(value: Any) -> np.ndarray[Any, Any] | None:
    if hasattr(value, "detach"):  # a tensor that may track gradients or live on a device
        value = value.detach().tolist()
    if isinstance(value, np.ma.MaskedArray):
        value = np.where(value.mask, np.nan, value.data)
    try:
        return np.asarray(value)
    except (TypeError, ValueError):
        return None
