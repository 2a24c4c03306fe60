from collections.abc import Callable
from typing import final

import numpy as np
from numpy.typing import NDArray

from zolk._core import Stepper
from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import GradientEstimator, Incumbent, Method, Search
from zolk._oracle.oracle import Probes
from zolk._stop.tolerance import Tolerance

@final
class Projector(Part):
    def __init__(self, probes: Probes) -> None: ...

def most_checked(d: int, free: int, sampled: bool) -> int: ...

@final
class Epochs(Part):
    def __init__(self, probes: Probes, stepper: Stepper, p: float, rolls: bool) -> None: ...

@final
class ProximalDescent(Method):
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

class GivenConstants(Method):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        gradient: GradientEstimator,
        stepper: Stepper,
        rounds: dict[str, float],
        tol: float,
    ) -> None: ...
    @property
    def beta(self) -> float: ...

@final
class RollingReference(GivenConstants): ...

@final
class Gaussian(Part):
    def __init__(self, d: int, capacity: int, full: bool, seed: list[int]) -> None: ...

@final
class Evolution(Part):
    def __init__(
        self,
        projector: Projector,
        gaussian: Gaussian,
        sigma: float,
        population: int,
        tol: float,
        alone: bool,
        kinds: int,
    ) -> None: ...

@final
class GrowingSamples(Method):
    def __init__(
        self, x0: Array, inner: Method, sizes: NDArray[np.intp], hessian_size: int
    ) -> None: ...

@final
class SmoothnessGuard(Method):
    def __init__(
        self,
        x0: Array,
        inner: Method | None,
        tolerance: Tolerance,
        projector: Projector,
        evolution: Evolution | None,
        successor: Callable[[Array], Method] | None = ...,
    ) -> None: ...
