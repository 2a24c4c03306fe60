# Which terms of a finite sum the pending probes are evaluated on, and how many have been so far.

cimport cython
cimport numpy as cnp
from libc.stdint cimport int64_t
from libc.string cimport memcpy

from zolk._kernels.part cimport Part
from zolk._kernels.sampling cimport Stream, seed_stream, uniform
from zolk._kernels.scalar cimport are_below


cdef inline void reverse(Py_ssize_t n, Py_ssize_t* v) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(n // 2):
        v[j], v[n - 1 - j] = v[n - 1 - j], v[j]


@cython.final
cdef class Terms(Part):
    """The present sample of a finite sum's n terms.

    A sample has at most `capacity` terms. At first all n are chosen.
    """

    def __init__(self, Py_ssize_t n, Py_ssize_t capacity, seed):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.n = n
        self.capacity = capacity
        self.index = self.saved_indices("index", capacity)
        seed_stream(&self.state.stream, seed[2], seed[1], seed[0])  # not the directions' stream

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t j
        cdef Py_ssize_t drawn = self.state.drawn
        if not (0 <= drawn <= self.capacity and are_below(drawn, self.index, self.n)):
            return False
        for j in range(1, drawn):
            if self.index[j] <= self.index[j - 1]:
                return False
        return self.state.spent >= 0 and self.state.since >= 0

    cdef object sample(self):
        """Return the chosen terms as a new array, or None if they are all n."""
        if self.state.drawn == 0:
            return None
        cdef cnp.npy_intp size = self.state.drawn
        cdef cnp.ndarray index = cnp.PyArray_EMPTY(1, &size, cnp.NPY_INTP, 0)
        memcpy(cnp.PyArray_DATA(index), self.index, size * sizeof(Py_ssize_t))
        return index

    cdef void choose(self, Py_ssize_t size, int64_t nfev) noexcept nogil:
        """From evaluation `nfev` on, use a fresh sample of this size, or all terms if it is n."""
        self.state.spent = self.spent(nfev)
        self.state.since = nfev
        self.state.drawn = size if size < self.n else 0
        if self.state.drawn:
            self.draw(size)

    cdef void draw(self, Py_ssize_t size) noexcept nogil:
        """Draw a stratified sample: one term from each of `size` runs of neighbours.

        That covers sorted data. The runs start at a random term and wrap around, which gives every
        term the same chance.
        """
        cdef Py_ssize_t j, term, length
        cdef Py_ssize_t before_wrap = 0
        cdef Py_ssize_t n = self.n
        cdef Py_ssize_t shortest = n // size
        cdef Py_ssize_t spare = n % size
        cdef Py_ssize_t carry = 0
        cdef Stream stream = self.state.stream  # A copy can stay in registers.
        cdef Py_ssize_t first = <Py_ssize_t>(uniform(&stream) * n)
        for j in range(size):
            # Run j begins j * n // size terms after the first, which this finds with no division.
            length = shortest
            carry += spare
            if carry >= size:
                carry -= size
                length += 1
            term = first + <Py_ssize_t>(uniform(&stream) * length)
            first += length
            if term < n:
                before_wrap += 1
            self.index[j] = term if term < n else term - n
        self.state.stream = stream
        # Three reversals rotate the terms that wrapped to the front, so that the sample is sorted.
        reverse(before_wrap, self.index)
        reverse(size - before_wrap, self.index + before_wrap)
        reverse(size, self.index)
