from collections.abc import Callable
from typing import final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import Method
from zolk._oracle.oracle import Probes
from zolk._prox.prox import Prox, Watch
from zolk._stop.covariance.covariance import Face
from zolk._stop.tolerance import Tolerance

@final
class Quadratics(Part):
    def __init__(self, d: int, n: int, count: int) -> None: ...

@final
class Scaling(Part):
    def __init__(self, probes: Probes, model: Quadratics) -> None: ...

@final
class Merit(Part):
    def __init__(self, scaling: Scaling, lower: Array, upper: Array, tol: float) -> None: ...

@final
class Polyhedral(Part):
    def __init__(self, terms: tuple[Array, ...]) -> None: ...

@final
class QuadraticSubproblem(Part):
    def __init__(self, probes: Probes, merit: Merit, psi: Polyhedral, watch: Watch) -> None: ...

@final
class Step(Part):
    def __init__(self, subproblem: QuadraticSubproblem, rounds: int) -> None: ...

@final
class Frame(Part):
    def __init__(
        self, probes: Probes, scaling: Scaling, indicator: Prox | None, capacity: int
    ) -> None: ...

@final
class SQP(Method):
    def __init__(
        self,
        x0: Array,
        step: Step,
        frame: Frame,
        tolerance: Tolerance,
        curvatures: bool,
        noise: float,
        successor: Callable[[Array], Method] | None,
    ) -> None: ...

@final
class ActiveFace(Face):
    def __init__(self, subproblem: QuadraticSubproblem) -> None: ...
