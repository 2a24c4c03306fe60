from collections.abc import Callable, Iterator
from typing import Any

from zolk._oracle.function import CFunction
from zolk._problem.checks import Array

def batch_rows(d: int) -> int: ...

class Oracle: ...

class FunctionOracle(Oracle):
    def __init__(self, function: CFunction, d: int) -> None: ...
    def evaluate_rows(self, rows: Array) -> list[float]: ...

class PythonOracle(Oracle):
    def __init__(
        self, function: Callable[..., object], args: tuple[Any, ...], shape: tuple[int, ...]
    ) -> None: ...

class BatchOracle(Oracle):
    def __init__(self, submit: Callable[[Array], Iterator[list[float]]]) -> None: ...
