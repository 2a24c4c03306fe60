from zolk._kernels.table cimport Kernels


cdef class Part:
    cdef readonly Py_ssize_t d
    cdef Py_ssize_t stride  # d, padded for the kernels
    cdef const Kernels* kernels
    cdef readonly dict blocks
    cdef list work

    cdef double* saved(self, str name, Py_ssize_t n) except NULL
    cdef Py_ssize_t* saved_indices(self, str name, Py_ssize_t n) except NULL
    cdef double* scratch(self, Py_ssize_t n) except NULL
    cdef Py_ssize_t* scratch_indices(self, Py_ssize_t n) except NULL
    cdef void* constant(self, object array) except NULL


cdef int read_array(object array, void* out) except -1
cdef object new_array(const double* source, Py_ssize_t n)
