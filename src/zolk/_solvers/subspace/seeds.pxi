# The random numbers of a seeded run: the seeds of f, and the keys of the directions.

cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.sampling cimport Stream, next_word, seed_stream
from zolk._oracle.oracle cimport Probes


cdef struct SeedsState:
    Stream stream


@cython.final
cdef class Seeds(Part):
    cdef public SeedsState state
    cdef Probes probes

    def __init__(self, Probes probes, seed):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))
        self.probes = probes
        seed_stream(&self.state.stream, seed[0], seed[1], seed[2])

    cdef void reseed(self) noexcept nogil:
        """Evaluate f on a fresh seed from now on."""
        self.probes.use_seed(<int64_t>(next_word(&self.state.stream) >> 32))

    cdef int64_t new_key(self) noexcept nogil:
        """It has 53 bits, which any reader of a checkpoint's JSON keeps."""
        return <int64_t>(next_word(&self.state.stream) >> 11)

    cdef list new_words(self):
        """Return the seed of the method that goes on after this one."""
        return [next_word(&self.state.stream) for _ in range(3)]
