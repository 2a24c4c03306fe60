from typing import final

from zolk._kernels.part import Part
from zolk._oracle.oracle import Probes

@final
class Pattern(Part):
    def __init__(self, probes: Probes, widest: int) -> None: ...

@final
class Band(Part):
    def __init__(self, probes: Probes, pattern: Pattern) -> None: ...

class HessianModel(Part): ...

@final
class LBFGS(HessianModel):
    def __init__(self, d: int, memory: int, capacity: int, band: Band | None = ...) -> None: ...

def most_checked(d: int, free: int, sampled: bool) -> int: ...
def widest_band(d: int, free: int) -> int: ...
