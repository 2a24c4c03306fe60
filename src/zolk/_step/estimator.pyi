from zolk._kernels.part import Part
from zolk._survey.site import Site

class Estimator(Part):
    def __init__(
        self,
        site: Site,
        seed: list[int],
        batch: int,
        sphere: bool,
        shuffled: bool,
        controlled: bool,
    ) -> None: ...
