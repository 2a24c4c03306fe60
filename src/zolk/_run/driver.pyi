from collections.abc import Callable
from typing import final

from zolk._input.checks import Array
from zolk._models.models import Method
from zolk._oracle.oracle import Oracle
from zolk._problem.problem import Limits

FIRST_VALUE_SECONDS: float

@final
class Driver:
    max_evals: int
    max_iter: int
    def __init__(self, method: Method, oracle: Oracle, limits: Limits) -> None: ...
    @property
    def method(self) -> Method: ...
    @property
    def mid_update(self) -> bool: ...
    @property
    def wanted(self) -> int: ...
    def start_again(self, x0: Array) -> None: ...
    def run(
        self,
        on_report: Callable[[], bool] | None = ...,
        on_tick: Callable[[], None] | None = ...,
        trace: list[tuple[int, int, float, float]] | None = ...,
    ) -> int: ...
