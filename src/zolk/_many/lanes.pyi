from collections.abc import Callable
from typing import Any, final

import numpy as np
from numpy.typing import NDArray

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._many.table import Table
from zolk._models.models import Method
from zolk._oracle.oracle import Oracle
from zolk._problem.problem import Limits
from zolk._prox.prox import Prox

@final
class Lane(Part):
    def __init__(
        self,
        method: Method,
        oracle: Oracle,
        limits: Limits,
        indicator: Prox | None,
        admits: Callable[[Array, float], bool] | None,
    ) -> None: ...
    def attach(
        self,
        table: Table,
        data: tuple[Any, ...],
        first: int,
        on_finish: Callable[[int, bool], None] | None,
    ) -> None: ...
    def solve(self, first: int, end: int, on_tick: Callable[[], None]) -> None: ...

@final
class Lockstep:
    def __init__(
        self, make: Callable[[int], Lane], shared: bool, lanes: int, most_points: int, problems: int
    ) -> None: ...
    @property
    def unfinished(self) -> int: ...
    def ask(self) -> tuple[Array, NDArray[np.intp]]: ...
    def tell(self, values: Array) -> None: ...
