"""Convex terms for psi. Add them with ``+``.

Any terms combine, with each other and with your own.
"""

from __future__ import annotations

import itertools
import math
from typing import TYPE_CHECKING, Any

import numpy as np

from zolk._input import checks
from zolk._input.labels import axes_of, require_one_order
from zolk._problem import rows
from zolk._problem.bounds import read_side
from zolk._problem.penalty import CONSTRAINTS, Penalty, is_operator, read_penalty

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from zolk._input.checks import Array
    from zolk._input.labels import Axes
    from zolk._problem.compile import Compiler

__all__ = [
    "L1",
    "Affine",
    "Box",
    "GroupL2",
    "Halfspace",
    "L1Ball",
    "L2Ball",
    "L2Norm",
    "Linear",
    "Simplex",
    "SquaredL2",
    "Term",
    "TotalVariation",
]

# Class attributes stand in for what a term that an earlier release pickled does not have.
_ORIGIN = np.zeros(())


class Term:
    """What all terms and their sums have. Your own term needs no base class."""

    _labels: tuple[tuple[str, Axes], ...] = ()  # that its arguments gave the variables

    def __call__(self, x: ArrayLike) -> float:
        """Return psi at `x`, which is inf where a constraint is broken beyond rounding.

        Parameters
        ----------
        x : array_like
            The point.

        Returns
        -------
        float
            psi(x).
        """
        point = checks.array(x, "x")
        return self._compiler(point, x).uniform_prox().psi(point.ravel())

    def prox(self, x: ArrayLike, step: float = 1.0) -> Array:
        """Return the minimiser over u of ``psi(u) + norm(u - x)**2 / (2 * step)``.

        Parameters
        ----------
        x : array_like
            The point.
        step : float, default 1
            A positive step.

        Returns
        -------
        ndarray
            A new array in the shape of `x`.
        """
        point = checks.array(x, "x")
        compiler = self._compiler(point, x)
        steps = np.full(point.size, checks.positive(step, "step"))
        if any(term.kind in CONSTRAINTS for term in compiler.penalty.terms):
            compiler.project(point.ravel())  # An empty set is an error.
        return compiler.uniform_prox().prox(point.ravel(), steps).reshape(point.shape)

    def __add__(self, other: Any) -> Term:
        return _Sum(self, other) if is_operator(other) else NotImplemented

    def __radd__(self, other: Any) -> Term:
        if isinstance(other, int) and other == 0:  # the start of sum()
            return self
        return _Sum(other, self) if is_operator(other) else NotImplemented

    def __repr__(self) -> str:
        with np.printoptions(threshold=6, edgeitems=2):
            fields = ", ".join(
                f"{name}={value}" for name, value in vars(self).items() if name[0] != "_"
            )
        return f"{type(self).__name__}({fields})"

    def _compiler(self, point: Array, given: Any) -> Compiler:
        from zolk._problem.compile import Compiler, reconcile  # a fifth of zolk's import

        if point.size == 0:
            raise ValueError("x is empty")
        reconcile(penalty := read_penalty(point.shape, None, self))
        penalty.labels.add("x", axes_of(given))
        return Compiler(penalty)

    def _keep_labels(self, **arguments: Axes) -> None:
        """Take the labels of the arguments that have an entry for each variable."""
        if any(arguments.values()):
            named = {f"{type(self).__name__}'s {name}": axes for name, axes in arguments.items()}
            require_one_order(named)
            self._labels = tuple(named.items())

    def _add_to(self, penalty: Penalty) -> None:
        raise TypeError("prox: a term of your own needs prox(x, step) and no zolk base class")


class _Sum(Term):
    """A sum of terms, as `+` makes it."""

    def __init__(self, *terms: Any) -> None:
        # Flat, because a long sum would nest too deeply.
        self.terms = tuple(itertools.chain.from_iterable(map(_summands, terms)))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.terms))

    def _add_to(self, penalty: Penalty) -> None:
        for term in self.terms:
            penalty.add(term)


def _summands(term: Any) -> tuple[Any, ...]:
    return term.terms if isinstance(term, _Sum) else (term,)


def _require_one_order_of_rows(name: str, A: Any, **limits: Any) -> None:
    named = {f"{name}'s {side}": axes_of(limit)[:1] for side, limit in limits.items()}
    require_one_order({f"the rows of {name}'s A": axes_of(A)[:-1]} | named)


class Box(Term):
    """The constraint ``lower <= x <= upper``. f is never called outside it.

    Parameters
    ----------
    lower, upper : array_like or None
        One bound for all variables or one for each. None or inf means no limit.
    """

    def __init__(self, lower: ArrayLike | None = None, upper: ArrayLike | None = None) -> None:
        self._keep_labels(lower=axes_of(lower), upper=axes_of(upper))
        self.lower = read_side(lower, -math.inf, "Box's lower")
        self.upper = read_side(upper, math.inf, "Box's upper")
        comparable = self.lower.shape == self.upper.shape or 0 in (self.lower.ndim, self.upper.ndim)
        if comparable and np.count_nonzero(self.lower > self.upper):
            raise ValueError("Box's lower bound must not be above its upper bound")

    def _add_to(self, penalty: Penalty) -> None:
        lower = checks.per_variable(self.lower, "prox: Box's lower", penalty.shape)
        upper = checks.per_variable(self.upper, "prox: Box's upper", penalty.shape)
        penalty.restrict(lower, upper, "prox: Box")


