from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from zolk._gradient.gradient import GradientEstimator
from zolk._kernels.part import Part
from zolk._newton.newton import CurvatureModel
from zolk._oracle.oracle import Probes
from zolk._problem.checks import Array
from zolk._prox.prox import Prox
from zolk._stochastic.stochastic import Epochs, Stepper

@final
class Incumbent(Part):
    def __init__(self, probes: Probes) -> None: ...

class Search(Part): ...

@final
class LineSearch(Search):
    def __init__(self, probes: Probes, model: CurvatureModel) -> None: ...

class Method(Part):
    @property
    def probes(self) -> Probes: ...
    @property
    def prox(self) -> Prox: ...
    @property
    def core(self) -> Method: ...
    def covariance_array(self) -> Array | None: ...
    def constraint_report(self, x: Array) -> Array | None: ...
    def jacobian_array(self) -> Array | None: ...
    def figures(self) -> dict[str, Any]: ...
    def best(self, whole: bool) -> tuple[Array, float, Array | None]: ...
    def recentre(self) -> None: ...
    def prepare_record(self) -> None: ...
    def rebuild(self, keep_batch: bool) -> None: ...

@final
class Tolerance(Part):
    def __init__(self, prox: Prox, tol: float) -> None: ...

@final
class Tuned(Method):
    def __init__(
        self,
        x0: Array,
        incumbent: Incumbent,
        gradient: GradientEstimator,
        search: Search,
        epochs: Epochs | None,
        tolerance: Tolerance,
        checked: int,
    ) -> None: ...

@final
class Sampled(Method):
    def __init__(
        self, x0: Array, inner: Method, sizes: NDArray[np.intp], hessian_size: int
    ) -> None: ...

class Fixed(Method):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        gradient: GradientEstimator,
        stepper: Stepper,
        rounds: dict[str, float],
        tol: float,
    ) -> None: ...

@final
class Interleaved(Fixed): ...

def most_checked(d: int, free: int, sampled: bool) -> int: ...
