import numpy as np
from numpy.typing import NDArray

from zolk._problem.checks import Array
from zolk._problem.penalty import Penalty
from zolk._prox.root import RootProx

class Groups(RootProx):
    def __init__(
        self, penalty: Penalty, members: NDArray[np.intp], starts: NDArray[np.intp], weights: Array
    ) -> None: ...
