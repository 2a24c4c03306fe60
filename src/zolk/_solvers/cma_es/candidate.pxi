# The answer of CMA-ES under noise. Its value is a mean of values that had no part in finding it.
#
# Each generation has one evaluation to spare for that. It goes to the latest candidate, and in turn
# to the first point while a candidate might still be no better than that.

cimport cython
from libc.math cimport hypot, isfinite, sqrt
from libc.string cimport memcmp

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport copy
from zolk._kernels.significance cimport CLEAR_SIGMAS, SURE_SIGMAS
from zolk._models.models cimport Incumbent

# Fewer values say too little of their own deviation.
cdef const int LEAST_VALUES = 5


cdef struct CandidateState:
    Sample own     # F at the candidate
    Sample before  # at the one before
    Sample first   # and at the first point
    bint is_kept   # whether the candidate is the answer
    bint has_left  # whether any candidate is
    bint is_sure   # whether the first point is beaten for good
    bint asks_first


@cython.final
cdef class Candidate(Part):
    """A point that may become the answer, with the values that decide that."""

    cdef public CandidateState state
    cdef Incumbent incumbent
    cdef double* x
    cdef double* first

    def __init__(self, Incumbent incumbent):
        self.set_size(incumbent.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.incumbent = incumbent
        self.x = self.saved("x", self.d)
        self.first = self.saved("first", self.d)

    cdef inline Sample own(self) noexcept nogil:
        return self.state.own

    cdef inline Sample before(self) noexcept nogil:
        return self.state.before

    cdef inline double noise(self) noexcept nogil:
        return self.incumbent.noise_level() if isfinite(self.incumbent.noise_level()) else 0

    cdef void begin(self, const double* x, Sample values) noexcept nogil:
        """The first point is the answer so far, which may be the same as x."""
        copy(self.d, self.incumbent.x, self.first)
        copy(self.d, x, self.x)
        self.state = CandidateState(values, values, Sample(0, 0, 0), False, False, False, False)
        if memcmp(x, self.first, self.d * sizeof(double)) == 0:
            self.state.first = values
            self.keep(x, values)
        self.incumbent.note_level(deviation_of(values))

    cdef void replace(self, const double* x) noexcept nogil:
        copy(self.d, x, self.x)
        self.state.before = self.state.own
        self.state.own = Sample(0, 0, 0)
        self.state.is_kept = False

    cdef const double* next_point(self) noexcept nogil:
        self.state.asks_first = not (self.state.asks_first or self.state.is_sure)
        return self.first if self.state.asks_first else self.x

    cdef void take(self, double value) noexcept nogil:
        """Take F at that point."""
        add_value(&self.state.first if self.state.asks_first else &self.state.own, value)
        self.choose()

    cdef void take_sample(self, Sample values) noexcept nogil:
        """Take the first values at a new candidate, all at once."""
        self.state.own = values
        self.choose()

    cdef void choose(self) noexcept nogil:
        """A candidate must clearly beat the first point. It stays while it is ahead of that."""
        cdef double lead = self.lead()
        if self.state.is_kept and not lead > 1:
            self.state.is_kept = False
            self.state.has_left = False
        elif lead > CLEAR_SIGMAS and not self.is_clearly_worse():
            self.state.is_kept = True
            self.state.has_left = True
            self.state.is_sure |= lead > SURE_SIGMAS
        if self.state.is_kept:
            self.keep(self.x, self.state.own)
        elif not self.state.has_left:
            self.keep(self.first, self.state.first)

    cdef double lead(self) noexcept nogil:
        """Of the candidate over the first point, in standard errors."""
        cdef Sample own = self.state.own
        cdef Sample first = self.state.first
        return (first.mean - own.mean) / hypot(self.error(own), self.error(first))

    cdef double error(self, Sample values) noexcept nogil:
        """Of a mean. A few values may agree by chance, so the known noise counts too."""
        cdef double own = deviation_of(values) if values.count >= LEAST_VALUES else 0
        return max(own, self.noise()) / sqrt(values.count)

    cdef inline bint is_clearly_worse(self) noexcept nogil:
        """Than the answer. Short of that, the later point is the better bet."""
        cdef double margin = CLEAR_SIGMAS * self.noise()
        return self.state.own.mean > self.incumbent.value() + margin

    cdef void keep(self, const double* x, Sample values) noexcept nogil:
        if values.count > 0:
            self.incumbent.keep(x, values.mean)
        if values.count >= LEAST_VALUES:
            self.incumbent.note_level(deviation_of(values))
