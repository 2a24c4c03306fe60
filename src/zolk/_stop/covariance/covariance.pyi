from typing import final

from zolk._input.checks import Array
from zolk._kernels.part import Part
from zolk._models.models import Method
from zolk._oracle.oracle import Probes
from zolk._prox.prox import Watch

class Face(Part):
    def __init__(self, probes: Probes, watch: Watch) -> None: ...

class Covariance(Part): ...

@final
class InverseHessian(Covariance):
    def __init__(self, face: Face) -> None: ...

@final
class InverseGram(Covariance):
    def __init__(self, face: Face, absolute: bool, has_gaps: bool) -> None: ...

@final
class WithCovariance(Method):
    def __init__(self, x0: Array, inner: Method, errors: Covariance) -> None: ...
