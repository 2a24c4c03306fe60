from zolk._kernels.part import Part
from zolk._method.record import Record
from zolk._survey.site import Site

class Jump(Part):
    def __init__(self, site: Site, record: Record, memory: int) -> None: ...
