"""From a penalty to its compiled prox."""

from __future__ import annotations

import functools
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk._problem import rows
from zolk._problem.custom import Custom
from zolk._problem.layout import Layout, lay_out
from zolk._problem.penalty import CONSTRAINTS, Penalty
from zolk._prox.prox import (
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
    Variation,
    Watch,
)

if TYPE_CHECKING:
    from collections.abc import Iterable

    from zolk._problem.checks import Array


class Compiler:
    """Makes the proxes of one penalty. They raise `OutOfTime` soon after the `deadline`."""

    def __init__(self, penalty: Penalty, deadline: float = math.inf) -> None:
        self.penalty, self.watch = penalty, Watch(deadline)
        self.row = rows.single_row(penalty.data, penalty.size) if penalty.linear_terms else None

    def prox(self) -> Prox:
        return self._compile(self.penalty)

    def uniform_prox(self) -> Prox:
        """Return one that is faster where it can be, but needs steps of about one size."""
        return OneRow(self.penalty, *self.row) if self.row else self.prox()

    def indicator(self) -> Prox | None:
        """Return the projection on a compiled constraint, or None if there is none."""
        if self.penalty.coupled not in CONSTRAINTS:
            return None
        domain = self.penalty.domain()
        return OneRow(domain, *self.row) if self.row else self._compile(domain)

    def project(self, x: Array) -> Array:
        """Return the feasible point nearest to the flat array x, or raise if there is none."""
        penalty = self.penalty
        if penalty.coupled == "Custom":
            return Custom(penalty, self.watch.check).project(x)
        if (indicator := self.indicator()) is None:
            return np.minimum(np.maximum(x, penalty.lower), penalty.upper)
        try:
            point = indicator.prox(x, np.ones(x.size))
        except Conflict as conflict:
            raise self._empty(self._layout.order[list(conflict.args)]) from None
        except ProxFailure:
            if indicator.rows is not None:
                raise
            raise self._empty([0]) from None  # A single multiplier grew without end.
        if not np.isfinite(point).all() or indicator.psi(point) == math.inf:
            raise self._empty(range(sum(count for _, count in penalty.linear_terms)))
        return point

    def _empty(self, conflict: Iterable[int]) -> ValueError:
        penalty = self.penalty
        names = rows.name_rows(penalty.linear_terms, conflict) or penalty.coupled
        bounded = np.isfinite(penalty.lower).any() or np.isfinite(penalty.upper).any()
        where = " within the bounds" * bool(bounded)
        return ValueError(f"prox: the feasible set is empty: no point{where} satisfies {names}")

    @functools.cached_property
    def _layout(self) -> Layout:
        return lay_out(self.penalty.data, self.penalty.size)

    def _compile(self, penalty: Penalty) -> Prox:
        data = penalty.data
        match penalty.coupled:
            case None:
                return Prox(penalty)
            case "Linear":
                return Polyhedron(penalty, RowMatrix(self._layout), self.watch)
            case "L1Ball":
                return L1Ball(penalty, float(data["radius"]))
            case "L2Ball":
                return L2Ball(penalty, float(data["radius"]), data["center"])
            case "GroupL2" | "L2Norm":
                members = np.argsort(data["labels"], kind="stable")
                starts = rows.starts_of(np.bincount(data["labels"]))
                return Groups(penalty, members, starts, data["weights"])
            case "TotalVariation":
                return Variation(penalty, float(data["weight"]))
        return Callback(penalty, Custom(penalty, self.watch.check))
