# Random draws from Doty-Humphrey's SFC64, word for word as numpy.random.SFC64 gives them.
# Each run owns its stream, so it needs no lock and a checkpoint holds all of it.

from libc.math cimport sqrt
from libc.stdint cimport int64_t, uint64_t

from zolk._kernels.elementary cimport logarithm, turn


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


cdef inline uint64_t word_at(uint64_t key, uint64_t place) noexcept nogil:
    """Return any word of a key's stream at once, by SplitMix64 (Steele, Lea and Flood, 2014)."""
    cdef uint64_t z = key + (place + 1) * 0x9E3779B97F4A7C15ULL
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef inline double uniform(Stream* source) noexcept nogil:
    # (word >> 11) * 2**-53
    return <int64_t>(next_word(source) >> 11) * (1.0 / 9007199254740992.0)


cdef inline Py_ssize_t draw_from(
    Stream* source, Py_ssize_t* pool, Py_ssize_t size, Py_ssize_t taken
) noexcept nogil:
    """One Fisher-Yates step: swap a member of pool[taken:] to pool[taken]; return it."""
    cdef Py_ssize_t j = taken + <Py_ssize_t>(uniform(source) * (size - taken))
    cdef Py_ssize_t drawn = pool[j]
    pool[j] = pool[taken]
    pool[taken] = drawn
    return drawn


cdef inline void box_muller(double* first, double* second) noexcept nogil:
    """Turn two uniform numbers into two independent standard normal ones."""
    cdef double cosine, sine
    cdef double radius = sqrt(-2 * logarithm(1 - first[0]))
    turn(second[0], &cosine, &sine)
    first[0] = radius * cosine
    second[0] = radius * sine
