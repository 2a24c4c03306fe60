from zolk._problem.penalty import Penalty
from zolk._prox.separable import Prox

class Variation(Prox):
    def __init__(self, penalty: Penalty, weight: float) -> None: ...
