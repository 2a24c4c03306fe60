from zolk._kernels.part import Part
from zolk._survey.central import Central

class Refiner(Part):
    def __init__(self, central: Central) -> None: ...
