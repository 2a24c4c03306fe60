"""psi in one standard form: a box, L1 and squared L2, plus any coupled terms."""

from __future__ import annotations

import copy
import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._input.labels import Labels
from zolk._kernels.part import filled, open_box
from zolk._problem import rows
from zolk._problem.bounds import labels_of, read_bounds

if TYPE_CHECKING:
    from zolk._input.checks import Array

CONSTRAINTS = ("Linear", "L1Ball", "CentredL1Ball", "L2Ball")


class Coupled(NamedTuple):
    """A term that the separable part cannot hold. The kind "Custom" has the user's `operator`.

    A "CentredL1" or a "CentredL1Ball" has a centre of its own, apart from the separable part's.
    """

    kind: str
    data: dict[str, Any]
    operator: Any = None


class Penalty:
    """psi in its one form: a box, L1, squared L2 and a list of coupled `terms`.

    All linear constraints make up one term, which comes first, and may hold an L1 ball too.
    """

    def __init__(self, shape: tuple[int, ...], bounds: Any = None) -> None:
        self.shape = shape
        self.size = d = math.prod(shape)
        box = open_box(bounds, d)
        self.lower, self.upper = box or (filled(d, -math.inf), filled(d, math.inf))
        self.l1 = filled(d, 0)
        self.l2 = filled(d, 0)
        self.terms: list[Coupled] = []
        self.linear_terms: list[tuple[str, int]] = []  # their names, and how many rows each has
        self.kink: Array | None = None  # the centre of L1 and of an L1 ball, if any term has one
        self.centre: Array | None = None  # and then that of squared L2
        self.offset = 0.0  # what several of those add at their common centre
        self.is_kept = False  # whether f may be called only where the linear rows hold
        self.rounding: list[float] = []  # of the limits of each linear term
        self.row_count = 0  # of all linear terms
        self.labels = Labels()  # that the arguments give the variables
        self._blocks: list[dict[str, Any]] = []  # rows that `join_rows` has yet to put in `data`
        if box is None and bounds is not None:
            for name, axes in labels_of(bounds).items():
                self.labels.add(name, axes)
            self.restrict(*read_bounds(bounds, shape), "bounds")

    @property
    def is_box(self) -> bool:
        return not self.terms and self.is_constraint

    @property
    def is_bounded(self) -> bool:
        return bool(np.isfinite(self.lower).any() or np.isfinite(self.upper).any())

    @property
    def is_constraint(self) -> bool:
        """Whether psi is surely 0 wherever it is finite."""
        is_weighted = np.count_nonzero(self.l1) or np.count_nonzero(self.l2)
        return not is_weighted and all(term.kind in CONSTRAINTS for term in self.terms)

    @property
    def kind(self) -> str | None:
        """That of the first term."""
        return self.terms[0].kind if self.terms else None

    @property
    def data(self) -> dict[str, Any]:
        """That of the first term."""
        return self.terms[0].data if self.terms else {}

    @property
    def operators(self) -> list[Any]:
        return [term.operator for term in self.terms if term.operator is not None]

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

    def add_l1(self, weight: Array, centre: Array) -> None:
        if self._place_kinks(weight, centre):
            self.l1 += weight
        else:
            self.couple("CentredL1", weight=self._each(weight), center=self._each(centre))

    def add_l2(self, weight: Array, centre: Array) -> None:
        if self._centres(centre):
            assert self.centre is not None
            total = self.l2 + weight
            share = np.divide(weight, total, out=np.zeros(self.size), where=total > 0)
            self.offset += float((self.l2 * share) @ (centre - self.centre) ** 2) / 2
            self.centre = np.where(share == 1, centre, self.centre + share * (centre - self.centre))
        self.l2 += weight

    def add_l1_ball(self, radius: float, centre: Array) -> None:
        has_room = self.kind in (None, "Linear") and not self.has_l1_ball
        if not (has_room and self._place_kinks(1, centre)):
            self.couple("CentredL1Ball", radius=radius, center=self._each(centre))
        elif self.terms:
            self.data["radius"] = radius
        else:
            self.couple("L1Ball", radius=radius)

    def _each(self, value: Array) -> Array:
        return np.full(self.size, value)

    def _centres(self, centre: Array) -> bool:
        """Return whether any term has a centre, this one included."""
        if self.kink is None and np.count_nonzero(centre):
            self.kink = np.zeros(self.size)
            self.centre = np.zeros(self.size)
        return self.kink is not None

    @property
    def has_l1_ball(self) -> bool:
        return self.kind in ("L1Ball", "Linear") and "radius" in self.data

    def _place_kinks(self, weight: Any, centre: Array) -> bool:
        """Return False if a variable that has this weight already has its kink elsewhere."""
        if self.kink is None and not np.count_nonzero(centre):
            return True
        kink = np.zeros(self.size) if self.kink is None else self.kink
        wanted = weight > 0
        if (wanted & ((self.l1 > 0) | self.has_l1_ball) & (kink != centre)).any():
            return False
        self._centres(centre)
        self.kink = np.where(wanted, centre, kink)
        return True

    def couple(self, kind: str, **data: Any) -> None:
        self.terms.append(Coupled(kind, data))

    def constrain(
        self,
        name: str,
        matrix: Any,
        lower: Any,
        upper: Any,
        kept: bool = False,
        rounding: float = 0,
    ) -> None:
        """Add ``lower <= matrix @ x <= upper``, for a matrix from `rows.read_matrix`."""
        count, width = matrix.shape
        if width != self.size:
            raise ValueError(f"prox: {name}'s A has {width} columns for {self.size} variables")
        if count == 0:
            return
        if self.kind != "Linear":
            ball = self.terms.pop(0).data if self.kind == "L1Ball" else {}
            self.terms.insert(0, Coupled("Linear", ball))
        self._blocks.append(rows.as_data(matrix, lower, upper))
        self.is_kept = self.is_kept or kept
        self.linear_terms.append((name, count))
        self.rounding.append(rounding)
        self.row_count += count

    def join_rows(self) -> None:
        """Stack the rows that were added. Doing so for each would take quadratic time."""
        if self._blocks:
            blocks = [self.data, *self._blocks] if "starts" in self.data else self._blocks
            self.data.update(rows.stack(blocks) if len(blocks) > 1 else blocks[0])
            self._blocks = []

    def add(self, term: Any) -> None:
        if hasattr(term, "_add_to") and not isinstance(term, type):
            for name, axes in term._labels:
                self.labels.add(name, axes)
            term._add_to(self)
        elif is_operator(term):
            self.terms.append(Coupled("Custom", {}, term))
        else:
            raise TypeError(
                f"prox must be a zolk.prox term or an object with prox(x, step), got {term!r}"
            )

    def with_data(self, **changes: Any) -> Penalty:
        """Return a copy, whose first term has these changes."""
        other = copy.copy(self)
        other.terms = [self.terms[0]._replace(data=self.data | changes), *self.terms[1:]]
        return other

    def domain(self) -> Penalty:
        """Return the indicator of the feasible set. A user's term stands for its "Domain"."""
        indicator = Penalty(self.shape)
        indicator.lower = self.lower
        indicator.upper = self.upper
        indicator.terms = [
            term if term.operator is None else term._replace(kind="Domain")
            for term in self.terms
            if term.kind in CONSTRAINTS or term.operator is not None
        ]
        indicator.linear_terms = self.linear_terms
        indicator.row_count = self.row_count
        if self.has_l1_ball and self.kink is not None:
            indicator.kink = self.kink
            indicator.centre = self.kink
        return indicator

    def shifted(self) -> tuple[Array, Penalty]:
        """Return a shift that puts the kinks at 0, and the terms in x less that shift."""
        assert self.kink is not None
        shift = self.kink
        moved = copy.copy(self)
        if self.kind == "L2Ball":
            moved = self.with_data(center=self.data["center"] - shift)
        elif self.kind == "Linear":
            level = rows.product(self.data, shift)
            moved = self.with_data(**{side: self.data[side] - level for side in ("lower", "upper")})
        moved.kink = moved.centre = None
        moved.lower = self.lower - shift
        moved.upper = self.upper - shift
        return shift, moved


def name_of(term: Coupled) -> str:
    """Return what the user calls it."""
    return "your own term" if term.operator is not None else term.kind.removeprefix("Centred")


def is_operator(term: Any) -> bool:
    return callable(getattr(term, "prox", None)) and not isinstance(term, type)


def read_penalty(shape: tuple[int, ...], bounds: Any, prox: Any) -> Penalty:
    penalty = Penalty(shape, bounds)
    if prox is not None:
        penalty.add(prox)
        penalty.join_rows()
    return penalty
