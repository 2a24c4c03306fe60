# Curvatures of a few variables, which show whether the rest are worth measuring.
#
# Measuring all of them costs as much as a gradient, and gains nothing where the metric is right
# up to one factor.

cimport cython
from libc.math cimport INFINITY, fabs

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport are_below
from zolk._oracle.oracle cimport Probes


cdef struct SampleState:
    Py_ssize_t others  # how many of the listed variables are not in the sample


@cython.final
cdef class CurvatureSample(Part):
    cdef public SampleState state
    cdef Probes probes
    cdef Derivatives derivatives
    cdef Py_ssize_t* variables  # the sample, then the others
    cdef double* before         # the sample's old metric

    def __init__(self, Probes probes, Derivatives derivatives):
        self.set_size(probes.d)
        self.probes, self.derivatives = probes, derivatives
        self.variables = self.saved_indices("variables", max(self.d, tuning.SAMPLE_SIZE))
        self.before = self.saved("before", tuning.SAMPLE_SIZE)

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t listed = tuning.SAMPLE_SIZE + self.state.others
        return tuning.SAMPLE_SIZE <= listed <= max(self.d, tuning.SAMPLE_SIZE) and are_below(
            listed, self.variables, self.d)

    cdef inline const Py_ssize_t* others(self) noexcept nogil:
        return self.variables + tuning.SAMPLE_SIZE

    cdef inline Py_ssize_t other_count(self) noexcept nogil:
        return self.state.others

    cdef const Py_ssize_t* draw(self, const Py_ssize_t* variables, Py_ssize_t count) noexcept nogil:
        """Return evenly spaced members of the list, the first and the last among them."""
        cdef Py_ssize_t j, taken = 0
        for j in range(count):
            if j == taken * (count - 1) // (tuning.SAMPLE_SIZE - 1):
                self.variables[taken] = variables[j]
                self.before[taken] = self.derivatives.metric[variables[j]]
                taken += 1
            else:
                self.variables[tuning.SAMPLE_SIZE + j - taken] = variables[j]
        self.state.others = count - tuning.SAMPLE_SIZE
        return self.variables

    cdef inline double ratio(self, Py_ssize_t j) noexcept nogil:
        return self.derivatives.curvature[self.variables[j]] / self.before[j]

    cdef bint is_even(self, double spread) noexcept nogil:
        """Whether the new curvatures are one multiple of the old metric, within `spread`."""
        cdef Py_ssize_t j
        cdef double least = INFINITY, most = 0
        for j in range(tuning.SAMPLE_SIZE):
            least, most = min(least, self.ratio(j)), max(most, self.ratio(j))
        return 0 < most < spread * least

    cdef bint is_level(self) noexcept nogil:
        """Whether each minimum is within an interval, so that forward differences will not do."""
        cdef Py_ssize_t i, j
        for j in range(tuning.SAMPLE_SIZE):
            i = self.variables[j]
            if fabs(self.derivatives.gradient[i]) > fabs(
                self.derivatives.curvature[i] * self.derivatives.offset[i]
            ):
                return False
        return True

    cdef void extend(self) noexcept nogil:
        """Take the old metric, times the sample's mean ratio, for every variable's curvature."""
        cdef Py_ssize_t i, j
        cdef double curvature, total = 0
        for j in range(tuning.SAMPLE_SIZE):
            total += self.ratio(j)
            self.derivatives.set_curvature(self.variables[j], 0, self.before[j])
        for j in range(self.probes.free_count):
            i = self.probes.free[j]
            curvature = self.derivatives.metric[i] * (total / tuning.SAMPLE_SIZE)
            self.derivatives.set_curvature(i, curvature, curvature)
