from zolk._step.estimator import Estimator
from zolk._step.stepper import Stepper

class Katyusha(Stepper):
    def __init__(self, estimator: Estimator, theta: float, p: float, mu_f: float) -> None: ...
