from zolk._step.estimator import Estimator
from zolk._step.stepper import Stepper

class Descent(Stepper):
    def __init__(self, estimator: Estimator, diminishing: bool) -> None: ...
