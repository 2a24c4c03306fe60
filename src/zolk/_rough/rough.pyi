from typing import final

from zolk._kernels.part import Part
from zolk._method.method import Method, Tolerance
from zolk._oracle.oracle import Probes
from zolk._problem.checks import Array

@final
class Landing(Part):
    def __init__(self, probes: Probes) -> None: ...

@final
class Gaussian(Part):
    def __init__(self, d: int, capacity: int, full: bool, seed: list[int]) -> None: ...

@final
class Evolution(Part):
    def __init__(
        self,
        landing: Landing,
        gaussian: Gaussian,
        sigma: float,
        population: int,
        tol: float,
        alone: bool,
    ) -> None: ...

@final
class Guarded(Method):
    def __init__(
        self,
        x0: Array,
        inner: Method | None,
        tolerance: Tolerance,
        landing: Landing,
        evolution: Evolution | None,
    ) -> None: ...
