from typing import final

from zolk._gradient.gradient import GradientEstimator
from zolk._kernels.part import Part
from zolk._method.method import Method, Search, Tolerance
from zolk._newton.newton import CurvatureModel
from zolk._oracle.oracle import Probes
from zolk._problem.checks import Array
from zolk._prox.prox import Prox, Watch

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
class Listener(GradientEstimator):
    def __init__(
        self, probes: Probes, inner: GradientEstimator, jacobian: Jacobian, model: GaussNewton
    ) -> None: ...

@final
class Fitted(Method):
    def __init__(
        self,
        x0: Array,
        quick: Method,
        careful: Method,
        search: RegionSearch,
        tolerance: Tolerance,
        noisy: bool,
    ) -> None: ...

@final
class Quadratics(Part):
    def __init__(self, d: int, n: int, count: int) -> None: ...

@final
class Gauge(Part):
    def __init__(self, prox: Prox, model: Quadratics) -> None: ...

@final
class Merit(Part):
    def __init__(self, gauge: Gauge, lower: Array, upper: Array, tol: float) -> None: ...

@final
class Polyhedral(Part):
    def __init__(self, terms: tuple[Array, ...]) -> None: ...

@final
class Local(Part):
    def __init__(self, probes: Probes, merit: Merit, psi: Polyhedral, watch: Watch) -> None: ...

@final
class Step(Part):
    def __init__(self, local: Local, rounds: int) -> None: ...

@final
class Frame(Part):
    def __init__(
        self, probes: Probes, gauge: Gauge, indicator: Prox | None, kept: bool, capacity: int
    ) -> None: ...

@final
class Sequential(Method):
    def __init__(
        self,
        x0: Array,
        step: Step,
        frame: Frame,
        tolerance: Tolerance,
        curvatures: bool,
        noise: float,
    ) -> None: ...

class Face(Part):
    def __init__(self, probes: Probes) -> None: ...

@final
class ActiveFace(Face):
    def __init__(self, local: Local) -> None: ...

class Covariance(Part): ...

@final
class InverseHessian(Covariance):
    def __init__(self, face: Face) -> None: ...

@final
class InverseGram(Covariance):
    def __init__(self, face: Face, absolute: bool) -> None: ...

@final
class Assessed(Method):
    def __init__(self, x0: Array, inner: Method, errors: Covariance) -> None: ...
