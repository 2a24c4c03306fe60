from collections.abc import Callable
from typing import final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import Method
from zolk._oracle.oracle import Probes
from zolk._stop.tolerance import Tolerance

ROWS: int

@final
class Directions(Part):
    def __init__(self, probes: Probes, count: int, seed: list[int]) -> None: ...

@final
class SubspaceDescent(Method):
    def __init__(
        self,
        x0: Array,
        directions: Directions,
        tol: float,
        noise: float,
        patience: float,
        long_patience: float,
        successor: Callable[[Array, list[int]], Method],
    ) -> None: ...

@final
class Replication(Method):
    def __init__(
        self,
        x0: Array,
        inner: Method,
        tolerance: Tolerance,
        seed: list[int],
        again: Callable[[Array, list[int]], Method],
        successor: Callable[[Array, list[int]], Method],
    ) -> None: ...
