"""A user's own term, made safe for the compiled code to call."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._problem.composite import without_indicators

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._problem.penalty import Penalty

_WANT_FLAT_ARRAYS = ("pyproximal", "copt")
_TINY_STEP = 1e-30  # With it, a prox is the projection onto its term's domain.
_PROJECTING = 1e-20  # A step below this share of x @ x is meant as a tiny one.
_FAILURES = (ArithmeticError, AttributeError, ValueError)
_NUDGE = 1e-14  # of a point, which takes it off an equality that it meets exactly
_FEASIBILITY = 1e-7  # of the size of x. Many operators iterate inside, to about 1e-8.
_MOST_TERMS = 100  # That size is a sum, as in a simplex, but it must not grow with d for ever.
_ERRORS = 4  # The error of a prox is measured from few trials, so it may be this many times more.
_STEPS = (_TINY_STEP, 1.0, 1e30)  # over which any penalty, however weighted, moves a point
_DRIFT = 1e-3  # of the size of x, by which an inexact projection may differ between two calls


class Custom:
    """The user's own term, which takes and returns flat arrays whatever its operator expects.

    Its prox includes a squared L2 whose weight is `ridge`.
    """

    def __init__(
        self,
        operator: Any,
        shape: tuple[int, ...],
        ridge: float = 0.0,
        poll: Callable[[], None] = lambda: None,
    ) -> None:
        self.operator = operator
        self.ridge = float(ridge)
        self.poll = poll
        homes = {kind.__module__.partition(".")[0] for kind in type(self.operator).__mro__}
        self.shape = (math.prod(shape),) if homes.intersection(_WANT_FLAT_ARRAYS) else shape
        self.composite = without_indicators(self.operator) if "pyproximal" in homes else None
        self.modulus = checks.non_negative(getattr(self.operator, "modulus", 0.0), "prox.modulus")

    def prox(self, v: Array, step: float) -> Array:
        shrink = 1 / (1 + step * self.ridge)
        self.poll()
        if step <= _PROJECTING * (v @ v) and self._fails_at(v):
            if callable(self.operator) and self._own_value(v) < math.inf:
                return v
            v = v * (1 + _NUDGE)
        return self._own_prox(shrink * v, shrink * step)

    def _fails_at(self, v: Array) -> bool:
        """Some operators fail at a tiny step, or at a point that meets an equality exactly."""
        with contextlib.suppress(*_FAILURES), np.errstate(all="ignore"):
            self._own_prox(v, _TINY_STEP)
            return False
        return True

    def value(self, x: Array) -> float:
        """Return the term at a point that is feasible up to rounding."""
        if not callable(self.operator):
            miss = np.abs(self.prox(x, _TINY_STEP) - x).max()
            return 0.0 if miss <= _DRIFT * np.abs(x).max() + _FEASIBILITY**2 else math.inf
        value = self._own_value(x)
        if value < math.inf and self.composite is None:
            return value
        nearest = self._own_prox(x, _TINY_STEP)
        if not _are_close(nearest, x):
            return math.inf
        if not value < math.inf:
            value = self._own_value(nearest)
        return value if value < math.inf else 0.0

    def admits(self, x: Array, error: float = 0.0) -> bool:
        """Whether x is in the term's domain. Its value may not tell, but its prox does.

        The prox's measured `error` is allowed for only if the term's own value accepts x.
        """
        vouched = error > 0 and callable(self.operator) and self._own_value(x) < math.inf
        with (
            contextlib.suppress(*_FAILURES),
            np.errstate(all="ignore"),
        ):
            return _are_close(self._own_prox(x, _TINY_STEP), x, _ERRORS * error * vouched)
        return self._own_value(x) < math.inf  # Its prox fails at that step, or at a feasible x.

    def require_value(self, x: Array) -> None:
        """Refuse a penalty that passes for a constraint. A projection does not depend on its step.

        A penalty leaves its own minimisers in place, so points on both sides of x are tried.
        """
        if callable(self.operator):
            answer = (self.composite or self.operator)(x.reshape(self.shape).copy())
            if not isinstance(answer, (bool, np.bool_)):
                return
        size = np.abs(x).max() or 1.0
        offset = size * np.cos(np.arange(x.size))
        for v in (x + offset, x - offset):
            points = []
            for step in _STEPS:
                with contextlib.suppress(*_FAILURES), np.errstate(all="ignore"):
                    points.append(self._own_prox(v, step))
            if points and np.ptp(points, axis=0).max() > _DRIFT * max(size, np.abs(points).max()):
                raise ValueError(
                    "prox: your term gives no value, as only a constraint may, but its prox "
                    "depends on the step, as that of a penalty does. Give it a __call__(x) that "
                    "returns the penalty as a float"
                )

    def _own_value(self, x: Array) -> float:
        if not callable(self.operator):  # a constraint that can only project
            return 0.0
        value = (self.composite or self.operator)(x.reshape(self.shape).copy())
        if isinstance(value, (bool, np.bool_)):
            return 0.0 if value else math.inf
        return checks.real(np.asarray(value).squeeze(), "the value of prox(x)", finite=False)

    def _own_prox(self, v: Array, step: float) -> Array:
        returned = self.operator.prox(v.reshape(self.shape).copy(), step)
        point = checks.array(returned, "the result of prox.prox(x, step)")
        if point.size != v.size:
            raise ValueError(f"prox.prox returned shape {point.shape} for x of shape {self.shape}")
        return point.ravel()


class Domain(Custom):
    """The indicator of the set on which the user's term is finite."""

    def prox(self, v: Array, step: float) -> Array:
        self.poll()
        if callable(self.operator) and self.composite is None:
            answer = self.operator(v.reshape(self.shape).copy())
            if not isinstance(answer, (bool, np.bool_)) and np.isfinite(answer) and self.admits(v):
                return v
        return self._own_prox(v, _TINY_STEP)

    def value(self, x: Array) -> float:
        return 0.0 if super().value(x) < math.inf else math.inf


def admits(penalty: Penalty, x: Array, error: float) -> bool:
    """Whether all the user's terms do. Unlike compiled ones, they may be finite outside."""
    terms = [Custom(operator, penalty.shape) for operator in penalty.operators]
    for term in terms:
        term.require_value(x)
    return all(term.admits(x, error) for term in terms)


def _are_close(other: Array, x: Array, allowance: float = 0.0) -> bool:
    size = min(np.abs(x).sum(), _MOST_TERMS * np.abs(x).max())
    return bool(np.abs(other - x).max() <= _FEASIBILITY * max(size, _FEASIBILITY) + allowance)
