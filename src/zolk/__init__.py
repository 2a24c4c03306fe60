"""Derivative-free minimisation of ``f(x) + psi(x)``: a black box plus a prox."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from zolk import prox
from zolk.constraint import Constraint
from zolk.methods import CMAES, SVRG, Katyusha, ProjectedGradient, QuasiNewton, Subspace
from zolk.result import Result, Results, Status, Trace

if TYPE_CHECKING:
    from zolk import plot, reference, timing
    from zolk._api.curve_fit import curve_fit
    from zolk._api.least_squares import least_squares
    from zolk._api.many import minimize_many
    from zolk._api.minimize import minimize
    from zolk._api.scipy import scipy_method
    from zolk._api.solver import Solver

    __version__: str

__all__ = [
    "CMAES",
    "SVRG",
    "Constraint",
    "Katyusha",
    "ProjectedGradient",
    "QuasiNewton",
    "Result",
    "Results",
    "Solver",
    "Status",
    "Subspace",
    "Trace",
    "curve_fit",
    "least_squares",
    "minimize",
    "minimize_many",
    "plot",
    "prox",
    "reference",
    "scipy_method",
    "timing",
]

# The solver's compiled modules load when it is first asked for, so that a library which only
# might use zolk pays little to import it.
_ENTRY_POINTS = {
    "curve_fit": "curve_fit",
    "least_squares": "least_squares",
    "minimize": "minimize",
    "minimize_many": "many",
    "scipy_method": "scipy",
    "Solver": "solver",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in _ENTRY_POINTS:
            module = importlib.import_module(f"zolk._api.{_ENTRY_POINTS[name]}")
            return globals().setdefault(name, getattr(module, name))
        if name in ("plot", "reference", "timing"):
            return importlib.import_module(f"zolk.{name}")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("zolk")
        raise AttributeError(f"module 'zolk' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
