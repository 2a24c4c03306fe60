from typing import final

from zolk._kernels.part import Part

class HessianModel(Part): ...

@final
class LBFGS(HessianModel):
    def __init__(self, d: int, memory: int, capacity: int) -> None: ...

def most_checked(d: int, free: int, sampled: bool) -> int: ...
