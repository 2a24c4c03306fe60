from zolk._jump.memory import Memory
from zolk._kernels.part import Part

class Model(Part):
    def __init__(self, memory: Memory) -> None: ...
