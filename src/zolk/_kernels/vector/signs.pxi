# Directions of random signs, which are drawn again from a key wherever they are needed.
#
# Entry i of a direction has bit i % 64 of the word `first + i // 64` of the key. A bit of 1
# stands for -1. The loops use it by arithmetic, since a branch on it would be wrong half the time.

from libc.stdint cimport uint64_t

from zolk._kernels.elementary cimport bits_of, from_bits
from zolk._kernels.sampling cimport word_at
from zolk._kernels.simd cimport In, Out


cdef inline double with_sign(double value, uint64_t word, uint64_t i) noexcept nogil:
    return from_bits(bits_of(value) ^ ((word << (63 - i)) & 0x8000000000000000ULL))


cdef inline void add_signed(
    uint64_t n, uint64_t word, In u, In v, Out u_sums, Out v_sums
) noexcept nogil:
    cdef uint64_t i
    for i in range(n):
        u_sums[i] += with_sign(u[i], word, i)
        v_sums[i] += with_sign(v[i], word, i)


cdef inline double fold_word(double* sums) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range(1, 8):
        for i in range(8):
            sums[i] += sums[8 * k + i]
    return fold(sums)


cdef void signed_sums(
    uint64_t key, Py_ssize_t first, Py_ssize_t n, const double* u, const double* v, double* u_total,
    double* v_total,
) noexcept nogil:
    # It adds signs @ u and signs @ v to their totals.
    cdef double[64] u_sums, v_sums
    cdef Py_ssize_t i, k
    cdef Py_ssize_t last = n & ~63
    for i in range(64):
        u_sums[i] = v_sums[i] = 0
    for k in range(n >> 6):
        add_signed(64, word_at(key, first + k), u + 64 * k, v + 64 * k, u_sums, v_sums)
    add_signed(n & 63, word_at(key, first + (n >> 6)), u + last, v + last, u_sums, v_sums)
    u_total[0] += fold_word(u_sums)
    v_total[0] += fold_word(v_sums)


cdef inline void sum_block(
    uint64_t key, Py_ssize_t first, Py_ssize_t spacing, Py_ssize_t count, In weights, Out out
) noexcept nogil:
    cdef double[64] sums
    cdef Py_ssize_t j
    cdef uint64_t i, word
    cdef double weight
    for i in range(64):
        sums[i] = 0
    for j in range(count):
        word = word_at(key, first + j * spacing)
        weight = weights[j]
        for i in range(64):
            sums[i] += with_sign(weight, word, i)
    for i in range(64):
        out[i] = sums[i]


cdef void sum_signs(
    uint64_t key, Py_ssize_t count, const double* weights, Py_ssize_t n, double* out
) noexcept nogil:
    # out = weights @ signs, for the first `count` directions in n variables
    cdef double[64] last
    cdef Py_ssize_t i, k
    cdef Py_ssize_t words = (n + 63) >> 6
    for k in range(n >> 6):
        sum_block(key, k, words, count, weights, out + 64 * k)
    if n & 63:
        sum_block(key, n >> 6, words, count, weights, last)
        for i in range(n & 63):
            out[(n & ~63) + i] = last[i]


cdef inline void choose(uint64_t n, uint64_t word, In up, In down, Out out) noexcept nogil:
    cdef uint64_t i, mask
    for i in range(n):
        mask = <uint64_t>0 - ((word >> i) & 1)
        out[i] = from_bits((bits_of(down[i]) & mask) | (bits_of(up[i]) & ~mask))


cdef void pick_corner(
    uint64_t key, Py_ssize_t first, Py_ssize_t n, const double* up, const double* down, double* out
) noexcept nogil:
    # out = where(signs > 0, up, down)
    cdef Py_ssize_t k
    cdef Py_ssize_t last = n & ~63
    for k in range(n >> 6):
        choose(64, word_at(key, first + k), up + 64 * k, down + 64 * k, out + 64 * k)
    choose(n & 63, word_at(key, first + (n >> 6)), up + last, down + last, out + last)
