# The first raw words of numpy.random.default_rng(seed), whose making would otherwise take a third
# of the time of a small fit. numpy promises to keep both algorithms, and a test compares them.

from libc.stdint cimport uint32_t, uint64_t


cdef struct Wide:  # Not every compiler has integers of 128 bits.
    uint64_t high
    uint64_t low


cdef inline uint32_t scramble(uint32_t word, uint32_t* key, uint32_t multiplier) noexcept:
    word ^= key[0]
    key[0] *= multiplier
    word *= key[0]
    return word ^ (word >> 16)


cdef void spread_seed(uint64_t seed, uint64_t* out) noexcept:
    """SeedSequence(seed).generate_state(4, uint64)"""
    cdef uint32_t[4] pool = [<uint32_t>seed, <uint32_t>(seed >> 32), 0, 0]
    cdef uint32_t word, key = 0x43B0D7E5U
    cdef int i, j
    for i in range(4):
        pool[i] = scramble(pool[i], &key, 0x931E8875U)
    for i in range(4):
        for j in range(4):
            if i != j:
                word = 0xCA01F9DDU * pool[j] - 0x4973F715U * scramble(pool[i], &key, 0x931E8875U)
                pool[j] = word ^ (word >> 16)
    key = 0x8B51F9DDU
    for i in range(4):
        out[i] = scramble(pool[2 * i % 4], &key, 0x58F38DEDU)
        out[i] |= <uint64_t>scramble(pool[2 * i % 4 + 1], &key, 0x58F38DEDU) << 32


cdef inline Wide add(Wide a, Wide b) noexcept:
    return Wide(a.high + b.high + (a.low + b.low < a.low), a.low + b.low)


cdef inline Wide multiply(Wide a, Wide b) noexcept:
    cdef uint64_t a0 = <uint32_t>a.low, a1 = a.low >> 32, b0 = <uint32_t>b.low, b1 = b.low >> 32
    cdef uint64_t middle = a1 * b0 + (a0 * b0 >> 32)
    cdef uint64_t carry = (middle >> 32) + ((<uint32_t>middle + a0 * b1) >> 32)
    return Wide(a1 * b1 + carry + a.high * b.low + a.low * b.high, a.low * b.low)


def raw_words(uint64_t seed, int count):
    """Return PCG64(seed).random_raw(count), as a list."""
    cdef uint64_t[4] spread
    cdef uint64_t word
    cdef int turn
    spread_seed(seed, spread)
    cdef Wide multiplier = Wide(0x2360ED051FC65DA4ULL, 0x4385DF649FCCF645ULL)
    cdef Wide increment = Wide(spread[2] << 1 | spread[3] >> 63, spread[3] << 1 | 1)
    cdef Wide position = add(increment, Wide(spread[0], spread[1]))
    position = add(multiply(position, multiplier), increment)
    words = []
    for _ in range(count):
        position = add(multiply(position, multiplier), increment)
        word, turn = position.high ^ position.low, <int>(position.high >> 58)
        words.append((word >> turn) | (word << (-turn & 63)))
    return words
