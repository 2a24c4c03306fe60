# Random draws from Doty-Humphrey's SFC64, word for word as numpy.random.SFC64 gives them.
# Each run owns its stream, so it needs no lock and a checkpoint holds all of it.

from libc.math cimport M_PI, cos, log, sin, sqrt
from libc.stdint cimport int64_t, uint64_t


cdef struct Stream:
    uint64_t a
    uint64_t b
    uint64_t c
    uint64_t counter


cdef inline uint64_t next_word(Stream* source) noexcept nogil:
    cdef uint64_t word = source.a + source.b + source.counter
    source.a = source.b ^ (source.b >> 11)
    source.b = source.c + (source.c << 3)
    source.c = ((source.c << 24) | (source.c >> 40)) + word
    source.counter += 1
    return word


cdef inline void seed_stream(Stream* source, uint64_t a, uint64_t b, uint64_t c) noexcept nogil:
    source[0] = Stream(a, b, c, 1)
    for _ in range(12):  # The generator's definition discards these.
        next_word(source)


cdef inline double uniform(Stream* source) noexcept nogil:
    # (word >> 11) * 2**-53
    return <int64_t>(next_word(source) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t draw_from(
    Stream* source, Py_ssize_t* pool, Py_ssize_t size, Py_ssize_t taken
) noexcept nogil:
    """One Fisher-Yates step: swap a member of pool[taken:] to pool[taken]; return it."""
    cdef Py_ssize_t j = taken + <Py_ssize_t>(uniform(source) * (size - taken))
    pool[taken], pool[j] = pool[j], pool[taken]
    return pool[taken]


cdef inline void draw_normal(Stream* source, Py_ssize_t n, double* out) noexcept nogil:
    """Fill out[:n] with standard normal numbers, from Box-Muller pairs."""
    cdef double radius, angle
    cdef Py_ssize_t i
    for i in range(0, n, 2):
        radius = sqrt(-2 * log(1 - uniform(source)))
        angle = 2 * M_PI * uniform(source)
        out[i] = radius * cos(angle)
        if i + 1 < n:
            out[i + 1] = radius * sin(angle)


cdef inline void draw_sphere(Stream* source, Py_ssize_t n, double* out) noexcept nogil:
    """Fill out[:n] with a uniform unit vector."""
    cdef double total = 0
    cdef Py_ssize_t i
    draw_normal(source, n, out)
    for i in range(n):
        total += out[i] * out[i]
    total = 1 / sqrt(total)
    for i in range(n):
        out[i] *= total
