"""The base of every compiled piece of a run: it owns that piece's memory.

All that a run remembers between evaluations is in the `saved` arrays and the `state`
structs of its parts. A checkpoint is a copy of those, so their names are its format.
"""

cimport cython
from cpython.buffer cimport (
    PyBUF_C_CONTIGUOUS, PyBUF_WRITE, PyBuffer_Release, PyObject_GetBuffer)
from cpython.mem cimport PyMem_RawCalloc, PyMem_RawFree
from cpython.memoryview cimport PyMemoryView_FromMemory
from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uintptr_t
from libc.string cimport memcpy

from zolk._kernels.scalar cimport padded

import numpy as np

from zolk._kernels import TABLE


cdef extern from *:
    # 64 bytes; 8 in the checked build, so that no slack can hide an overrun.
    const Py_ssize_t ZOLK_ALIGNMENT


@cython.final
cdef class Block:
    """Zeroed, aligned memory for `size` numbers, padded to a multiple of 8."""

    cdef void* memory
    cdef char* data
    cdef Py_ssize_t size
    cdef bint integer

    def __dealloc__(self):
        PyMem_RawFree(self.memory)

    def view(self):
        """Return the numbers as an array, which must not outlive the block."""
        dtype = np.dtype(np.intp if self.integer else np.float64)
        raw = PyMemoryView_FromMemory(self.data, self.size * dtype.itemsize, PyBUF_WRITE)
        return np.frombuffer(raw, dtype)


cdef Block allocate(Py_ssize_t size, bint integer):
    cdef Block block = Block.__new__(Block)
    block.memory = PyMem_RawCalloc(8 * padded(max(size, 1)) + ZOLK_ALIGNMENT - 8, 1)
    if block.memory == NULL:
        raise MemoryError(f"could not allocate {8 * size:,} bytes")
    block.data = <char*>block.memory + (-<uintptr_t>block.memory & (ZOLK_ALIGNMENT - 1))
    block.size = size
    block.integer = integer
    return block


cdef int read_array(object array, void* out) except -1:
    """Copy the bytes of a contiguous array to `out`."""
    cdef Py_buffer view
    PyObject_GetBuffer(array, &view, PyBUF_C_CONTIGUOUS)
    memcpy(out, view.buf, view.len)
    PyBuffer_Release(&view)
    return 0


cdef object new_array(const double* source, Py_ssize_t n):
    return np.frombuffer(bytearray((<const char*>source)[:8 * n]))


cdef class Part:
    def __init__(self, Py_ssize_t d):
        self.d = d
        self.stride = padded(d)
        self.kernels = <const Kernels*>PyCapsule_GetPointer(TABLE, b"zolk.kernels")
        self.blocks = {}
        self.work = []

    def parts(self):
        """Return, by name, the parts that this one owns and that have something to save."""
        return {}

    cdef double* saved(self, str name, Py_ssize_t n) except NULL:
        cdef Block block = allocate(n, False)
        self.blocks[name] = block
        return <double*>block.data

    cdef Py_ssize_t* saved_indices(self, str name, Py_ssize_t n) except NULL:
        cdef Block block = allocate(n, True)
        self.blocks[name] = block
        return <Py_ssize_t*>block.data

    cdef double* scratch(self, Py_ssize_t n) except NULL:
        cdef Block block = allocate(n, False)
        self.work.append(block)
        return <double*>block.data

    cdef Py_ssize_t* scratch_indices(self, Py_ssize_t n) except NULL:
        return <Py_ssize_t*>self.scratch(n)

    cdef void* constant(self, object array) except NULL:
        cdef double* out = self.scratch(array.size)
        read_array(array, out)
        return out
