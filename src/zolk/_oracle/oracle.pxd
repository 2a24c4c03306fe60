from zolk._oracle.probes cimport Probes


cdef class Oracle:
    cdef Py_ssize_t longest_run  # evaluations between looks at the clock; 0 for whole batches
    cdef bint needs_gil

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil
