# The declarations of `Part`, which every compiled part extends, and of its memory.

from zolk._kernels.table cimport Kernels


cdef struct Chunk:
    Chunk* previous
    void* separate  # in the checked build, the array that this chunk stands for
    char* start     # of the arrays in it
    Py_ssize_t used
    void* image     # what those held when the part was told to `keep_image`; NULL for all zeros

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
    cdef Chunk state_chunk  # stands for the `state` struct of a subclass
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
    cdef void declare_state(self, void* state, Py_ssize_t size) noexcept
    cdef int keep_image(self) except -1
    cdef void revert(self) noexcept nogil
    cdef bint is_sound(self) noexcept


cdef int read_array(object array, void* out) except -1
cdef double* numbers_of(object array) noexcept
cdef object as_matrix(const double* data, Py_ssize_t rows, Py_ssize_t columns)
cdef object new_array(const double* source, Py_ssize_t n)
