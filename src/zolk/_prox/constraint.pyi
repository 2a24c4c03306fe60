from zolk._problem.checks import Array
from zolk._problem.penalty import Penalty
from zolk._prox.root import RootProx

class Constraint(RootProx): ...

class Linear(Constraint):
    def __init__(self, penalty: Penalty, normal: Array, level: float, equality: bool) -> None: ...

class L1Ball(Constraint):
    def __init__(self, penalty: Penalty, radius: float) -> None: ...

class L2Ball(Constraint):
    def __init__(self, penalty: Penalty, radius: float, center: Array) -> None: ...
