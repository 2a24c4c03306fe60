from zolk._kernels.part import Part
from zolk._survey.site import Site

class Survey(Part):
    def __init__(self, site: Site, noise: float, beta: float) -> None: ...
