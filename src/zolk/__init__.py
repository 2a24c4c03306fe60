"""Derivative-free minimisation of ``f(x) + psi(x)``: a black box plus a prox."""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING

from zolk import prox
from zolk._api.minimize import minimize
from zolk._api.scipy import scipy_method
from zolk._api.solver import Solver
from zolk.methods import SVRG, Katyusha, KatyushaQN, ProjectedGradient
from zolk.result import Result, Status, Trace

if TYPE_CHECKING:
    from zolk import plot, reference

    __version__: str

__all__ = [
    "SVRG",
    "Katyusha",
    "KatyushaQN",
    "ProjectedGradient",
    "Result",
    "Solver",
    "Status",
    "Trace",
    "minimize",
    "plot",
    "prox",
    "reference",
    "scipy_method",
]

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name in ("plot", "reference"):
            return importlib.import_module(f"zolk.{name}")
        if name == "__version__":
            return importlib.import_module("importlib.metadata").version("zolk")
        raise AttributeError(f"module 'zolk' has no attribute {name!r}")
