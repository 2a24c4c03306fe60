from zolk._kernels.part import Part
from zolk._method.judge import Judge

class Trust(Part):
    def __init__(self, judge: Judge) -> None: ...
