from zolk._problem.custom import Custom
from zolk._problem.penalty import Penalty
from zolk._prox.separable import Prox

class Callback(Prox):
    def __init__(self, penalty: Penalty, operator: Custom) -> None: ...
