from zolk._problem.checks import Array
from zolk._problem.penalty import Penalty
from zolk._prox.constraint import Linear

class Affine(Linear):
    def __init__(self, penalty: Penalty, rows: Array, levels: Array) -> None: ...
