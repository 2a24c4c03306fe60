"""The points that a method wants evaluated next, held implicitly, and their values."""

from zolk._kernels.part cimport Part, new_array
from zolk._prox.separable cimport Prox


cdef class Probes(Part):
    def __init__(self, Prox prox, Py_ssize_t directions):
        self.set_size(prox.d)
        cdef Py_ssize_t capacity = 2 * self.d + 16
        self.prox = prox
        self.base = self.saved("base", self.d)
        self.index = self.saved_indices("index", capacity)
        self.position = self.saved("position", capacity)
        self.values = self.saved("values", capacity)
        self.directions = self.saved("directions", directions * self.stride)

    @property
    def nfev(self):
        return self.state.nfev

    def rows(self, Py_ssize_t count):
        """Return the next `count` points as the rows of a new array."""
        cdef Part call = Part(self.d)
        cdef double* out = call.scratch(count * self.d)
        cdef Py_ssize_t j
        for j in range(count):
            write_point(self, self.state.cursor + j, out + j * self.d)
        return new_array(out, count * self.d).reshape(count, self.d)

    def fill(self, values):
        """Take the values of the next points."""
        if len(values) > self.state.count - self.state.cursor:
            raise ValueError("more values than points")
        for value in values:
            store(self, value)
