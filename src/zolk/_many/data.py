"""The forms that the `data` of many problems may take."""

from __future__ import annotations

import inspect
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._oracle.function import in_native_order
from zolk._problem import checks

if TYPE_CHECKING:
    from zolk._oracle.objective import Objective


def read_data(data: Any, starts: int, objective: Objective) -> tuple[Any, ...]:
    """Return one array for each argument of `fun`, with a row for each problem."""
    if data is None:
        return ()
    if not (isinstance(data, (list, tuple)) or np.ndim(data)):
        raise TypeError(f"data must have one row for each problem, got {type(data).__name__}")
    given = data if _is_several(data, starts, objective) else (data,)
    arrays = tuple(_as_rows(array, objective) for array in given)
    if len({len(array) for array in arrays}) > 1:
        raise ValueError(f"data's arrays must have equally many rows, got {[*map(len, arrays)]}")
    if objective.compiled is not None:
        return (_for_c(arrays, objective.compiled.data),)
    if not _takes(objective.fun, len(arrays)) and given is data:
        objective.fun = _Together(objective.fun)
    return arrays


def _is_several(data: Any, starts: int, objective: Objective) -> bool:
    """A tuple with one entry for each start is a sequence of rows, if `fun` can take one such."""
    if not (isinstance(data, tuple) and data):
        return False
    if not all(isinstance(array, (list, tuple)) or np.ndim(array) for array in data):
        return False
    return len(data) != starts or not (objective.compiled or _takes(objective.fun, 1))


def _takes(fun: Any, count: int) -> bool:
    """Whether it can be called with so many arguments after x."""
    try:
        signature = inspect.signature(fun)
    except (TypeError, ValueError):  # Some builtins have none.
        return True
    try:
        signature.bind(*range(1 + count))
    except TypeError:
        return False
    return True


class _Together:
    """Hands the rows of several arrays to a function that takes them as one tuple."""

    def __init__(self, fun: Any) -> None:
        self.fun = fun

    def __call__(self, x: Any, *rows: Any) -> Any:
        return self.fun(x, rows)


def _as_rows(data: Any, objective: Objective) -> Any:
    """Rows come contiguous and in native order, as a worker gets them, so that the bits agree."""
    is_list = isinstance(data, (list, tuple))
    if is_list and not objective.batched and objective.compiled is None:
        return np.fromiter(data, object, len(data))  # Its rows may be anything, and stay so.
    has_masks = is_list and any(isinstance(r, np.ndarray) and hasattr(r, "mask") for r in data)
    try:
        rows = in_native_order(np.ma.stack(data) if has_masks else np.asanyarray(data))
    except ValueError as error:
        raise ValueError(f"data must be an array, for a batched or a C function: {error}") from None
    return rows if rows[:1].flags.c_contiguous else rows.copy(order="C")


def _for_c(arrays: tuple[Any, ...], own_data: int) -> Any:
    """The rows of several arrays become the fields of one C struct."""
    if own_data:
        raise ValueError("data must be None, because fun already carries its data")
    for array in arrays:
        checks.require_unmasked(array, "data")
        if array.dtype.hasobject:
            raise ValueError("data for a C function must be an array of numbers")
    return arrays[0] if len(arrays) == 1 else as_records(dict(enumerate(arrays)), align=True)


def as_records(columns: dict[Any, Any], align: bool = False) -> Any:
    """Return one array, whose fields hold the rows of these."""
    fields = [(str(name), array.dtype, array.shape[1:]) for name, array in columns.items()]
    records = np.empty(len(next(iter(columns.values()))), np.dtype(fields, align=align))
    for name, array in columns.items():
        records[str(name)] = array
    return records
