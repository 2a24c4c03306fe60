from collections.abc import Callable
from typing import Any, final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._oracle.function import CFunction
from zolk._oracle.values import Sample, Submit
from zolk._prox.prox import Prox

LOSSES: tuple[str, ...]

TRIVIAL_ADDRESS: int

@final
class Lengths(Part):
    def __init__(self, prox: Prox, scale: Array | None) -> None: ...

def batch_limit(d: int) -> int: ...
def pays_to_tie(prox: Prox) -> bool: ...

@final
class Ties(Part):
    def __init__(self, prox: Prox) -> None: ...

@final
class Terms(Part):
    def __init__(self, n: int, capacity: int, seed: list[int]) -> None: ...

@final
class Loss(Part):
    def __init__(self, m: int, name: str | None, scale: float, constraints: int = ...) -> None: ...

@final
class Residuals(Part):
    def at(self, x: Array) -> Array | None: ...
    def set_barrier(self, lower: Array, upper: Array) -> None: ...

@final
class Relay(Part):
    @property
    def kept(self) -> Any: ...

@final
class Probes(Part):
    @property
    def relay(self) -> Relay | None: ...
    def keep_feasible(self, kept: Any) -> None: ...
    @property
    def lengths(self) -> Lengths: ...
    def __init__(
        self,
        prox: Prox,
        directions: int,
        max_step: Array | None = ...,
        ties: Ties | None = ...,
        terms: Terms | None = ...,
        loss: Loss | None = ...,
        scale: Array | None = ...,
        seeded: bool = ...,
        capacity: int = ...,
    ) -> None: ...
    @property
    def residuals(self) -> Residuals | None: ...
    @property
    def width(self) -> int: ...
    def require_finite(self, f: float) -> None: ...
    def value(self, returned: Any) -> float: ...
    @property
    def passes(self) -> float: ...
    @property
    def sample(self) -> Sample: ...
    @property
    def nfev(self) -> int: ...
    @property
    def pending(self) -> int: ...
    def points(self, count: int) -> Array: ...
    def fill(self, values: list[Any]) -> None: ...

class Oracle: ...

@final
class FunctionOracle(Oracle):
    def __init__(self, function: CFunction, d: int) -> None: ...
    def repeat(self, x: Array, times: int) -> None: ...
    def evaluate_points(self, rows: Array) -> list[Any]: ...

@final
class PythonOracle(Oracle):
    def __init__(
        self,
        function: Callable[..., object],
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        read: Callable[[Any], Array] | None = ...,
    ) -> None: ...

class PacedOracle(Oracle):
    def __init__(self, deadline: float, most: int = ...) -> None: ...

@final
class BatchedPythonOracle(PacedOracle):
    def __init__(
        self,
        function: Callable[..., object],
        args: tuple[Any, ...],
        shape: tuple[int, ...],
        deadline: float,
        most: int,
    ) -> None: ...

@final
class BatchOracle(PacedOracle):
    def __init__(self, submit: Submit, deadline: float = ...) -> None: ...
