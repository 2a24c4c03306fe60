from zolk._jump.jump import Jump
from zolk._method.epochs import Epochs
from zolk._method.method import Method
from zolk._method.record import Record
from zolk._survey.survey import Survey

class Tuned(Method):
    def __init__(
        self, survey: Survey, record: Record, epochs: Epochs, jump: Jump | None, tol: float
    ) -> None: ...
