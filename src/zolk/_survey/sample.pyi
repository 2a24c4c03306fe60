from zolk._kernels.part import Part
from zolk._survey.site import Site

class Sample(Part):
    def __init__(self, site: Site) -> None: ...
