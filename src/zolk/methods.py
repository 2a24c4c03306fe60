"""The methods' settings. Each is frozen, and its defaults need no knowledge of f."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Self

from zolk._input import checks

__all__ = ["CMAES", "SVRG", "Katyusha", "ProjectedGradient", "QuasiNewton", "Subspace"]

_CHOICES = {"sampling": ("coordinate", "sphere"), "reference": ("full", "rolling")}
_LEAST_COUNTS = {"memory": 1, "epoch_length": 1, "population": 4}
_CEILINGS = {"theta": 0.5, "p": 1.0}  # Above theta = 1/2, x is no convex combination.


class _Settings:
    """The base of the methods' settings, which checks their fields."""

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            object.__setattr__(self, name, _checked(name, value))

    def _with(self, **constants: Any) -> Self:
        """Return a copy with these constants.

        `dataclasses.replace` would check them, in a tenth of the time of a small solve.
        """
        twin = object.__new__(type(self))
        object.__setattr__(twin, "__dict__", self.__dict__ | constants)
        return twin


def _checked(name: str, value: Any) -> Any:
    if name in _CHOICES:
        if value not in _CHOICES[name]:
            raise ValueError(
                "{} must be {!r} or {!r}, got {!r}".format(name, *_CHOICES[name], value)
            )
        return value
    if name == "batch_size":
        if isinstance(value, str) and value != "full":
            raise ValueError(f"batch_size must be a whole number or 'full', got {value!r}")
        return value if isinstance(value, str) else checks.whole(value, name, 1)
    if name == "mu_f":
        return checks.non_negative(value, name)
    if value is None:
        return None
    if name in _LEAST_COUNTS:
        return checks.whole(value, name, _LEAST_COUNTS[name])
    return checks.positive(value, name, _CEILINGS.get(name, float("inf")))


@dataclass(frozen=True)
class Katyusha(_Settings):
    """ZO-L-Katyusha: accelerated, variance-reduced steps of about three evaluations each.

    With `L` or `M`, and with ``mu = mu_f + (the prox's modulus) > 0`` or a given `theta`,
    this is Algorithm 1 of Zhang and Tang. Otherwise it tunes itself: it measures each
    variable's curvature, which then takes the place of `L`, `M` and `mu_f`.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the gradient of f or, with `n_samples`, of each of its terms.
    mu_f : float, default 0
        The modulus of strong convexity of f.
    batch_size : int or "full", default 1
        Directions per iteration, at most d. ``"full"`` is the (d+1)-point form. When it tunes
        itself and samples coordinates with no given `p`, it raises a batch of 1 to ``sqrt(d)``.
    sampling : {"coordinate", "sphere"}, default "coordinate"
        The paper's Option I or Option II.
    M : float, optional
        The inverse step. Theorem 1's ``(A + 1) * L / 3`` by default.
    theta : float, optional
        The momentum, in (0, 1/2]. ``min(sqrt(mu / (p * M)), 1/2)`` by default.
    p : float, optional
        The chance of a new reference point in an iteration. By default ``1 / d`` for a
        batch of up to ``sqrt(d)``, and ``batch_size / d`` above.
    beta : float, optional
        The step of the forward differences. By default it balances rounding against bias.
    reference : {"full", "rolling"}, default "full"
        ``"rolling"`` spreads each reference gradient over the iterations, so that none costs
        more than ``2 * batch_size + 2`` evaluations. It needs the constants of Algorithm 1. A
        new reference point then comes every ``1 / p`` iterations, with no coin.
    """

    L: float | None = None
    mu_f: float = 0.0
    batch_size: int | Literal["full"] = 1
    sampling: Literal["coordinate", "sphere"] = "coordinate"
    M: float | None = None
    theta: float | None = None
    p: float | None = None
    beta: float | None = None
    reference: Literal["full", "rolling"] = "full"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.L is not None and self.mu_f > self.L * (1 + 1e-9):
            raise ValueError(f"mu_f must not exceed L, got mu_f={self.mu_f} and L={self.L}")


