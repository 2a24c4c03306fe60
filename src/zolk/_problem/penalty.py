"""psi in one standard form: a box, L1 and squared L2, plus at most one coupled term."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem.bounds import read_bounds

if TYPE_CHECKING:
    from zolk._problem.checks import Array

CONSTRAINTS = ("Simplex", "Halfspace", "Affine", "L1Ball", "L2Ball")


class Penalty:
    """`coupled` names the term that ties variables together, and `data` describes it."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.size = math.prod(shape)
        self.lower, self.upper = np.empty(self.size), np.empty(self.size)
        self.lower.fill(-math.inf)
        self.upper.fill(math.inf)
        self.l1, self.l2 = np.zeros(self.size), np.zeros(self.size)
        self.coupled: str | None = None
        self.data: dict[str, Any] = {}
        self.operator: Any = None  # the user's own, if `coupled` is "Custom"

    def restrict(self, lower: Array | float, upper: Array | float, name: str) -> None:
        np.maximum(self.lower, lower, out=self.lower)
        np.minimum(self.upper, upper, out=self.upper)
        if np.count_nonzero(self.lower < self.upper) == self.size:
            return
        # Two infinities of one sign leave no finite point either.
        empty = np.maximum(self.lower, -1.7e308) > np.minimum(self.upper, 1.7e308)
        if np.count_nonzero(empty):
            i = int(empty.argmax())
            raise ValueError(
                f"{name} leaves an empty feasible set: for variable {i}, the lower bound "
                f"{self.lower[i]} is not below the upper bound {self.upper[i]}"
            )

    def couple(self, kind: str, **data: Any) -> None:
        if self.coupled is None:
            self.coupled, self.data = kind, data
        elif {self.coupled, kind} <= {"Simplex", "Affine"}:
            self.coupled = "Affine"
            self.data = {name: np.concatenate([self.data[name], data[name]]) for name in data}
        else:
            raise ValueError(
                f"prox: the sum of {self.coupled} and {kind} has no prox that zolk can compute "
                "exactly. Any one of them combines with bounds, Box, L1 and SquaredL2"
            )

    def add(self, term: Any) -> None:
        if hasattr(term, "_add_to") and not isinstance(term, type):
            term._add_to(self)
        elif is_operator(term):
            self.couple("Custom")
            self.operator = term
        else:
            raise TypeError(
                f"prox must be a zolk.prox term or an object with prox(x, step), got {term!r}"
            )

    def domain(self) -> Penalty:
        """Return the indicator of the feasible set, for a term that is a constraint."""
        indicator = Penalty(self.shape)
        indicator.lower, indicator.upper = self.lower, self.upper
        indicator.coupled, indicator.data = self.coupled, self.data
        return indicator


def is_operator(term: Any) -> bool:
    return callable(getattr(term, "prox", None)) and not isinstance(term, type)


def read_penalty(shape: tuple[int, ...], bounds: Any, prox: Any) -> Penalty:
    penalty = Penalty(shape)
    if bounds is not None:
        penalty.restrict(*read_bounds(bounds, shape), "bounds")
    if prox is not None:
        penalty.add(prox)
    return penalty


def independent_rows(rows: Array, levels: Array) -> tuple[Array, Array]:
    """Return orthonormal rows for the same equations, which must be consistent."""
    lengths = np.linalg.norm(rows, axis=1)
    lengths[lengths == 0] = 1
    rows, levels = rows / lengths[:, None], levels / lengths
    left, values, right = np.linalg.svd(rows, full_matrices=False)
    rank = np.count_nonzero(values > 1e-13 * values[0])
    reduced = left[:, :rank].T @ levels
    if np.abs(left[:, :rank] @ reduced - levels).max() > 1e-10 * np.abs(levels).max():
        raise ValueError("prox: the feasible set is empty, because A @ x = b has no solution")
    if rank == len(rows) and values[-1] > 1e-3:
        return rows, levels  # Mixing sparse rows would only blur them.
    return np.ascontiguousarray(right[:rank]), reduced / values[:rank]