class L1(Term):
    """``sum(weight * abs(x - center))``, which sets variables to exactly their center.

    Parameters
    ----------
    weight : array_like, default 1
        Non-negative; one for all variables or one for each.
    center : array_like, default 0
        One value for all variables or one for each.
    """

    center = _ORIGIN

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self._keep_labels(weight=axes_of(weight), center=axes_of(center))
        self.weight = checks.weights(weight, "L1's weight")
        self.center = checks.array(center, "L1's center")

    def _add_to(self, penalty: Penalty) -> None:
        weight = checks.per_variable(self.weight, "prox: L1's weight", penalty.shape)
        center = checks.per_variable(self.center, "prox: L1's center", penalty.shape)
        penalty.add_l1(weight, center)


class SquaredL2(Term):
    """``sum(weight * (x - center)**2) / 2``. Its least weight counts towards mu.

    Parameters
    ----------
    weight : array_like, default 1
        Non-negative; one for all variables or one for each.
    center : array_like, default 0
        One value for all variables or one for each.
    """

    center = _ORIGIN

    def __init__(self, weight: ArrayLike = 1.0, center: ArrayLike = 0.0) -> None:
        self._keep_labels(weight=axes_of(weight), center=axes_of(center))
        self.weight = checks.weights(weight, "SquaredL2's weight")
        self.center = checks.array(center, "SquaredL2's center")

    def _add_to(self, penalty: Penalty) -> None:
        weight = checks.per_variable(self.weight, "prox: SquaredL2's weight", penalty.shape)
        center = checks.per_variable(self.center, "prox: SquaredL2's center", penalty.shape)
        penalty.add_l2(weight, center)


class L2Norm(Term):
    """``weight * norm(x)``, not squared.

    Parameters
    ----------
    weight : float, default 1
        Non-negative.
    """

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.non_negative(weight, "L2Norm's weight")

    def _add_to(self, penalty: Penalty) -> None:
        labels = np.zeros(penalty.size, np.intp)
        penalty.couple("L2Norm", labels=labels, weights=np.array([self.weight]))


class GroupL2(Term):
    """``sum(weight * norm(x[groups == g]) for each g)``, which zeroes whole groups.

    Parameters
    ----------
    weight : array_like
        Non-negative; one for all groups, or one for each in the order of the sorted labels.
    groups : array_like
        Each variable's label, of any sortable type.
    """

    def __init__(self, weight: ArrayLike, groups: ArrayLike) -> None:
        self.weight = checks.weights(weight, "GroupL2's weight")
        try:
            self.groups = np.array(groups)
            names = np.unique(self.groups)
        except (TypeError, ValueError):
            raise ValueError("GroupL2's groups must be one label for each variable") from None
        count = len(names)
        if self.weight.shape not in ((), (count,)):
            raise ValueError(f"GroupL2's weight must be one number, or one for each of {count}")
        self._keep_labels(groups=axes_of(groups))
        require_one_order({"GroupL2's weight": axes_of(weight), "its sorted groups": (names,)})

    def _add_to(self, penalty: Penalty) -> None:
        groups = checks.per_variable(self.groups, "prox: GroupL2's groups", penalty.shape)
        names, labels = np.unique(np.broadcast_to(groups, penalty.size), return_inverse=True)
        penalty.couple("GroupL2", labels=labels, weights=np.full(len(names), self.weight))


class TotalVariation(Term):
    """``weight * sum(abs(diff(x)))``, summed over each axis, which makes x piecewise constant.

    Parameters
    ----------
    weight : float, default 1
        Non-negative.
    """

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = checks.non_negative(weight, "TotalVariation's weight")

    def _add_to(self, penalty: Penalty) -> None:
        if self.weight and penalty.size > 1:
            penalty.couple("TotalVariation", weight=self.weight)


class L2Ball(Term):
    """The constraint ``norm(x - center) <= radius``. Probes may step just outside.

    Parameters
    ----------
    radius : float, default 1
        Non-negative.
    center : array_like, default 0
        One value for all variables or one for each.
    """

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = checks.non_negative(radius, "L2Ball's radius")
        self._keep_labels(center=axes_of(center))
        self.center = checks.array(center, "L2Ball's center")

    def _add_to(self, penalty: Penalty) -> None:
        center = checks.per_variable(self.center, "prox: L2Ball's center", penalty.shape)
        if self.radius:
            penalty.couple("L2Ball", radius=self.radius, center=np.full(penalty.size, center))
        else:
            penalty.restrict(center, center, "prox: L2Ball")


class L1Ball(Term):
    """The constraint ``sum(abs(x - center)) <= radius``. Probes may step just outside.

    Parameters
    ----------
    radius : float, default 1
        Non-negative.
    center : array_like, default 0
        One value for all variables or one for each.
    """

    center = _ORIGIN

    def __init__(self, radius: float = 1.0, center: ArrayLike = 0.0) -> None:
        self.radius = checks.non_negative(radius, "L1Ball's radius")
        self._keep_labels(center=axes_of(center))
        self.center = checks.array(center, "L1Ball's center")

    def _add_to(self, penalty: Penalty) -> None:
        center = checks.per_variable(self.center, "prox: L1Ball's center", penalty.shape)
        if self.radius:
            penalty.add_l1_ball(self.radius, center)
        else:
            penalty.restrict(center, center, "prox: L1Ball")


class Simplex(Term):
    """The constraint ``x >= 0, sum(x) == total``. Probes stay non-negative, but miss the sum.

    Parameters
    ----------
    total : float, default 1
        Positive.
    """

    def __init__(self, total: float = 1.0) -> None:
        self.total = checks.positive(total, "Simplex's total")

    def _add_to(self, penalty: Penalty) -> None:
        penalty.restrict(0.0, math.inf, "prox: Simplex")
        penalty.constrain("Simplex", np.ones((1, penalty.size)), self.total, self.total)


class Halfspace(Term):
    """The constraint ``sum(a * x) <= b``. Probes may step just outside.

    Parameters
    ----------
    a : array_like
        The normal, not all zero.
    b : float
        The level.
    """

    def __init__(self, a: ArrayLike, b: float) -> None:
        self._keep_labels(a=axes_of(a))
        self.a = checks.array(a, "Halfspace's a")
        self.b = checks.real(b, "Halfspace's b")
        if not self.a.any():
            raise ValueError("Halfspace's a must not be all zero")

    def _add_to(self, penalty: Penalty) -> None:
        a = checks.per_variable(self.a, "prox: Halfspace's a", penalty.shape)
        penalty.constrain("Halfspace", np.full((1, penalty.size), a), -math.inf, self.b)


class Affine(Term):
    """The constraint ``A @ x.ravel() == b``. Probes may step just off it.

    Parameters
    ----------
    A : array_like or SciPy sparse matrix
        Shape (m, d), or (d,) for one equation. Rows may be dependent.
    b : array_like
        Shape (m,).
    """

    _rounding = 0.0

    def __init__(self, A: ArrayLike, b: ArrayLike) -> None:
        self._keep_labels(A=axes_of(A)[-1:])
        _require_one_order_of_rows("Affine", A, b=b)
        self.A = rows.read_matrix(A, "Affine's A")
        self.b = np.atleast_1d(checks.array(b, "Affine's b"))
        self._rounding = rows.rounding_of(b)
        if not (self.A != 0).sum():
            raise ValueError("Affine's A must be a matrix that is not all zero")
        if self.b.shape != self.A.shape[:1]:
            raise ValueError(f"Affine's b must have shape {self.A.shape[:1]}, got {self.b.shape}")

    def _add_to(self, penalty: Penalty) -> None:
        penalty.constrain("Affine", self.A, self.b, self.b, rounding=self._rounding)


class Linear(Term):
    """The constraints ``lower <= A @ x.ravel() <= upper``. Probes may step just outside.

    Parameters
    ----------
    A : array_like or SciPy sparse matrix
        Shape (m, d), or (d,) for one row. Rows may be redundant or dependent, and of any scale.
    lower, upper : array_like, default -inf and inf
        One limit for all rows or one for each. None or inf means no limit, and equal limits
        make an equality. At least one must be finite.
    keep_feasible : bool, default False
        Whether f must never be called outside these rows, to rounding. It then holds for all
        linear constraints, and needs the default method.

    Examples
    --------
    >>> from zolk import prox
    >>> budget = prox.Linear([[1, 1, 1], [1, 0, 0]], lower=[1, 0], upper=[1, 0.2])
    >>> budget.prox([1.0, 1.0, 1.0])
    array([0.2, 0.4, 0.4])
    """

    keep_feasible = False
    _rounding = 0.0

    def __init__(
        self,
        A: ArrayLike,
        lower: ArrayLike | None = -math.inf,
        upper: ArrayLike | None = math.inf,
        keep_feasible: bool = False,
    ) -> None:
        self._keep_labels(A=axes_of(A)[-1:])
        _require_one_order_of_rows("Linear", A, lower=lower, upper=upper)
        self.A = rows.read_matrix(A, "Linear's A")
        self.lower, self.upper = rows.read_limits(lower, upper, self.A.shape[0], "Linear")
        rows.require_a_limit(self.lower, self.upper, "Linear")
        self.keep_feasible = checks.flag(keep_feasible, "Linear's keep_feasible")
        self._rounding = rows.rounding_of(lower, upper)

    def _add_to(self, penalty: Penalty) -> None:
        penalty.constrain(
            "Linear", self.A, self.lower, self.upper, self.keep_feasible, self._rounding
        )
