from zolk._kernels.part cimport Part
from zolk._oracle.probes cimport Probes
from zolk._survey.site cimport Site


cdef struct Parabola:
    # Through f at the site and at two probes of one coordinate
    double slope
    double curvature
    double error   # the slope's standard error
    double step    # the shorter offset
    double bend    # |curvature| * step**2, the second difference
    double noise
    bint lopsided  # whether both probes are on one side
    bint cramped   # whether the box cut the step short

cdef struct CentralState:
    double span  # the scale on which f varies, as far as is known
    int rounds
    bint first
    bint provisional  # whether some metric entry is only a guard against a huge step


cdef class Central(Part):
    cdef public CentralState state
    cdef Site site
    cdef Probes probes
    cdef double* step
    cdef double* boost  # how much larger than the rule of thumb a second difference may be
    cdef double* too_short
    cdef double* too_long
    cdef Py_ssize_t* side
    cdef Py_ssize_t* again

    cdef void begin(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil
    cdef bint advance(self) noexcept nogil
    cdef void aim(self, Py_ssize_t j, Py_ssize_t i, double h) noexcept nogil
    cdef bint is_centred(self, Py_ssize_t i) noexcept nogil
    cdef Parabola fit(self, Py_ssize_t j) noexcept nogil
    cdef double plain_bend(self, double noise) noexcept nogil
    cdef void update_span(self) noexcept nogil
    cdef bint avoid_failure(self, Py_ssize_t j) noexcept nogil
    cdef bint resize(self, Py_ssize_t i, Parabola fit) noexcept nogil
    cdef void accept(self, Py_ssize_t i, Parabola fit) noexcept nogil
