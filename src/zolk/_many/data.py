"""The forms that the `data` of many problems may take."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import arrays, checks
from zolk._input.signature import signature_of
from zolk._oracle.function import as_doubles, in_native_order

if TYPE_CHECKING:
    from zolk._oracle.objective import Objective


def split_data(data: Any) -> tuple[Any, ...]:
    """Return what stands for each argument of `fun`. A tuple of arrays is always several."""
    if data is None:
        return ()
    is_several = isinstance(data, tuple) and any(map(_has_rows, data))
    given = data if is_several else (data,)
    for member in given:
        checks.require_dense(member, "data")
        if not _has_rows(member):
            raise TypeError(f"data must have one row for each problem, got {type(member).__name__}")
    return given


def _has_rows(data: Any) -> bool:
    return isinstance(data, (list, tuple)) or np.ndim(data) > 0


def read_data(given: tuple[Any, ...], objective: Objective) -> tuple[Any, ...]:
    """Return one array for each argument of `fun`, with a row for each problem."""
    if not given:
        return ()
    if len({len(member) for member in given}) > 1:
        raise ValueError(f"data's arrays must have equally many rows, got {[*map(len, given)]}")
    if objective.compiled is not None:
        return (_for_c(given, objective.compiled.data),)
    _require_room(objective.fun, len(given))
    if not objective.batched:  # A batch gets copies of its rows anyway.
        objective.fun = _Lending(objective.fun)
    if objective.reader is not None and any(map(arrays.has_mask, given)):
        objective.fun = _Unmasking(objective.fun)
    return tuple(_as_rows(member, objective.batched) for member in given)


def _require_room(fun: Any, count: int) -> None:
    """Refuse a function that cannot be called with so many arguments after x."""
    try:
        if signature := signature_of(fun, follow_wrapped=False):
            signature.bind(*range(1 + count))
    except TypeError as error:
        raise TypeError(
            f"data gives fun {count} argument{'s' * (count > 1)} after x, which does not suit it "
            f"({error}). A tuple holds one array for each argument, and a list holds one row for "
            "each problem"
        ) from None


class _Lending:
    """Calls a function so that it cannot change its rows, which it gets again at each point."""

    def __init__(self, fun: Any) -> None:
        self.fun = fun

    def __call__(self, x: Any, *rows: Any) -> Any:
        return self.fun(x, *map(arrays.lend, rows))


class _Unmasking:
    """Calls a function of residuals, and gives 0 for those that a gap in its data has masked.

    Any other masked residual is NaN, or a fit could gain by moving to where its model fails.
    """

    def __init__(self, fun: Any) -> None:
        self.fun = fun

    def __call__(self, x: Any, *rows: Any) -> Any:
        returned = self.fun(x, *rows)
        if not arrays.has_mask(returned):
            return returned
        residuals = arrays.as_array(returned)
        for row in filter(arrays.has_mask, rows):
            gaps = arrays.split_mask(row)[1]
            if gaps.size == residuals.size:
                residuals = np.where(gaps.reshape(residuals.shape), 0.0, residuals)
        return residuals


def _as_rows(data: Any, batched: bool) -> Any:
    is_list = isinstance(data, (list, tuple))
    if is_list and not batched:
        return np.fromiter(data, object, len(data))  # Its rows may be anything, and stay so.
    try:
        if is_list and arrays.has_mask(data):
            entries, mask = arrays.split_mask(data)
            data = np.ma.array(entries, mask=mask)
        rows = data if isinstance(data, np.ndarray) else arrays.as_array(data)
    except ValueError as error:
        raise ValueError(f"data must be an array, for a batched function: {error}") from None
    return _contiguous(in_native_order(rows))


def _contiguous(rows: Any) -> Any:
    """Each row then lies as a worker gets it, so that the bits agree."""
    return rows if rows[:1].flags.c_contiguous else rows.copy(order="C")


def _for_c(given: tuple[Any, ...], own_data: int) -> Any:
    """The rows of several arrays become the fields of one C struct."""
    if own_data:
        raise ValueError("data must be None, because fun already carries its data")
    members = [as_doubles(member, "data") for member in given]
    if len(members) == 1:
        return _contiguous(members[0])
    fields = [(str(k), member.dtype, member.shape[1:]) for k, member in enumerate(members)]
    records = np.empty(len(members[0]), np.dtype(fields, align=True))
    for k, member in enumerate(members):
        records[str(k)] = member
    return records
