from zolk._method.method import Method
from zolk._method.record import Record
from zolk._step.stepper import Stepper
from zolk._survey.site import Site

class Fixed(Method):
    def __init__(
        self, site: Site, record: Record, stepper: Stepper, constants: dict[str, float]
    ) -> None: ...
