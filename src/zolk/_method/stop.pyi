from zolk._kernels.part import Part
from zolk._method.judge import Judge
from zolk._method.record import Record
from zolk._survey.survey import Survey

class Stop(Part):
    def __init__(self, survey: Survey, judge: Judge, record: Record, tol: float) -> None: ...
