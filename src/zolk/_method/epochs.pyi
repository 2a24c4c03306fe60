from zolk._kernels.part import Part
from zolk._method.record import Record
from zolk._step.stepper import Stepper

class Epochs(Part):
    def __init__(self, stepper: Stepper, record: Record, p: float) -> None: ...
