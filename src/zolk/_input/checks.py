"""Checks on single arguments. Every error names the argument."""

from __future__ import annotations

import math
import numbers
import sys
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input.arrays import BUILT_IN, as_array, has_masked_entries, is_sparse
from zolk._kernels.part import finite_copy

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Array = NDArray[np.float64]


def warn(text: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the line that called zolk."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "zolk":
        frame, level = frame.f_back, level + 1
    warnings.warn(text, category, stacklevel=level)


def real(value: Any, name: str, *, finite: bool = True) -> float:
    if type(value) is not float:
        if getattr(value, "ndim", None) == 0 and hasattr(value, "item"):  # an array or a tensor
            value = value.item()
        if isinstance(value, bool) or not isinstance(value, numbers.Real):
            raise TypeError(f"{name} must be a real number, got {value!r}")
    if math.isnan(value) or (finite and math.isinf(value)):
        raise ValueError(f"{name} must be {'finite' if finite else 'a number'}, got {value}")
    return float(value)


def non_negative(value: Any, name: str, *, finite: bool = True) -> float:
    number = real(value, name, finite=finite)
    if number < 0:
        raise ValueError(f"{name} must not be negative, got {value}")
    return number


def positive(value: Any, name: str, most: float = math.inf) -> float:
    number = real(value, name)
    if not 0 < number <= most:
        limit = f" and at most {most}" if most < math.inf else ""
        raise ValueError(f"{name} must be positive{limit}, got {value}")
    return number


def whole(value: Any, name: str, least: int) -> int:
    """Accept 1e6 as well as 1_000_000."""
    number = value if type(value) is int else real(value, name)
    if number < least or number != int(number):
        raise ValueError(f"{name} must be a whole number, at least {least}, got {value}")
    return int(number)


def flag(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise TypeError(f"{name} must be True or False, got {value!r}")
    return bool(value)


def require_unmasked(value: Any, name: str) -> None:
    try:
        is_masked = has_masked_entries(value)
    except ValueError:  # It is ragged, which its conversion will report.
        return
    if is_masked:
        raise ValueError(f"{name} has masked entries; fill them with numbers, or leave them out")


def require_plain(value: Any, name: str) -> None:
    """Refuse a mask or units, both of which numpy would drop."""
    require_unmasked(value, name)
    _refuse_quantity(value, name)


def require_dense(value: Any, name: str) -> None:
    if is_sparse(value):
        raise TypeError(f"{name} is a sparse matrix; pass {name}.toarray()")


def numbers_of(value: Any, name: str) -> Array:
    """Return a new C-ordered float64 array, with NaN for what is missing."""
    require_dense(value, name)
    try:
        given = as_array(value)
        is_real = given.dtype.kind in "fiubO"
        result = given.astype(np.float64, order="C") if is_real else None
    except (TypeError, ValueError, RuntimeError) as error:
        require_no_units(value, name)
        _refuse_parameters(value, name)
        raise ValueError(f"{name} must be an array of real numbers: {error}") from None
    if result is None:
        raise TypeError(f"{name} must be real numbers, got dtype {given.dtype}")
    return result


def _refuse_parameters(value: Any, name: str) -> None:
    entries = value if isinstance(value, (list, tuple)) else [value]
    if any(getattr(entry, "requires_grad", False) for entry in entries):
        raise TypeError(
            f"{name} is a torch parameter, which tracks gradients, but zolk takes plain numbers. "
            "Pass its .detach(), or for a model parameters_to_vector(model.parameters()).detach()"
        ) from None


def require_no_units(value: Any, name: str) -> None:
    """Name a quantity in a sequence that numpy could not convert."""
    _refuse_quantity(value, name)
    if isinstance(value, (list, tuple)):
        for entry in value:
            require_no_units(entry, name)


def _refuse_quantity(value: Any, name: str) -> None:
    """Those of pint, astropy and unyt all have units, and the method `to` that converts them."""
    if type(value) in BUILT_IN or not hasattr(type(value), "to"):
        return
    if hasattr(value, "units") or getattr(value, "unit", None):
        raise ValueError(
            f"{name} holds a quantity with units, {value}, but zolk takes plain numbers. Give "
            "each in a unit of your choice, and attach the units inside your function"
        ) from None


def array(value: Any, name: str, *, finite: bool = True) -> Array:
    """Return `numbers_of` the value, with none missing."""
    if (result := finite_copy(value)) is not None:
        return result
    require_plain(value, name)
    result = numbers_of(value, name)
    if not np.isfinite(result).all():
        if np.isnan(result).any():
            raise ValueError(f"{name} must not contain NaN")
        if finite:
            raise ValueError(f"{name} must be finite")
    return result


def weights(value: Any, name: str) -> Array:
    result = array(value, name)
    if np.count_nonzero(result < 0):
        raise ValueError(f"{name} must not be negative")
    return result


def per_variable(value: NDArray[Any], name: str, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return a scalar as it is, and anything else flat, with one entry for each variable."""
    if value.ndim == 0 or value.shape == (math.prod(shape),):
        return value
    if value.shape == shape:
        return value.ravel()
    if len(shape) > 1:
        try:
            return np.broadcast_to(value, shape).ravel()
        except ValueError:
            pass
    raise ValueError(f"{name} has shape {value.shape}, which does not fit x0's shape {shape}")
