from zolk._kernels.part cimport Part
from zolk._method.judge cimport Judge
from zolk._method.record cimport Record
from zolk._survey.site cimport Site
from zolk._survey.survey cimport Survey


cdef struct StopState:
    double first_value
    double anchor    # F when it last fell by more than its noise
    double gain      # the most that any model at the site promises
    Py_ssize_t idle  # moves since the anchor
    bint claim       # whether the site looks optimal
    bint last_claim
    bint troubled    # whether a move ever failed, as it does at a kink


cdef class Stop(Part):
    cdef public StopState state
    cdef Site site
    cdef Survey survey
    cdef Judge judge
    cdef Record record
    cdef double tol

    cdef double fall(self) noexcept nogil
    cdef double scale(self) noexcept nogil
    cdef double level(self) noexcept nogil
    cdef double unsure(self) noexcept nogil
    cdef void take_gain(self, double gain) noexcept nogil
    cdef bint note_move(self) noexcept nogil
    cdef bint is_converged(self) noexcept nogil
    cdef bint is_idle(self) noexcept nogil
    cdef bint is_unbounded(self) noexcept nogil
    cdef int last_word(self) noexcept nogil
