from typing import final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import CurvatureModel, GradientEstimator, Method, Search, Subproblem
from zolk._oracle.oracle import Probes
from zolk._stop.tolerance import Tolerance

class Jacobian(Part):
    def __init__(self, probes: Probes) -> None: ...

@final
class CurvedJacobian(Jacobian):
    def __init__(self, probes: Probes, memory: int) -> None: ...

class GaussNewton(CurvatureModel):
    def __init__(self, probes: Probes) -> None: ...

@final
class Truncated(GaussNewton):
    def __init__(self, probes: Probes, jacobian: Jacobian) -> None: ...

@final
class Marquardt(GaussNewton): ...

@final
class JacobianEstimator(GradientEstimator):
    def __init__(
        self, probes: Probes, jacobian: Jacobian, model: GaussNewton, hurried: bool
    ) -> None: ...

@final
class RegionSearch(Search):
    def __init__(self, probes: Probes, estimator: JacobianEstimator) -> None: ...

@final
class JacobianRecorder(GradientEstimator):
    def __init__(
        self, probes: Probes, inner: GradientEstimator, jacobian: Jacobian, model: GaussNewton
    ) -> None: ...

@final
class WideDifferences(Part):
    def __init__(self, probes: Probes, jacobian: Jacobian, subproblem: Subproblem) -> None: ...

@final
class LeastSquaresFit(Method):
    def __init__(
        self,
        x0: Array,
        quick: Method,
        wide: WideDifferences,
        careful: Method,
        search: RegionSearch,
        tolerance: Tolerance,
        noisy: bool,
    ) -> None: ...
