"""The data of a curve fit, checked, and the residuals of a model against it."""

from __future__ import annotations

import numbers
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._input import arrays, checks
from zolk._input.labels import Labels, axes_of
from zolk._kernels.part import finite_copy, unpacked, weighted_difference
from zolk._oracle.reader import as_residuals

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array

_SYMMETRY = 1e-6  # of a correlation. A matrix that was computed in float32 misses by less.


class Curve(NamedTuple):
    """The `args` of `Deviations`, so that a checkpoint notices when the data changes."""

    xdata: Any
    ydata: Array
    weights: Array | None  # 1 / sigma, or for a matrix the inverse of its Cholesky factor


class Deviations:
    """The residuals of a curve fit: the model less the data, with their weights."""

    def __init__(self, model: Callable[..., Any]) -> None:
        self.model = model

    def __call__(self, p: Array, xdata: Any, ydata: Array, weights: Array | None) -> Array:
        predicted = self.model(*unpacked(arrays.lend(xdata), p))
        if (plain := weighted_difference(predicted, ydata, weights)) is not None:
            return plain
        if type(predicted) is not np.ndarray or predicted.dtype.kind != "f":
            predicted = as_residuals(predicted)
        if ydata.ndim and predicted.shape not in (ydata.shape, ()):
            raise ValueError(
                f"xdata and ydata do not match: the model turns xdata into shape "
                f"{predicted.shape}, but ydata has shape {ydata.shape}"
            )
        r: Array = (predicted - ydata).ravel()
        return r if weights is None else weights @ r if weights.ndim == 2 else weights * r


def read_curve(xdata: Any, ydata: Any, sigma: Any, nan_policy: Any, check_finite: Any) -> Curve:
    if nan_policy == "propagate":
        raise ValueError("`nan_policy='propagate'` is not supported by this function.")
    if nan_policy not in (None, "raise", "omit"):
        raise ValueError(f"nan_policy must be one of {{'raise', 'omit', None}}, got {nan_policy!r}")
    if check_finite is not None:
        checks.flag(check_finite, "check_finite")
    x, y = finite_copy(xdata), finite_copy(ydata)
    if x is None or y is None or y.size == 0:
        return _read_any_curve(xdata, ydata, sigma, nan_policy, check_finite)
    return Curve(x, y, None if sigma is None else _weights(_read_sigma(sigma, y)))


def _read_any_curve(
    xdata: Any, ydata: Any, sigma: Any, nan_policy: Any, check_finite: Any
) -> Curve:
    _require_one_order(xdata, ydata, sigma)
    y, missing = _numbers(ydata, "ydata")
    is_numeric = _is_numeric(xdata)
    if is_numeric:
        x, x_missing = _numbers(xdata, "xdata")
    else:
        x = arrays.with_float_columns(xdata)
        x_missing = np.False_
    checked = {"xdata": (x, x_missing)} if is_numeric else {}
    strict = nan_policy is None if check_finite is None else check_finite
    for name, (array, masked) in (checked | {"ydata": (y, missing)}).items():
        if (strict or nan_policy == "raise") and (np.isnan(array) & ~masked).any():
            raise ValueError(
                f"The input contains nan, in {name}; nan_policy='omit' leaves those points out"
            )
        if strict and np.isinf(array).any():
            raise ValueError(f"{name} must be finite")
    errors = None if sigma is None else _read_sigma(sigma, y)
    if nan_policy == "omit":
        missing = np.isnan(y)
        x_missing = np.isnan(x) if checked else x_missing
    if missing.any() or x_missing.any():
        keep = _points_to_keep(x, y, x_missing, missing)
        x, y = x[..., keep], y[keep]
        if errors is not None:
            keep = keep.ravel()
            errors = errors[keep] if errors.ndim == 1 else errors[np.ix_(keep, keep)]
    if y.size == 0:
        raise ValueError("ydata is empty, or all of its points are missing")
    return Curve(x, y, None if errors is None else _weights(errors))


def _require_one_order(xdata: Any, ydata: Any, sigma: Any) -> None:
    labels = Labels()
    labels.add("ydata", axes_of(ydata))
    labels.add("sigma", axes_of(sigma))
    inputs: Any = xdata.values() if isinstance(xdata, dict) else [xdata]
    if isinstance(xdata, (list, tuple)) and xdata and np.iterable(xdata[0]):
        inputs = xdata
    for column in inputs:
        axes = axes_of(column)
        labels.add("xdata", axes[:1] if arrays.is_table(column) else axes)


def _is_numeric(xdata: Any) -> bool:
    """A table stays a table, so that the model can name its columns."""
    is_array = isinstance(xdata, (list, tuple, range)) or hasattr(xdata, "__array__")
    if not is_array or arrays.is_table(xdata):
        return False
    try:
        array = arrays.as_array(xdata)
        if array.dtype.kind == "O":
            return all(isinstance(entry, numbers.Number) for entry in array.flat)
        return array.dtype.kind in "fiub"
    except (TypeError, ValueError):  # It is ragged.
        return False


def _numbers(value: Any, name: str) -> tuple[Array, Any]:
    """Return a new array, which is NaN where `value` is masked, and that mask."""
    array = checks.numbers_of(value, name)
    return array, arrays.split_mask(value if arrays.has_mask(value) else array)[1]


def _points_to_keep(x: Any, y: Array, x_missing: Any, y_missing: Any) -> Any:
    if not isinstance(x, np.ndarray) or y.ndim == 0 or x.shape[-y.ndim :] != y.shape:
        raise ValueError(
            "xdata and ydata do not match: to leave out missing points, xdata must be an array "
            f"whose shape ends in ydata's, {y.shape}"
        )
    return ~(y_missing | np.broadcast_to(x_missing, x.shape).reshape(-1, *y.shape).any(axis=0))


def _read_sigma(sigma: Any, y: Array) -> Array:
    """Return a vector or a matrix. It may be NaN at points that will be left out."""
    errors = _numbers(sigma, "sigma")[0]
    if errors.size == 1 or errors.shape in (y.shape, (y.size,)):
        return np.broadcast_to(errors.ravel(), y.size)
    if errors.shape != (y.size, y.size):
        raise ValueError(
            f"sigma must be one number, one for each of the {y.size} points, or a square matrix of "
            f"that size, got shape {errors.shape}"
        )
    return errors


def _weights(errors: Array) -> Array:
    checks.array(errors, "sigma", finite=errors.ndim > 1)  # A point with an error of inf is idle.
    if errors.ndim == 1:
        if (errors <= 0).any():
            raise ValueError(f"sigma must be positive, but its least entry is {errors.min()}")
        return 1 / errors
    spread = np.sqrt(np.abs(np.diagonal(errors)))
    if (np.abs(errors - errors.T) > _SYMMETRY * np.outer(spread, spread)).any():
        raise ValueError("sigma must be symmetric and positive definite, if it is a matrix")
    try:
        return np.linalg.inv(np.linalg.cholesky(errors)).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        raise ValueError("sigma must be positive definite, if it is a matrix") from None
