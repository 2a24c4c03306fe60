"""Prepares linear constraints that must hold at every call of f."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from zolk._problem import rows
from zolk._problem.layout import lay_out
from zolk._problem.penalty import Penalty
from zolk._prox.prox import Conflict, Polyhedron, ProxFailure, RowMatrix

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from zolk._input.checks import Array
    from zolk._problem.compile import Compiler
    from zolk._problem.layout import Layout
    from zolk._problem.rows import Indices
    from zolk._prox.prox import Watch

    Mask = NDArray[np.bool_]

# Limits that are closer than this share of a row's terms were meant as an equality. Large terms
# count as 1, since a time stamp is no length.
_THIN = 1e-8
_ROUNDING = 1e-14
_NO_MOVE = 1e-13  # of a generic move, that is left by its projection


class Kept(NamedTuple):
    """The geometry of moves from a feasible point. Its rows are those of the `layout`."""

    layout: Layout
    flat: Mask  # for each row and then each variable, whether the feasible set leaves it no room
    core: Polyhedron  # projects a move within limits that the run sets
    hull: Polyhedron | None  # projects it on the flat rows, if there are any
    weights: Array  # the metric of that projection
    bound_up: Mask  # the variables of flat rows, whose own slopes no probe can measure
    is_point: bool  # whether the feasible set is a single point
    watch: Watch

    def flat_rows(self) -> Indices:
        """Return them by the user's numbers. No probe can measure their multipliers either."""
        return self.layout.order[self.flat[: len(self.layout.order)]]


def prepare(compiler: Compiler, x: Array, scale: Array | None) -> Kept:
    """Work it out from any feasible point x."""
    penalty, layout, watch = compiler.penalty, compiler.layout, compiler.watch
    d = penalty.size
    m = len(layout.order)
    data = layout.by_row._asdict() | {"lower": layout.lower, "upper": layout.upper}
    box = {"starts": np.arange(d + 1), "indices": np.arange(d), "entries": np.ones(d)}
    limits = rows.stack([data, box | {"lower": penalty.lower, "upper": penalty.upper}])
    flat = _find_flat(limits, x, watch)
    moves = Penalty(penalty.shape)
    moves.lower[flat[m:]] = moves.upper[flat[m:]] = 0
    moves.couple("Linear")
    lower, upper = (np.where(flat[:m], 0, side) for side in (layout.lower, layout.upper))
    core = Polyhedron(moves, RowMatrix(layout._replace(lower=lower, upper=upper)), watch)
    level = _select(data, np.flatnonzero(flat[:m]), 0, 0)
    hull = None
    if flat[:m].any():
        hull = Polyhedron(moves, RowMatrix(lay_out(level, d)), watch)
    lengths = np.where(x, np.abs(x), 1) if scale is None else scale
    weights = np.minimum(lengths, penalty.upper - penalty.lower).clip(1e-100, 1e100) ** 2
    bound_up = flat[m:] | np.isin(np.arange(d), level["indices"])
    generic = np.where(flat[m:], 0, np.cos(np.arange(d)))
    is_point = np.abs(hull.prox(generic, np.ones(d)) if hull else generic).max() <= _NO_MOVE
    return Kept(layout, flat, core, hull, weights, bound_up, is_point, watch)


def _find_flat(limits: dict[str, Any], x: Array, watch: Watch) -> Mask:
    """Return which rows are equalities, be they stated or implied by others.

    The rows that x lies on are not, if some move leaves them all. Otherwise Farkas's lemma names
    some that are.
    """
    level = rows.product(limits, x)
    sizes = np.minimum(_THIN * np.abs(x), _THIN + _ROUNDING * np.abs(x))
    near = rows.product(limits | {"entries": np.abs(limits["entries"])}, sizes)
    on_lower = level - limits["lower"] <= near
    on_upper = limits["upper"] - level <= near
    flat: Mask = on_lower & on_upper
    met = np.flatnonzero(on_lower | on_upper)
    free = Penalty(x.shape)
    free.couple("Linear")
    with contextlib.suppress(ProxFailure):  # Rounding decides it, so there is a little room.
        while not flat[met].all():
            lower = np.where(flat, 0, np.where(on_lower, 1, -np.inf))
            upper = np.where(flat, 0, np.where(on_upper, -1, np.inf))
            layout = lay_out(_select(limits, met, lower[met], upper[met]), x.size)
            try:
                Polyhedron(free, RowMatrix(layout), watch).prox(np.zeros(x.size), np.ones(x.size))
                break
            except Conflict as conflict:
                named = met[layout.order[list(conflict.args)]]
                if flat[named].all():
                    raise
                flat[named] = True
    return flat


def _select(data: dict[str, Any], chosen: Any, lower: Any, upper: Any) -> dict[str, Any]:
    """Return these rows, with new limits."""
    count = len(chosen)
    limits = {"lower": np.full(count, lower, float), "upper": np.full(count, upper, float)}
    return rows.take(rows.matrix_of(data), chosen)._asdict() | limits
