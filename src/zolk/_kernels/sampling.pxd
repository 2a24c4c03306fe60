# Random draws from raw 64-bit words, which numpy keeps stable across versions.

from libc.math cimport M_PI, cos, log, sin, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef extern from "numpy/random/bitgen.h":
    ctypedef struct bitgen_t:
        void* state
        uint64_t (*next_uint64)(void*) noexcept nogil


cdef inline double uniform(bitgen_t* source) noexcept nogil:
    # (word >> 11) * 2**-53
    return <int64_t>(source.next_uint64(source.state) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t draw_from(
    bitgen_t* source, Py_ssize_t* pool, Py_ssize_t size, Py_ssize_t taken
) noexcept nogil:
    """One Fisher-Yates step: swap a member of pool[taken:] to pool[taken]; return it."""
    cdef Py_ssize_t j = taken + <Py_ssize_t>(uniform(source) * (size - taken))
    pool[taken], pool[j] = pool[j], pool[taken]
    return pool[taken]


cdef inline void draw_sphere(bitgen_t* source, Py_ssize_t n, double* out) noexcept nogil:
    """Fill out[:n] with a uniform unit vector, from Box-Muller pairs."""
    cdef double radius, angle, total = 0
    cdef Py_ssize_t i
    for i in range(0, n, 2):
        radius = sqrt(-2 * log(1 - uniform(source)))
        angle = 2 * M_PI * uniform(source)
        out[i] = radius * cos(angle)
        if i + 1 < n:
            out[i + 1] = radius * sin(angle)
    for i in range(n):
        total += out[i] * out[i]
    total = 1 / sqrt(total)
    for i in range(n):
        out[i] *= total
