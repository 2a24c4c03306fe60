"""From a penalty to its compiled prox."""

from __future__ import annotations

import contextlib
import copy
import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk._kernels.memory import require_memory
from zolk._kernels.part import clipped
from zolk._problem import rows
from zolk._problem.custom import Custom, Domain
from zolk._problem.layout import Layout, lay_out
from zolk._problem.penalty import CONSTRAINTS, Coupled, Penalty, name_of
from zolk._problem.split import split
from zolk._prox.prox import (
    Budget,
    Callback,
    Conflict,
    Groups,
    L1Ball,
    L2Ball,
    OneRow,
    Polyhedron,
    Prox,
    ProxFailure,
    RowMatrix,
    Shifted,
    Sum,
    Variation,
    Watch,
)

if TYPE_CHECKING:
    from collections.abc import Iterable

    from zolk._input.checks import Array

MOST_ROUNDINGS = 8  # that a limit may have had, as when it is a sum
_VECTORS_EACH = 30  # that the prox of a sum takes for each term


class EmptySet(ValueError):
    """No point meets all of psi's constraints."""


class Compiler:
    """Makes the proxes of one penalty. They raise `OutOfTime` soon after the `deadline`."""

    def __init__(self, penalty: Penalty, deadline: float = math.inf) -> None:
        self.penalty = penalty
        self.watch = Watch(deadline)
        is_plain = penalty.linear_terms and penalty.kink is None and len(penalty.terms) == 1
        self.row = rows.single_row(penalty.data, penalty.size) if is_plain else None

    def prox(self) -> Prox:
        return self._compile(self.penalty)

    def uniform_prox(self) -> Prox:
        """Return one that is faster where it can be, but needs steps of about one size."""
        return OneRow(self.penalty, *self.row) if self.row else self.prox()

    def indicator(self, uniform: bool = True) -> Prox | None:
        """Return the projection on the feasible set, or None if that is only a box."""
        if not (self.penalty.terms and (domain := self.penalty.domain()).terms):
            return None
        return OneRow(domain, *self.row) if self.row and uniform else self._compile(domain)

    def project(self, x: Array) -> Array:
        """Return the feasible point nearest to the flat array x, or raise if there is none."""
        penalty = self.penalty
        if (indicator := self.indicator()) is None:
            return clipped(x, penalty.lower, penalty.upper)
        for operator in penalty.operators:
            Custom(operator, penalty.shape).require_value(x.clip(penalty.lower, penalty.upper))
        try:
            point = indicator.prox(x, np.ones(x.size))
        except Conflict as conflict:
            raise self._empty(self.layout.order[list(conflict.args)], penalty.terms[:1]) from None
        except ProxFailure:
            if indicator.rows is not None:
                raise
            raise self._all_empty() from None  # A multiplier grew without end.
        if not np.isfinite(point).all() or indicator.psi(point) == math.inf:
            raise self._all_empty()
        return point

    def move_inside(self, edge: Array) -> Array:
        """Return a point near this feasible one, and off the edges of the feasible set."""
        move = np.maximum(np.abs(edge), 1) * np.where(np.arange(edge.size) % 2, 1, -1)
        around = [edge, edge + move, edge - move, np.zeros(edge.size)]
        return self.project(np.mean([self.project(point) for point in around], axis=0))

    def _all_empty(self) -> EmptySet:
        return self._empty(range(self.penalty.row_count), self.penalty.domain().terms)

    def _empty(self, conflict: Iterable[int], terms: list[Coupled]) -> EmptySet:
        penalty = self.penalty
        names = [name_of(term) for term in terms]
        if penalty.linear_terms:
            names[0] = rows.name_rows(penalty.linear_terms, conflict) or names[0]
            names[0] += " and L1Ball" * penalty.has_l1_ball
        where = " within the bounds" * penalty.is_bounded
        listed = " and ".join(names)
        if any(term.operator is not None for term in terms):
            listed += ". If a prox of yours iterates to find its result, allow it more iterations"
        return EmptySet(f"prox: the feasible set is empty: no point{where} satisfies {listed}")

    @functools.cached_property
    def layout(self) -> Layout:
        return lay_out(self.penalty.data, self.penalty.size)

    def _shifted(self, penalty: Penalty) -> Prox:
        shift, moved = penalty.shifted()
        inner = Compiler(moved)
        inner.watch = self.watch
        moved_prox = inner._compile_exact(moved)
        if penalty.kind not in CONSTRAINTS:
            return Shifted(penalty, shift, moved_prox, None)
        plain = penalty.domain()
        if not penalty.has_l1_ball:
            return Shifted(penalty, shift, moved_prox, self._compile(plain))
        plain = plain.with_data(radius=math.inf)
        plain.kink = None
        return Shifted(penalty, shift, moved_prox, self._compile(plain), penalty.data["radius"])

    def _compile(self, penalty: Penalty) -> Prox:
        pieces = split(penalty)
        if len(pieces) == 1:
            return self._compile_exact(pieces[0])
        require_memory(_VECTORS_EACH * len(pieces) * penalty.size, "prox")
        return Sum(penalty, [*map(self._compile_exact, pieces)], self.watch)

    def _compile_exact(self, penalty: Penalty) -> Prox:
        if penalty.kink is not None:
            return self._shifted(penalty)
        if not penalty.terms:
            return Prox(penalty)
        kind, data, operator = penalty.terms[0]
        match kind:
            case "Linear" if "radius" in data:
                kinked = copy.copy(penalty)
                kinked.l1 = penalty.l1 + 1
                polyhedron = Polyhedron(kinked, RowMatrix(self.layout), self.watch)
                return Budget(penalty, polyhedron, float(data["radius"]))
            case "Linear":
                return Polyhedron(penalty, RowMatrix(self.layout), self.watch)
            case "L1Ball":
                return L1Ball(penalty, float(data["radius"]))
            case "L2Ball":
                return L2Ball(penalty, float(data["radius"]), data["center"])
            case "GroupL2" | "L2Norm":
                members = np.argsort(data["labels"], kind="stable")
                starts = rows.starts_of(np.bincount(data["labels"]))
                return Groups(penalty, members, starts, data["weights"])
            case "TotalVariation":
                line = data.get("length", penalty.size), data.get("gap", 1)
                return Variation(penalty, float(data["weight"]), *line)
        own = Domain if kind == "Domain" else Custom
        return Callback(penalty, own(operator, penalty.shape, penalty.l2[0], self.watch.check))


def reconcile(penalty: Penalty) -> None:
    """If linear limits of a coarse dtype conflict only by its rounding, move them that far."""
    if not any(penalty.rounding):
        return
    data = penalty.data
    origin = np.zeros(penalty.size)
    share = np.repeat(penalty.rounding, [count for _, count in penalty.linear_terms])
    lower, upper = data["lower"], data["upper"]
    low, high = (share * np.abs(np.nan_to_num(side, posinf=0, neginf=0)) for side in (lower, upper))
    for slack in (0, 1, MOST_ROUNDINGS):
        loose = penalty.with_data(lower=lower - slack * low, upper=upper + slack * high)
        with contextlib.suppress(EmptySet):
            level = rows.product(data, Compiler(loose).project(origin))
            if slack:
                is_level = lower == upper
                data["lower"] = np.where(is_level, level, np.minimum(lower, level))
                data["upper"] = np.where(is_level, level, np.maximum(upper, level))
            break
