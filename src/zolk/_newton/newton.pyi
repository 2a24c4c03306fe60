from typing import final

from zolk._kernels.part import Part
from zolk._oracle.oracle import Probes

class CurvatureModel(Part): ...

@final
class Band(CurvatureModel):
    def __init__(self, probes: Probes, widest: int) -> None: ...

@final
class LBFGS(CurvatureModel):
    def __init__(self, first: CurvatureModel, memory: int, capacity: int) -> None: ...

def widest_band(d: int, free: int) -> int: ...
