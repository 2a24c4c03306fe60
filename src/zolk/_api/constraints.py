"""SciPy's constraints as a prox term. Those given as functions are probed, and must be linear."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._extras import require
from zolk._problem import checks, rows
from zolk._problem.penalty import Penalty, read_penalty
from zolk.prox import Term

if TYPE_CHECKING:
    from collections.abc import Callable, Iterator

    from zolk._problem.checks import Array

_LONG_STEP = 1024.0  # of a variable's size, so that a row's constant does not swamp its entries
_TRIAL_SCALES = (1e-3, 1.0, 1.0, 10.0, _LONG_STEP)  # of that size, around x0
_LINEARITY = 1e-10  # of a row's terms. This is above their rounding, and below infeasibility.


class Rows(Term):
    """One entry of `constraints`, under the name that messages give it."""

    def __init__(self, name: str, matrix: Any, lower: Any, upper: Any) -> None:
        self.name, self.A = name, rows.read_matrix(matrix, f"{name}'s A")
        self.lower, self.upper = rows.read_limits(lower, upper, self.A.shape[0], name)

    def holds_form_at(self, x: Array) -> bool:
        """Whether these rows are still what the user meant, at x."""
        return True

    def _add_to(self, penalty: Penalty) -> None:
        penalty.constrain(self.name, self.A, self.lower, self.upper)


class ProbedRows(Rows):
    """``lower <= fun(x) <= upper``. `fun` is called only within the bounds of `box`."""

    def __init__(
        self,
        name: str,
        fun: Callable[[Array], Any],
        lower: Any,
        upper: Any,
        x0: Array,
        box: Penalty,
    ) -> None:
        self.name, self.fun, self.shape = name, fun, x0.shape
        start = x0.ravel().clip(box.lower, box.upper)
        self.count = np.size(fun(start.reshape(self.shape).copy()))
        size = np.exp2(np.ceil(np.log2(np.maximum(np.abs(start), 1))))  # Dividing rounds nothing.
        self.base = np.zeros(box.size).clip(box.lower, box.upper)
        with np.errstate(all="ignore"):
            self.at_base = self._value(self.base)
            matrix = self._differences(box, _LONG_STEP * size)
        if not np.isfinite(matrix.data).all() or not np.isfinite(self.at_base).all():
            raise self._refusal()
        super().__init__(name, matrix, lower, upper)
        if not all(map(self.holds_form_at, _trial_points(start, size, box))):
            raise self._refusal()
        constant = self.at_base - self.A @ self.base
        self.lower, self.upper = self.lower - constant, self.upper - constant

    def holds_form_at(self, x: Array) -> bool:
        point = x.ravel()
        with np.errstate(all="ignore"):
            misfit = self._value(point) - self.at_base - self.A @ (point - self.base)
        terms = abs(self.A) @ (np.abs(point) + np.abs(self.base)) + np.abs(self.at_base)
        return bool((np.abs(misfit) <= _LINEARITY * terms).all())

    def _value(self, x: Array) -> Array:
        try:
            value = self.fun(x.reshape(self.shape).copy())
        except (ArithmeticError, ValueError):  # It worked at x0, so this is outside its domain.
            return np.full(self.count, np.nan)
        return np.array(value, np.float64).reshape(self.count)

    def _differences(self, box: Penalty, step: Array) -> Any:
        up = np.minimum(self.base + step, box.upper)
        down = np.maximum(self.base - step, box.lower)
        ends = np.where(up - self.base >= self.base - down, up, down)
        entries, indices, point = [], [], self.base.copy()
        for i, end in enumerate(ends):
            point[i] = end
            change = self._value(point) - self.at_base
            point[i] = self.base[i]
            indices.append(np.flatnonzero(change * (end != point[i])))
            entries.append(change[indices[-1]] / (end - point[i]))
        starts = rows.starts_of([len(column) for column in indices])
        return require("scipy.sparse", "zolk.scipy_method", "scipy").csc_array(
            (np.concatenate(entries), np.concatenate(indices), starts), (self.count, box.size)
        )

    def _refusal(self) -> ValueError:
        return ValueError(
            f"{self.name} is not linear within the bounds, and zolk takes only linear constraints. "
            "For a ball, pass options={'prox': ...} with zolk.prox.L1Ball or L2Ball"
        )


def _trial_points(start: Array, size: Array, box: Penalty) -> Iterator[Array]:
    yield start
    rng = np.random.default_rng(0)
    for scale in _TRIAL_SCALES:
        low = np.maximum(start - scale * size, box.lower)
        high = np.minimum(start + scale * size, box.upper)
        point = rng.uniform(low, high)
        yield point
        yield (low + high - point).clip(low, high)  # Each variable sees both sides.


def read_constraints(given: Any, x0: Any, bounds: Any, prox: Any, optimize: Any) -> list[Rows]:
    if given is None:
        return []
    entries = (
        list(given) if isinstance(given, Iterable) and not isinstance(given, Mapping) else [given]
    )
    terms: list[Rows] = []
    for k, entry in enumerate(entries):
        name = f"constraints[{k}]"
        if np.any(getattr(entry, "keep_feasible", False)):
            text = f"zolk ignores keep_feasible in {name}: a probe may step just outside"
            warnings.warn(text, optimize.OptimizeWarning, stacklevel=4)
        if isinstance(entry, optimize.LinearConstraint):
            terms.append(Rows(name, entry.A, entry.lb, entry.ub))
        else:
            start = checks.array(x0, "x0")
            box = read_penalty(start.shape, bounds, prox)
            terms.append(ProbedRows(name, *_as_function(entry, name, optimize), start, box))
    return terms


def _as_function(entry: Any, name: str, optimize: Any) -> tuple[Callable[[Array], Any], Any, Any]:
    if isinstance(entry, optimize.NonlinearConstraint):
        return entry.fun, entry.lb, entry.ub
    if not isinstance(entry, Mapping):
        raise TypeError(
            f"{name} must be a dict, a LinearConstraint or a NonlinearConstraint, got {entry!r}"
        )
    kind, fun, args = str(entry.get("type")).lower(), entry.get("fun"), entry.get("args", ())
    if kind not in ("eq", "ineq"):
        raise ValueError(f"{name} needs the type 'eq' or 'ineq', got {entry.get('type')!r}")
    if not callable(fun):
        raise TypeError(f"{name} needs a callable as its 'fun', got {fun!r}")
    return lambda x: fun(x, *args), 0.0, 0.0 if kind == "eq" else np.inf
