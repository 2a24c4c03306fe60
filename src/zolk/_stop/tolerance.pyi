from typing import final

from zolk._kernels.part import Part
from zolk._oracle.oracle import Probes

@final
class Tolerance(Part):
    def __init__(self, probes: Probes, tol: float) -> None: ...
