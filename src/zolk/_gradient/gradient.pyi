from typing import final

from zolk._kernels.part import Part
from zolk._oracle.oracle import Probes

class GradientEstimator(Part): ...

@final
class AdaptiveDifferences(GradientEstimator):
    def __init__(
        self, probes: Probes, noise: float, beta: float, has_model: bool = ...
    ) -> None: ...

@final
class ConstantDifferences(GradientEstimator):
    def __init__(self, probes: Probes, L: float, beta: float, piece: int) -> None: ...
