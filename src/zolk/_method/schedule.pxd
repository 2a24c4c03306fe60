from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._method.judge cimport Judge


cdef struct ScheduleState:
    Py_ssize_t poor   # jumps in a row that gained less than an epoch should
    Py_ssize_t block  # epochs to run when jumps next stop paying
    Py_ssize_t owed   # epochs left to run now
    int64_t counted   # evaluations before the present move
    int64_t in_jumps  # those of them that went to jumps
    bint jumping      # whether the present move is a jump


cdef class Schedule(Part):
    cdef public ScheduleState state
    cdef Judge judge
    cdef bint has_jumps

    cdef bint begin_move(self, bint must_jump) noexcept nogil
    cdef void end_move(self, double fall) noexcept nogil
    cdef void hand_over(self) noexcept nogil
    cdef int64_t nfev_jumps(self) noexcept nogil
