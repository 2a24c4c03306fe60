"""psi and its prox in numpy, on flat arrays."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from zolk._problem.custom import Custom, Domain
from zolk._problem.split import split
from zolk._prox.prox import ProxFailure
from zolk.reference._twins import twins_of

if TYPE_CHECKING:
    from collections.abc import Callable

    from zolk._input.checks import Array
    from zolk._problem.penalty import Penalty

    Prox = Callable[[Array, float], Array]

_MOST_SWEEPS = 20_000
_ROUNDING = 1e-14  # of the input's size, at which the sweeps end
_FEASIBILITY = 1e-7  # of that size, which will do after the last sweep


class Psi:
    """The value and the prox of psi."""

    def __init__(self, penalty: Penalty) -> None:
        if penalty.is_kept:
            raise ValueError("prox: the reference takes no keep_feasible")
        self.penalty = penalty
        self.lower = penalty.lower
        self.upper = penalty.upper
        is_centred = penalty.kink is not None
        self.l1 = np.zeros(penalty.size) if is_centred else penalty.l1  # that has its kink at 0
        self.l2 = penalty.l2
        self.kink = 0.0 if penalty.kink is None else penalty.kink
        self.centre = 0.0 if penalty.centre is None else penalty.centre
        self.free = np.flatnonzero(self.lower < self.upper)
        self.separable = not (penalty.terms or is_centred)
        self.terms = _terms_of(penalty, Custom)
        self.modulus = float(self.l2.min()) + sum(term.modulus for term in self.terms)
        # The next two are as in the compiled prox.
        is_sum = len(split(penalty)) > 1
        self.takes_one_step = is_sum or penalty.kind in ("TotalVariation", "Custom")
        is_smooth = penalty.kind in (None, "Linear", "L2Ball") and not penalty.has_l1_ball
        self.is_kinked = is_sum or bool(penalty.l1.any()) or not is_smooth

    def __call__(self, x: Array) -> float:
        value = self.penalty.l1 @ np.abs(x - self.kink) + self.l2 @ (x - self.centre) ** 2 / 2
        return float(value) + self.penalty.offset + sum(term.value(x) for term in self.terms)

    def prox(self, v: Array, step: float | Array) -> Array:
        """Only a psi with no coupled term can take a step for each variable."""
        if not self.terms:
            return self._separable_prox(v, step)
        return _dykstra([*(term.prox for term in self.terms), self._separable_prox], v, float(step))

    def _separable_prox(self, v: Array, step: float | Array) -> Array:
        z = v - self.kink + step * self.l2 * (self.centre - self.kink)
        z = np.sign(z) * np.maximum(np.abs(z) - step * self.penalty.l1, 0)
        return self._clip(self.kink + z / (1 + step * self.l2))

    def _clip(self, v: Array, step: float = 0) -> Array:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def project(self, x: Array) -> Array:
        for operator in self.penalty.operators:
            Custom(operator, self.penalty.shape).require_value(self._clip(x))
        sets = [term.prox for term in _terms_of(self.penalty.domain(), Domain)]
        try:
            return _dykstra([*sets, self._clip], x, 1) if sets else self._clip(x)
        except ProxFailure:
            raise ValueError("prox: the feasible set seems to be empty") from None


def _terms_of(penalty: Penalty, own: type[Custom]) -> list[Custom]:
    """Return the user's terms, and a twin of each built-in one."""
    twins = [Custom(twin, penalty.shape) for twin in twins_of(penalty)]
    return [own(operator, penalty.shape) for operator in penalty.operators] + twins


def _dykstra(proxes: list[Prox], v: Array, step: float) -> Array:
    """Return the prox of a sum, by sweeps over the terms with restarted momentum."""
    pulls = ahead = np.zeros((len(proxes) - 1, len(v)))
    age = 0
    for _ in range(_MOST_SWEEPS):
        last, pulls = pulls, np.empty_like(pulls)
        x = proxes[0](v - ahead.sum(axis=0), step)
        for k, prox in enumerate(proxes[1:]):
            aim = x + ahead[k]
            x = prox(aim, step)
            pulls[k] = aim - x
        miss = np.abs(pulls - ahead).max() / (max(np.abs(v).max(), np.abs(x).max()) or 1)
        if miss <= _ROUNDING:
            return x
        age = age + 1 if ((pulls - ahead) * (pulls - last)).sum() > 0 else 0
        ahead = pulls + age / (age + 3) * (pulls - last)
    if not miss <= _FEASIBILITY:
        raise ProxFailure("the reference's prox of the sum of terms did not converge")
    return x
