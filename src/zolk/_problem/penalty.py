"""psi in one standard form: a box, L1 and squared L2, plus at most one coupled term."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._problem import rows
from zolk._problem.bounds import read_bounds

if TYPE_CHECKING:
    from zolk._problem.checks import Array

CONSTRAINTS = ("Linear", "L1Ball", "L2Ball")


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
        self.linear_terms: list[tuple[str, int]] = []  # their names, and how many rows each has
        self.operator: Any = None  # the user's own, if `coupled` is "Custom"

    @property
    def is_box(self) -> bool:
        return self.coupled is None and not (self.l1.any() or self.l2.any())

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
        if self.coupled is not None:
            self._refuse(kind)
        self.coupled, self.data = kind, data

    def constrain(self, name: str, matrix: Any, lower: Any, upper: Any) -> None:
        """Add ``lower <= matrix @ x <= upper``, for a matrix from `rows.read_matrix`."""
        count, width = matrix.shape
        if width != self.size:
            raise ValueError(f"prox: {name}'s A has {width} columns for {self.size} variables")
        if count == 0:
            return
        if self.coupled not in (None, "Linear"):
            self._refuse(name)
        data = rows.as_data(matrix, lower, upper)
        self.coupled, self.data = "Linear", rows.stack(self.data, data) if self.data else data
        self.linear_terms.append((name, count))

    def _refuse(self, name: str) -> None:
        present = self.linear_terms[0][0] if self.linear_terms else self.coupled
        raise ValueError(
            f"prox: the sum of {present} and {name} has no prox that zolk can compute exactly. "
            "Any one of them combines with bounds, Box, L1 and SquaredL2, and Linear, Affine, "
            "Halfspace and Simplex combine with each other"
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
        indicator.linear_terms = self.linear_terms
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