@dataclass(frozen=True)
class QuasiNewton(_Settings):
    """Proximal quasi-Newton steps on finite differences, which the default takes as a rule.

    If f proves not to be smooth, it turns to `CMAES` by itself.

    Parameters
    ----------
    memory : int, optional
        Curvature pairs to keep, at three vectors each. By default all that can help up to
        about 500 variables, 60 from 5,500 variables, and fewer from 170,000.
    """

    memory: int | None = None


@dataclass(frozen=True)
class Subspace:
    """Steps along a few random directions, which gain from the first evaluations on.

    It is for many variables and few evaluations, and for an f that takes seeds. The default turns
    to it by itself in those cases. Once its steps gain next to nothing, the quasi-Newton method
    judges the answer.

    Parameters
    ----------
    batch_size : int, optional
        The slopes that each step measures, at most d. They take one batch, with one point more
        than that. By default it is ``sqrt(d)``.
    """

    batch_size: int | None = None

    def __post_init__(self) -> None:
        if self.batch_size is not None:
            object.__setattr__(self, "batch_size", checks.whole(self.batch_size, "batch_size", 1))


@dataclass(frozen=True)
class CMAES(_Settings):
    """The active CMA-ES, an evolution strategy for an f with kinks, jumps or walls.

    It uses only the order of the values in each generation of points. The default method turns to
    it by itself when f proves rough. A success needs a restart that finds nothing better.

    Parameters
    ----------
    sigma : float, optional
        The standard deviation of every variable in the first generation. By default, and in
        restarts, it is a tenth of each variable's own size.
    population : int, optional
        The points in a generation; ``4 + int(3 * log(d))`` by default. Restarts take more.
    """

    sigma: float | None = None
    population: int | None = None


@dataclass(frozen=True)
class SVRG(_Settings):
    """Proximal ZO-SVRG, a baseline: Katyusha's estimator without its momentum.

    With neither `L` nor `step`, it measures curvatures and adapts its step.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the gradient of f.
    batch_size : int or "full", default 1
        Directions per iteration, at most d.
    sampling : {"coordinate", "sphere"}, default "coordinate"
        How the directions are drawn.
    step : float, optional
        ``batch_size / (d * L)`` by default.
    epoch_length : int, optional
        Iterations from one reference point to the next; ``d / batch_size`` by default.
    beta : float, optional
        The step of the forward differences.
    """

    L: float | None = None
    batch_size: int | Literal["full"] = 1
    sampling: Literal["coordinate", "sphere"] = "coordinate"
    step: float | None = None
    epoch_length: int | None = None
    beta: float | None = None


@dataclass(frozen=True)
class ProjectedGradient(_Settings):
    """The projected 2-point gradient method, a baseline with no variance reduction.

    After r sweeps of ``d / batch_size`` iterations the step is ``step / sqrt(1 + r)``. With
    neither `L` nor `step`, it measures curvatures and adapts its step.

    Parameters
    ----------
    L : float, optional
        A Lipschitz constant of the gradient of f.
    batch_size : int or "full", default 1
        Directions per iteration, at most d.
    sampling : {"coordinate", "sphere"}, default "coordinate"
        How the directions are drawn.
    step : float, optional
        The first step; ``batch_size / (d * L)`` by default.
    beta : float, optional
        The step of the forward differences.
    """

    L: float | None = None
    batch_size: int | Literal["full"] = 1
    sampling: Literal["coordinate", "sphere"] = "coordinate"
    step: float | None = None
    beta: float | None = None


Method = Katyusha | QuasiNewton | Subspace | CMAES | SVRG | ProjectedGradient

NAMED: dict[str, Method] = {
    "quasi-newton": QuasiNewton(),
    "subspace": Subspace(),
    "katyusha": Katyusha(),
    "cma-es": CMAES(),
    "svrg": SVRG(),
    "projected-gradient": ProjectedGradient(),
}


def name_of(method: Method) -> str:
    return next(name for name, default in NAMED.items() if isinstance(method, type(default)))


def read_method(method: Any) -> Method:
    """Return the settings that a `method` argument stands for."""
    if isinstance(method, str):
        name = method.lower()
        if name not in NAMED:
            raise ValueError(f"method must be one of {list(NAMED)}, got {method!r}")
        return NAMED[name]
    if not isinstance(method, Method):
        raise TypeError(f"method must be a name or settings like zolk.Katyusha(), got {method!r}")
    return method
