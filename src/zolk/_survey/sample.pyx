"""Curvatures of a few coordinates, which show whether the rest are worth measuring.

Measuring all of them costs as much as a gradient, and gains nothing where the metric is
right up to one factor.
"""

from libc.math cimport INFINITY

from zolk._kernels.part cimport Part
from zolk._survey.site cimport Site


cdef class Sample(Part):
    def __init__(self, Site site):
        self.set_size(site.d)
        self.site = site
        self.coordinates = self.saved_indices("coordinates", self.d)
        self.before = self.saved("before", SAMPLE_SIZE)

    cdef void draw(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil:
        """Take evenly spaced members of the list, the first and the last among them."""
        cdef Py_ssize_t j, taken = 0
        for j in range(count):
            if j == taken * (count - 1) // (SAMPLE_SIZE - 1):
                self.coordinates[taken] = coordinates[j]
                self.before[taken] = self.site.metric[coordinates[j]]
                taken += 1
            else:
                self.coordinates[SAMPLE_SIZE + j - taken] = coordinates[j]
        self.state.count = count

    cdef bint is_even(self, double spread) noexcept nogil:
        """Whether the new curvatures are one multiple of the old metric, within `spread`."""
        cdef Py_ssize_t j
        cdef double ratio, least = INFINITY, most = 0, total = 0
        for j in range(SAMPLE_SIZE):
            ratio = self.site.curvature[self.coordinates[j]] / self.before[j]
            least, most, total = min(least, ratio), max(most, ratio), total + ratio
        self.state.ratio = total / SAMPLE_SIZE
        return 0 < most < spread * least

    cdef void extend(self) noexcept nogil:
        """Take the old metric, times the sample's ratio, for every variable's curvature."""
        cdef Py_ssize_t i, j
        for j in range(SAMPLE_SIZE):
            self.site.metric[self.coordinates[j]] = self.before[j]
        for j in range(self.site.free_count):
            i = self.site.free[j]
            self.site.metric[i] = self.site.curvature[i] = self.site.metric[i] * self.state.ratio
