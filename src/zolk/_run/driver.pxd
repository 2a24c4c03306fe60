# The driver, as the lanes of `minimize_many` use it

cimport cython
from libc.stdint cimport int64_t

from zolk._models.models cimport Method, Standing
from zolk._oracle.oracle cimport FunctionOracle, Oracle, Probes


@cython.final
cdef class Driver:
    cdef readonly Method method
    cdef Probes probes
    cdef Oracle oracle
    cdef FunctionOracle function  # the same oracle if it calls a C function, else None
    cdef public int64_t max_evals, max_iter  # A run that met one goes on once it is raised.
    cdef double target, deadline
    cdef object on_report, on_tick
    cdef list trace
    cdef bint observed
    cdef int64_t run_length, next_poll
    cdef double last_poll, next_tick
    cdef readonly bint mid_update  # True after an error inside the method: its state is torn

    cdef int open(self, on_report, on_tick) except -1
    cdef int close(self) except -1
    cdef void rewind(self, Method first) noexcept nogil
    cdef int hand_over(self) except -1 with gil
    cdef int loop(self) except -1 nogil
    cdef int evaluate(self, Standing* standing) except -1 nogil
    cdef int verdict(self, Standing standing) noexcept nogil
    cdef int limit(self, int64_t nit) noexcept nogil
    cdef Py_ssize_t room(self) noexcept nogil
    cdef Py_ssize_t next_run(self) noexcept nogil
    cdef int64_t free_run(self, int64_t nit) noexcept nogil
    cdef int poll(self) except -1 nogil
    cdef int tick(self) except -1 with gil
    cdef int report(self) except -1 with gil
