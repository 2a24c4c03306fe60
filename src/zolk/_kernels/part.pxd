cimport cython

from zolk._kernels.table cimport Kernels


cdef struct Chunk:
    Chunk* previous
    void* separate  # in the checked build, the array that this chunk stands for
    char* start     # of the arrays in it
    Py_ssize_t used

cdef struct Saved:
    Saved* previous
    const char* name
    void* data
    Py_ssize_t size  # entries, or rows of d entries
    bint integer
    bint rows


cdef class Part:
    cdef readonly Py_ssize_t d
    cdef Py_ssize_t stride  # d, padded for the kernels
    cdef const Kernels* kernels
    cdef Chunk* last_chunk
    cdef Saved* last_saved
    cdef char* unused       # the rest of the last chunk
    cdef Py_ssize_t unused_bytes

    cdef void set_size(self, Py_ssize_t d) noexcept
    cdef double* saved(self, const char* name, Py_ssize_t n) except NULL
    cdef double* saved_rows(self, const char* name, Py_ssize_t rows) except NULL
    cdef Py_ssize_t* saved_indices(self, const char* name, Py_ssize_t n) except NULL
    cdef double* scratch(self, Py_ssize_t n) except NULL
    cdef Py_ssize_t* scratch_indices(self, Py_ssize_t n) except NULL
    cdef void* constant(self, object array) except NULL
    cdef Py_ssize_t* constant_indices(self, object array) except NULL
    cdef bint is_sound(self) noexcept


cdef struct Region:
    void* start
    Py_ssize_t size
    const void* copy  # NULL if it was all zeros

cdef struct Mark:
    void* part
    Chunk* last_chunk


@cython.final
cdef class Snapshot(Part):
    cdef list members
    cdef Mark* marks
    cdef Region* regions
    cdef Py_ssize_t mark_count, region_count

    cdef int keep(self, void* start, Py_ssize_t size) except -1
    cdef void restore(self) noexcept nogil


cdef int read_array(object array, void* out) except -1
cdef double* numbers_of(object array) noexcept
cdef object new_array(const double* source, Py_ssize_t n)
