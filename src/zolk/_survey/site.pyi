from zolk._kernels.part import Part
from zolk._oracle.probes import Probes

class Site(Part):
    def __init__(self, probes: Probes) -> None: ...
