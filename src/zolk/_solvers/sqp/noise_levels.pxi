# Lets the checks of a scalar f judge a run with constraints. They see a weighted sum of its
# functions: each one alone for its noise, and the Lagrangian for its smoothness.

cimport cython
from libc.math cimport NAN, fabs, isfinite

from zolk._kernels.part cimport Part
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

cdef Iterate blend(
    Probes probes, Iterate at, Quadratics model, const double* weights
) noexcept nogil:
    """Put the weighted sum in place of f at each probe. Return the iterate with its own."""
    cdef Py_ssize_t i, j, age
    for j in range(probes.count()):
        age = probes.count() - 1 - j
        probes.values[j] = 0 if isfinite(probes.residuals.value_at(age)) else NAN
        for i in range(model.n):
            probes.values[j] += weights[i] * value_at(probes.residuals, age, i)
    at.f = 0
    for i in range(model.n):
        at.f += weights[i] * model.values[i]
    return at


cdef struct NoiseLevelsState:
    Py_ssize_t function  # whose level the pending table is for
    bint news
    bint has_repeated    # whether x has ever been evaluated again
    bint is_repeating    # whether the pending probes do that
    bint is_random       # whether f then gave another value
    bint is_unsure       # whether some level may be that of a kink
    bint taken           # whether there has ever been one


@cython.final
cdef class NoiseLevels(Part):
    """Measures the noise of each function that matters. One table often serves them all."""

    cdef public NoiseLevelsState state
    cdef Probes probes
    cdef Scaling scaling
    cdef DifferenceTable table
    cdef double* weights

    def __init__(self, Probes probes, Scaling scaling):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        self.scaling = scaling
        self.table = DifferenceTable(probes, widest=1)  # A constant f is common here.
        self.weights = self.scratch(self.scaling.n)

    def parts(self):
        return {"table": self.table}

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.function < self.scaling.n

    cdef inline bint has_news(self) noexcept nogil:
        return self.state.news

    cdef inline bint was_taken(self) noexcept nogil:
        return self.state.taken

    cdef inline bint is_random(self) noexcept nogil:
        return self.state.is_random

    cdef inline bint is_unsure(self) noexcept nogil:
        return self.state.is_unsure

    cdef int begin(self, Iterate at) except -1 nogil:
        self.state.function = 0
        self.state.news = False
        self.state.is_unsure = False
        self.state.taken = True
        self.table.begin(at, NULL, 0)
        return 0

    cdef bint advance(self, Iterate at, const Py_ssize_t* matters) except -1 nogil:
        """Take the values. Return False if more were asked."""
        cdef Py_ssize_t i
        cdef Py_ssize_t first = self.state.function
        if self.state.is_repeating:
            self.state.is_random = fabs(self.probes.base_value() - at.f) > 0
            self.state.is_repeating = False
        for i in range(first, self.scaling.n):
            if matters[i]:
                self.state.function = i
                if not ((i == first or self.table.reuse(at)) and self.read(at, i)):
                    self.repeat_once(i)
                    return False
                self.state.is_unsure |= self.table.is_unsure()
                self.state.news |= self.scaling.take_noise(i, self.table.level())
        return True

    cdef void repeat_once(self, Py_ssize_t i) noexcept nogil:
        """Only a repeat of x tells random noise in f from rounding."""
        if i == 0 and self.table.doubts_first_table() and not self.state.has_repeated:
            self.state.has_repeated = True
            self.state.is_repeating = True
            self.probes.include_base()

    cdef bint read(self, Iterate at, Py_ssize_t i) noexcept nogil:
        self.weights[i] = 1
        at = blend(self.probes, at, self.scaling.model, self.weights)
        self.weights[i] = 0
        return self.table.advance(at)
