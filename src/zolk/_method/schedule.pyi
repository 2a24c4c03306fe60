from zolk._kernels.part import Part
from zolk._method.judge import Judge

class Schedule(Part):
    def __init__(self, judge: Judge, has_jumps: bool) -> None: ...
