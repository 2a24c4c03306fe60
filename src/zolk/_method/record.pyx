"""What a run has to show so far: its best point and its counts."""

from libc.math cimport INFINITY, NAN, fabs

from zolk._kernels.part cimport Part, read_array
from zolk._kernels.scalar cimport copy


cdef class Record(Part):
    def __init__(self, x0):
        self.set_size(x0.size)
        self.x = self.saved("x", self.d)
        self.start = self.saved("start", self.d)
        read_array(x0, self.start)
        self.keep(self.start, NAN)
        self.state.optimality = INFINITY

    @property
    def value(self):
        return self.state.value

    @property
    def optimality(self):
        return self.state.optimality

    cdef void keep(self, const double* x, double value) noexcept nogil:
        copy(self.d, x, self.x)
        self.state.value = value

    cdef void offer(self, const double* x, double value) noexcept nogil:
        if self.beats(value):
            self.keep(x, value)

    cdef bint beats(self, double value) noexcept nogil:
        # The margin keeps a lucky sample from passing for the best point.
        return -INFINITY < value < self.state.value - 6 * self.state.noise

    cdef bint has_run_away(self, const double* x) noexcept nogil:
        """Whether x is so far from the start that the start is lost in its rounding."""
        cdef double size = 0, first = 1
        cdef Py_ssize_t i
        for i in range(self.d):
            size = max(size, fabs(x[i]))
            first = max(first, fabs(self.start[i]))
        return size > min(1e25 * first, 1e307)
