from collections.abc import Callable
from typing import final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import CurvatureModel, GradientEstimator, Method
from zolk._oracle.oracle import Probes
from zolk._prox.prox import Watch
from zolk._stop.tolerance import Tolerance

class Jacobian(Part):
    def __init__(self, probes: Probes) -> None: ...

@final
class CurvedJacobian(Jacobian):
    def __init__(self, probes: Probes, memory: int) -> None: ...

class GaussNewton(CurvatureModel):
    def __init__(self, probes: Probes, watch: Watch) -> None: ...

@final
class Truncated(GaussNewton):
    def __init__(self, probes: Probes, watch: Watch, jacobian: Jacobian) -> None: ...

@final
class Marquardt(GaussNewton): ...

@final
class LevenbergMarquardt(Method):
    def __init__(
        self,
        x0: Array,
        probes: Probes,
        jacobian: Jacobian,
        model: GaussNewton,
        tol: float,
        hurried: bool,
        successor: Callable[[str | None, Array], Method],
    ) -> None: ...

@final
class JacobianRecorder(GradientEstimator):
    def __init__(
        self, probes: Probes, inner: GradientEstimator, jacobian: Jacobian, model: GaussNewton
    ) -> None: ...

@final
class WideDifferences(Part):
    def __init__(self, probes: Probes, jacobian: Jacobian, model: GaussNewton) -> None: ...

@final
class CarefulFit(Method):
    def __init__(
        self, x0: Array, wide: WideDifferences, careful: Method, tolerance: Tolerance
    ) -> None: ...
