from zolk._kernels.part import Part
from zolk._step.estimator import Estimator

class Stepper(Part):
    def __init__(self, estimator: Estimator) -> None: ...
