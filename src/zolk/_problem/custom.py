"""A user's own prox, made to serve as the prox of all of psi."""

from __future__ import annotations

import contextlib
import math
from typing import TYPE_CHECKING

import numpy as np

from zolk._input import checks
from zolk._problem.composite import without_indicators
from zolk._prox.prox import ProxFailure

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._problem.penalty import Penalty

_WANT_FLAT_ARRAYS = ("pyproximal", "copt")
_MOST_ITERATIONS = 5000
_TINY_STEP = 1e-30  # With it, a prox is the projection onto its term's domain.
_PROJECTING = 1e-20  # A step below this share of x @ x is meant as a tiny one.
_FAILURES = (ArithmeticError, AttributeError, ValueError)
_ROUNDING = 1e-14  # Dykstra's iteration goes on to this share of its input's size.
_FEASIBILITY = 1e-7  # of the size of x. Many operators iterate inside, to about 1e-8.
_MOST_TERMS = 100  # That size is a sum, as in a simplex, but it must not grow with d for ever.
_ERRORS = 4  # The error of a prox is measured from few trials, so it may be this many times more.
_STEPS = (_TINY_STEP, 1.0, 1e30)  # over which any penalty, however weighted, moves a point
_DRIFT = 1e-3  # of the size of x, by which an inexact projection may differ between two calls


class Custom:
    """The user's own term, which takes and returns flat arrays whatever its operator expects."""

    def __init__(self, penalty: Penalty, poll: Callable[[], None] = lambda: None) -> None:
        self.penalty = penalty
        self.operator = penalty.operator
        self.poll = poll
        homes = {kind.__module__.partition(".")[0] for kind in type(self.operator).__mro__}
        self.shape = (penalty.size,) if homes.intersection(_WANT_FLAT_ARRAYS) else penalty.shape
        self.composite = without_indicators(self.operator) if "pyproximal" in homes else None
        self.modulus = checks.non_negative(getattr(self.operator, "modulus", 0.0), "prox.modulus")
        self.ridge = float(penalty.l2.min())
        self.alone = not (
            np.isfinite(penalty.lower).any()
            or np.isfinite(penalty.upper).any()
            or penalty.l1.any()
            or (penalty.l2 > self.ridge).any()
        )

    def prox(self, v: Array, step: float) -> Array:
        # The part of the squared L2 that all variables share only rescales the input.
        shrink = 1 / (1 + step * self.ridge)
        self.poll()
        if step <= _PROJECTING * (v @ v) and self._fails_at(v):
            if self._vouches_for(v):
                return v
            v = v * (1 + _ROUNDING)
        if self.alone:
            return self._own_prox(shrink * v, shrink * step)
        point, converged = self._split_prox(shrink * v, shrink * step)
        if not converged:
            raise ProxFailure(
                "the iteration that joins your prox to the bounds, L1 and SquaredL2 did not "
                "converge; make them part of your prox instead"
            )
        return point

    def _fails_at(self, v: Array) -> bool:
        """Some operators fail at a tiny step, or at a point that meets an equality exactly."""
        with contextlib.suppress(*_FAILURES), np.errstate(all="ignore"):
            self._own_prox(v, _TINY_STEP)
            return False
        return True

    def _vouches_for(self, v: Array) -> bool:
        is_boxed = np.array_equal(v, np.clip(v, self.penalty.lower, self.penalty.upper))
        return is_boxed and callable(self.operator) and self._own_value(v) < math.inf

    def value(self, x: Array) -> float:
        """Return the term at a point that is feasible up to rounding."""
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
        self._require_value(x)
        vouched = error > 0 and callable(self.operator) and self._own_value(x) < math.inf
        with (
            contextlib.suppress(*_FAILURES),
            np.errstate(all="ignore"),
        ):
            return _are_close(self._own_prox(x, _TINY_STEP), x, _ERRORS * error * vouched)
        return self._own_value(x) < math.inf  # Its prox fails at that step, or at a feasible x.

    def project(self, x: Array) -> Array:
        """Return a feasible point near x."""
        inside = np.clip(x, self.penalty.lower, self.penalty.upper)
        self._require_value(inside)
        if callable(self.operator) and self.composite is None:
            answer = self.operator(inside.reshape(self.shape).copy())
            is_number = not isinstance(answer, (bool, np.bool_)) and np.isfinite(answer)
            if is_number and self.admits(inside):
                return inside
        return self.nearest(x)

    def _require_value(self, x: Array) -> None:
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

    def nearest(self, x: Array) -> Array:
        point, converged = self._split_prox(x, _TINY_STEP)
        if not converged:
            raise ValueError("prox and bounds seem to have an empty feasible set in common")
        return point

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

    def _split_prox(self, v: Array, step: float) -> tuple[Array, bool]:
        """Dykstra's iteration with restarted momentum; also return whether it converged.

        The point comes from the separable side, so it is always inside the bounds.
        """
        penalty = self.penalty
        threshold = step * penalty.l1
        factor = 1 / (1 + step * (penalty.l2 - self.ridge))
        dual = ahead = np.zeros_like(v)
        age = 0
        for _ in range(_MOST_ITERATIONS):
            self.poll()
            moved = self._own_prox(v - ahead, step) + ahead
            point = (moved - np.minimum(np.maximum(moved, -threshold), threshold)) * factor
            point = np.minimum(np.maximum(point, penalty.lower), penalty.upper)
            last = dual
            dual = moved - point
            residual = dual - ahead
            if np.abs(residual).max() <= _ROUNDING * max(np.abs(v).max(), np.abs(moved).max()):
                return point, True
            age = age + 1 if residual @ (dual - last) > 0 else 0
            ahead = dual + age / (age + 3) * (dual - last)
        return point, _are_close(point + residual, point)


def _are_close(other: Array, x: Array, allowance: float = 0.0) -> bool:
    size = min(np.abs(x).sum(), _MOST_TERMS * np.abs(x).max())
    return bool(np.abs(other - x).max() <= _FEASIBILITY * max(size, _FEASIBILITY) + allowance)
