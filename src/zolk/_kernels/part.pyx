"""The base of every compiled part of a run: it owns that part's memory.

All that a run remembers between evaluations is in the `saved` arrays and the `state` structs of
its parts, which is where a checkpoint finds it. A `scratch` array means nothing between calls.
"""

cimport numpy as cnp
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from zolk._kernels.scalar cimport ZOLK_CHECKED, padded

include "cpu.pxi"
include "arrays.pxi"
include "reset.pxi"

cnp.import_array()

CHECKED = ZOLK_CHECKED

cdef enum:
    ALIGNMENT = 64     # a cache line
    LEAST_CHUNK = 896  # With its header, this still fits malloc's fast path for small blocks.


cdef int read_array(object array, void* out) except -1:
    """Copy the bytes of an array to `out`."""
    cdef cnp.ndarray whole = cnp.PyArray_GETCONTIGUOUS(<cnp.ndarray?>array)
    memcpy(out, cnp.PyArray_DATA(whole), cnp.PyArray_NBYTES(whole))
    return 0


cdef object new_array(const double* source, Py_ssize_t n):
    cdef cnp.ndarray array = empty(n)
    memcpy(cnp.PyArray_DATA(array), source, n * sizeof(double))
    return array


cdef object as_matrix(const double* data, Py_ssize_t rows, Py_ssize_t columns):
    """Return a view, which must not outlive the part that owns the data."""
    cdef cnp.npy_intp[2] shape = [rows, columns]
    return cnp.PyArray_SimpleNewFromData(2, shape, cnp.NPY_FLOAT64, <void*>data)


cdef void* zeroed(Py_ssize_t size) except NULL:
    cdef void* block = PyMem_RawCalloc(size, 1)
    if block == NULL:
        raise MemoryError(f"could not allocate {size:,} bytes")
    return block


cdef Chunk* add_chunk(Part part, Py_ssize_t size) except NULL:
    cdef Chunk* chunk = <Chunk*>zeroed(sizeof(Chunk) + size)
    chunk.previous = part.last_chunk
    part.last_chunk = chunk
    return chunk


cdef void free_chunks(Part part) noexcept nogil:
    cdef Chunk* chunk
    PyMem_RawFree(part.state_chunk.image)
    while part.last_chunk != NULL:
        chunk = part.last_chunk
        part.last_chunk = chunk.previous
        if ZOLK_CHECKED:
            PyMem_RawFree(chunk.separate)
        PyMem_RawFree(chunk.image)
        PyMem_RawFree(chunk)


cdef void* allocate(Part part, Py_ssize_t size) except NULL:
    cdef Chunk* chunk
    cdef char* start
    if ZOLK_CHECKED:  # A block of exactly this size, so that a sanitizer guards both its ends.
        chunk = add_chunk(part, 0)
        chunk.separate = zeroed(size)
        chunk.start = <char*>chunk.separate
        chunk.used = size
        return chunk.separate
    # Small arrays share a chunk, because a small fit would spend its time in malloc.
    if size > part.unused_bytes:
        start = <char*>(add_chunk(part, max(size, LEAST_CHUNK) + ALIGNMENT) + 1)
        part.unused = start + ALIGNMENT - (<uintptr_t>start & (ALIGNMENT - 1))
        part.unused_bytes = max(size, LEAST_CHUNK)
        part.last_chunk.start = part.unused
    part.last_chunk.used += size
    part.unused += size
    part.unused_bytes -= size
    return part.unused - size


cdef void* enrol(Part part, const char* name, Py_ssize_t n, bint integer, bint rows) except NULL:
    """Allocate an array, and list it under this name for checkpoints."""
    cdef Saved* entry = <Saved*>part.scratch(sizeof(Saved) // 8)
    cdef void* data = part.scratch(n * part.stride if rows else n)
    entry[0] = Saved(part.last_saved, name, data, n, integer, rows)
    part.last_saved = entry
    return data


cdef object view_of(Part part, const Saved* entry):
    cdef cnp.npy_intp[2] shape = [entry.size, part.stride]
    view = cnp.PyArray_SimpleNewFromData(
        1 + entry.rows, shape, cnp.NPY_INTP if entry.integer else cnp.NPY_FLOAT64, entry.data)
    cnp.set_array_base(view, part)
    return view[:, :part.d] if entry.rows else view


cdef class Part:
    """The owner of some arrays, which live as long as it does.

    Arrays start as zeros. They are aligned, and padded as the kernels need.
    """

    def __init__(self, Py_ssize_t d):
        self.set_size(d)

    def __dealloc__(self):
        free_chunks(self)

    @property
    def sound(self):
        return self.is_sound()

    def parts(self):
        """Return, by name, the parts that this one owns and that have something to save."""
        return {}

    def helpers(self):
        """Return the other parts that it owns and writes to, which no checkpoint needs."""
        return []

    def arrays(self):
        """Return views of the saved arrays, by name."""
        cdef Saved* entry = self.last_saved
        views = {}
        while entry != NULL:
            views[entry.name.decode()] = view_of(self, entry)
            entry = entry.previous
        return views

    cdef bint is_sound(self) noexcept:
        """Whether every size and index of this part is in range. A checkpoint may have set them."""
        return True

    cdef void set_size(self, Py_ssize_t d) noexcept:
        self.d = d
        self.stride = padded(d)
        self.kernels = &KERNELS

    cdef void declare_state(self, void* state, Py_ssize_t size) noexcept:
        self.state_chunk = Chunk(NULL, NULL, <char*>state, size, NULL)

    cdef int keep_image(self) except -1:
        """Keep an image of the state and the arrays, for `revert` to go back to."""
        cdef Chunk* chunk = self.last_chunk
        while chunk != NULL:
            take_image(chunk)
            chunk = chunk.previous
        return take_image(&self.state_chunk)

    cdef void revert(self) noexcept nogil:
        cdef Chunk* chunk = self.last_chunk
        while chunk != NULL:
            restore_image(chunk)
            chunk = chunk.previous
        restore_image(&self.state_chunk)

    cdef double* saved(self, const char* name, Py_ssize_t n) except NULL:
        return <double*>enrol(self, name, n, False, False)

    cdef double* saved_rows(self, const char* name, Py_ssize_t rows) except NULL:
        """Return a matrix whose rows have d entries and lie `stride` apart."""
        return <double*>enrol(self, name, rows, False, True)

    cdef Py_ssize_t* saved_indices(self, const char* name, Py_ssize_t n) except NULL:
        return <Py_ssize_t*>enrol(self, name, n, True, False)

    cdef double* scratch(self, Py_ssize_t n) except NULL:
        return <double*>allocate(self, 8 * padded(max(n, 1)))

    cdef Py_ssize_t* scratch_indices(self, Py_ssize_t n) except NULL:
        return <Py_ssize_t*>self.scratch(n)

    cdef void* constant(self, object array) except NULL:
        """Return a copy of a numpy array's bytes, which no checkpoint needs."""
        cdef double* out = self.scratch(cnp.PyArray_SIZE(<cnp.ndarray?>array))
        read_array(array, out)
        return out

    cdef Py_ssize_t* constant_indices(self, object array) except NULL:
        # On Windows, the default integers of numpy 1 have only 32 bits.
        return <Py_ssize_t*>self.constant(cnp.PyArray_FROM_OT(array, cnp.NPY_INTP))
