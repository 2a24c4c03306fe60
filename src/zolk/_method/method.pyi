from typing import final

import numpy as np
from numpy.typing import NDArray

from zolk._gradient.gradient import GradientEstimator
from zolk._kernels.part import Part
from zolk._newton.newton import HessianModel
from zolk._oracle.oracle import Probes
from zolk._problem.checks import Array
from zolk._prox.prox import Prox
from zolk._stochastic.stochastic import Katyusha, Stepper

class Method(Part):
    @property
    def probes(self) -> Probes: ...
    @property
    def prox(self) -> Prox: ...
    @property
    def nit(self) -> int: ...
    @property
    def nfev_jumps(self) -> int: ...
    @property
    def value(self) -> float: ...
    @property
    def optimality(self) -> float: ...
    @property
    def noise(self) -> float: ...
    @property
    def verdict(self) -> tuple[int, float]: ...
    def best(self, whole: bool) -> tuple[Array, float, Array | None]: ...
    def recentre(self) -> None: ...
    def rebuild(self, keep_batch: bool) -> None: ...

class Tuned(Method):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        gradient: GradientEstimator,
        hessian: HessianModel | None,
        stepper: Stepper,
        settings: dict[str, float],
    ) -> None: ...

@final
class Banded(Tuned): ...

@final
class Sampled(Tuned):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        gradient: GradientEstimator,
        hessian: HessianModel | None,
        stepper: Stepper,
        settings: dict[str, float],
        sizes: NDArray[np.intp],
        hessian_size: int,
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
class Interleaved(Fixed):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        gradient: GradientEstimator,
        stepper: Katyusha,
        rounds: dict[str, float],
        tol: float,
        terms: int,
    ) -> None: ...
