"""What differs between many problems, besides their starts, and how it travels to workers."""

from __future__ import annotations

import copy
import functools
import operator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._many.data import as_records
from zolk.prox import Box, Term

if TYPE_CHECKING:
    from zolk._problem.checks import Array
    from zolk._problem.problem import Problem


class Inputs(NamedTuple):
    """Each array has a row for each problem."""

    data: tuple[Any, ...]
    boxes: tuple[Array, ...] = ()  # the lower and the upper bounds, flat, if they differ
    first: int = 0  # the number by which the caller knows the first problem

    def narrow(self, problem: Problem, row: int) -> Problem:
        """Return the problem with the bounds of this row."""
        own = copy.copy(problem)
        own.penalty = penalty = copy.copy(problem.penalty)
        penalty.lower, penalty.upper = penalty.lower.copy(), penalty.upper.copy()
        name = f"prox: the Box of problem {self.first + row}"
        penalty.restrict(self.boxes[0][row], self.boxes[1][row], name)
        return own


def split_boxes(prox: Any, shape: tuple[int, ...]) -> tuple[Any, list[Box]]:
    """Return what all problems share of psi, and the boxes that have a row for each."""
    terms = _terms_of(prox)
    boxes = [
        term
        for term in terms
        if isinstance(term, Box) and max(term.lower.ndim, term.upper.ndim) == len(shape) + 1
    ]
    if not boxes:
        return prox, []
    shared = [term for term in terms if not any(term is box for box in boxes)]
    return functools.reduce(operator.add, shared, Box()), boxes


def _terms_of(prox: Any) -> list[Any]:
    if isinstance(prox, Term) and hasattr(prox, "terms"):
        return [term for part in prox.terms for term in _terms_of(part)]
    return [prox]


def read_boxes(boxes: list[Box], shape: tuple[int, ...]) -> tuple[Array, ...]:
    """`shape` is that of all the starts."""
    if not boxes:
        return ()
    try:
        lower = functools.reduce(np.maximum, [np.broadcast_to(box.lower, shape) for box in boxes])
        upper = functools.reduce(np.minimum, [np.broadcast_to(box.upper, shape) for box in boxes])
    except ValueError:
        raise ValueError(
            f"prox: a Box with bounds for each problem must fit the shape {shape}"
        ) from None
    return lower.reshape(len(lower), -1), upper.reshape(len(upper), -1)


def pack(starts: Array, inputs: Inputs, rows: range) -> Any:
    """Return these problems as one array of records, which a dispatcher can split."""
    cut = slice(rows.start, rows.stop)
    columns: dict[str, Any] = {"x0": starts[cut], "number": np.arange(rows.start, rows.stop)}
    columns |= {f"box{k}": side[cut] for k, side in enumerate(inputs.boxes)}
    for k, array in enumerate(inputs.data):
        columns[f"data{k}"] = np.asarray(array[cut])
        if hasattr(array, "mask"):
            columns[f"mask{k}"] = np.ma.getmaskarray(array[cut])
    return as_records(columns)


def unpack(records: Any) -> tuple[Array, Inputs]:
    columns = {name: records[name].copy() for name in records.dtype.names}
    for name in [name for name in columns if name.startswith("mask")]:
        owner = name.replace("mask", "data")
        columns[owner] = np.ma.array(columns[owner], mask=columns[name])
    data, boxes = (
        tuple(array for name, array in columns.items() if name.startswith(kind))
        for kind in ("data", "box")
    )
    return columns["x0"], Inputs(data, boxes, int(columns["number"][0]))
