"""Checks on the residuals that an objective returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input.arrays import has_masked_entries
from zolk._kernels.part import finite_copy
from zolk._oracle.values import as_any_array, describe

if TYPE_CHECKING:
    from zolk._input.checks import Array

_FLOAT = np.dtype(np.float64)


class ResidualReader:
    """The first residuals that it sees fix their shape. `size` is the caller's count, or None."""

    def __init__(self, size: int | None) -> None:
        self.size = size
        self.shape: tuple[int, ...] | None = None
        self.sizes: tuple[int, ...] = ()  # of constraints beside them

    def expect(self, shape: tuple[int, ...] | None, sizes: tuple[int, ...]) -> None:
        self.shape = shape
        self.sizes = sizes

    def __call__(self, returned: Any) -> Array:
        """Return the residuals of one point as contiguous floats, which need not be a copy."""
        is_usual = type(returned) is np.ndarray and returned.shape == self.shape
        if is_usual and returned.dtype is _FLOAT and returned.flags.carray:
            return returned  # type: ignore[no-any-return]
        array = as_residuals(returned)
        self._require_shape(array.shape, array.size)
        return array

    def many(self, returned: Any, count: int, name: str) -> Array:
        """Return those of `count` points. `name` says in errors where they came from."""
        array = as_residuals(returned)
        if count == 1 and array.shape == (self.size,):
            array = array[None]
        if array.shape[:1] != (count,):
            raise ValueError(
                f"{name} must have one row of residuals for each of the {count} points, got shape "
                f"{array.shape}"
            )
        self._require_shape(array.shape[1:], array.size // count)
        return array

    def _require_shape(self, shape: tuple[int, ...], size: int) -> None:
        if self.size not in (None, size):
            raise ValueError(f"n_residuals is {self.size}, but a point got {size} residuals")
        if self.shape not in (None, shape):
            raise ValueError(f"the residuals changed their shape, from {self.shape} to {shape}")
        if size == 0:
            raise ValueError("fun returned no residuals; it must return at least one")
        self.shape = shape


def as_residuals(returned: Any) -> Array:
    """Return a new array."""
    if (array := finite_copy(returned)) is not None:
        return array
    array = as_any_array(returned)
    if array is not None and has_masked_entries(returned):
        raise ValueError(
            "the residuals have masked entries; return only the others, with .compressed()"
        )
    if array is not None and array.dtype.kind == "c":
        raise TypeError(
            "the residuals are complex; return their real and imaginary parts, as "
            "numpy.stack([r.real, r.imag])"
        )
    if array is not None and array.dtype.kind in "fiub":
        return np.array(array, _FLOAT, order="C")
    raise TypeError(f"the residuals must be an array of real numbers, got {describe(returned)}")
