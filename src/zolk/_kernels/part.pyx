"""The base of every compiled piece of a run: it owns that piece's memory.

All that a run remembers between evaluations is in the `saved` arrays and the `state`
structs of its parts. A checkpoint is a copy of those, so their names are its format.
"""

cimport numpy as cnp
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from zolk._kernels.scalar cimport padded

from zolk._kernels import TABLE

cnp.import_array()


cdef extern from *:
    # In the checked build each array gets a chunk of its own, so no slack hides an overrun.
    const bint ZOLK_CHECKED

cdef const Kernels* KERNELS = <const Kernels*>PyCapsule_GetPointer(TABLE, b"zolk.kernels")
cdef Py_ssize_t ALIGNMENT = 8 if ZOLK_CHECKED else 64
cdef Py_ssize_t LEAST_CHUNK = 0 if ZOLK_CHECKED else 896


cdef int read_array(object array, void* out) except -1:
    """Copy the bytes of an array to `out`."""
    cdef cnp.ndarray whole = cnp.PyArray_GETCONTIGUOUS(<cnp.ndarray?>array)
    memcpy(out, cnp.PyArray_DATA(whole), cnp.PyArray_NBYTES(whole))
    return 0


cdef object new_array(const double* source, Py_ssize_t n):
    cdef cnp.npy_intp size = n
    cdef cnp.ndarray array = cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)
    memcpy(cnp.PyArray_DATA(array), source, n * sizeof(double))
    return array


cdef class Part:
    """Arrays are zeroed, aligned, and padded to a multiple of 8 numbers."""

    def __init__(self, Py_ssize_t d):
        self.set_size(d)

    def __dealloc__(self):
        cdef Chunk* chunk
        while self.last_chunk != NULL:
            chunk, self.last_chunk = self.last_chunk, self.last_chunk.previous
            PyMem_RawFree(chunk)

    def parts(self):
        """Return, by name, the parts that this one owns and that have something to save."""
        return {}

    def arrays(self):
        """Return views of the saved arrays, by name."""
        cdef Saved* entry = self.last_saved
        cdef cnp.npy_intp size
        views = {}
        while entry != NULL:
            size = entry.size
            view = cnp.PyArray_SimpleNewFromData(
                1, &size, cnp.NPY_INTP if entry.integer else cnp.NPY_FLOAT64, entry.data)
            cnp.set_array_base(view, self)
            views[entry.name.decode()] = view
            entry = entry.previous
        return views

    cdef void set_size(self, Py_ssize_t d) noexcept:
        self.d, self.stride, self.kernels = d, padded(d), KERNELS

    cdef char* allocate(self, Py_ssize_t size) except NULL:
        # Small arrays share a chunk, because a small fit would spend its time in malloc.
        cdef Chunk* chunk
        if size > self.unused_bytes:
            chunk = <Chunk*>PyMem_RawCalloc(max(size, LEAST_CHUNK) + ALIGNMENT, 1)
            if chunk == NULL:
                raise MemoryError(f"could not allocate {size:,} bytes")
            chunk.previous, self.last_chunk = self.last_chunk, chunk
            self.unused = <char*>chunk + ALIGNMENT - (<uintptr_t>chunk & (ALIGNMENT - 1))
            self.unused_bytes = max(size, LEAST_CHUNK)
        self.unused += size
        self.unused_bytes -= size
        return self.unused - size

    cdef char* enrol(self, const char* name, Py_ssize_t n, bint integer) except NULL:
        cdef Saved* entry = <Saved*>self.scratch(sizeof(Saved) // 8)
        entry[0] = Saved(self.last_saved, name, <char*>self.scratch(n), n, integer)
        self.last_saved = entry
        return entry.data

    cdef double* saved(self, const char* name, Py_ssize_t n) except NULL:
        return <double*>self.enrol(name, n, False)

    cdef Py_ssize_t* saved_indices(self, const char* name, Py_ssize_t n) except NULL:
        return <Py_ssize_t*>self.enrol(name, n, True)

    cdef double* scratch(self, Py_ssize_t n) except NULL:
        return <double*>self.allocate(8 * padded(max(n, 1)))

    cdef Py_ssize_t* scratch_indices(self, Py_ssize_t n) except NULL:
        return <Py_ssize_t*>self.scratch(n)

    cdef void* constant(self, object array) except NULL:
        cdef double* out = self.scratch(cnp.PyArray_SIZE(<cnp.ndarray?>array))
        read_array(array, out)
        return out
