# The logarithm, cosine and sine that normal draws need, to two or three roundings.
#
# Unlike those of the system's library, they have no branches, so a loop over them vectorises. They
# also give the same bits on every platform. Each is a Taylor series on a short range.

from libc.math cimport M_LN2, M_PI_2, M_SQRT1_2, fabs
from libc.stdint cimport uint64_t
from libc.string cimport memcpy


cdef inline uint64_t bits_of(double value) noexcept nogil:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(bits))
    return bits


cdef inline double from_bits(uint64_t bits) noexcept nogil:
    cdef double value
    memcpy(&value, &bits, sizeof(value))
    return value


cdef inline double two_to_the_52() noexcept nogil:
    """From here to twice as much, the doubles are the integers, and the low bits count them."""
    return 4503599627370496.0


cdef inline double series(
    double z, double a, double b, double c, double d, double e, double f, double g, double h
) noexcept nogil:
    """Return a + b z + ... + h z**7 by Estrin's scheme, whose steps need not wait in line."""
    cdef double z2 = z * z
    return (a + b * z) + z2 * (c + d * z) + z2 * z2 * ((e + f * z) + z2 * (g + h * z))


cdef inline double logarithm(double v) noexcept nogil:
    """Return log(v) for a normal v in (0, 1].

    With v = m / 2**k and m between sqrt(1/2) and sqrt(2), log(m) = 2 artanh((m - 1) / (m + 1)).
    """
    cdef uint64_t k = (bits_of(2 * M_SQRT1_2) - bits_of(v)) >> 52
    cdef double m = from_bits(bits_of(v) + (k << 52))
    cdef double halvings = from_bits(bits_of(two_to_the_52()) | k) - two_to_the_52()
    cdef double s = (m - 1) / (m + 1)
    cdef double z = s * s
    cdef double tail = series(
        z, 2 / 3.0, 2 / 5.0, 2 / 7.0, 2 / 9.0, 2 / 11.0, 2 / 13.0, 2 / 15.0,
        2 / 17.0 + 2 / 19.0 * z)
    return (2 * s - halvings * M_LN2) + s * z * tail


cdef inline void turn(double u, double* cosine, double* sine) noexcept nogil:
    """Write the cosine and sine of 2 pi u, for u in [0, 1].

    The angle is 0 to 4 quarter turns, which are exact, and a rest of at most pi / 4.
    """
    cdef double quarters = (4 * u + two_to_the_52()) - two_to_the_52()
    cdef double a = (4 * u - quarters) * M_PI_2
    cdef double z = a * a
    cdef double c = 1 - z * series(
        -z, 1 / 2.0, 1 / 24.0, 1 / 720.0, 1 / 40320.0, 1 / 3628800.0, 1 / 479001600.0,
        1 / 87178291200.0, 1 / 20922789888000.0)
    cdef double s = a - a * z * series(
        -z, 1 / 6.0, 1 / 120.0, 1 / 5040.0, 1 / 362880.0, 1 / 39916800.0, 1 / 6227020800.0,
        1 / 1307674368000.0, 1 / 355687428096000.0)
    cdef double quarters_cosine = fabs(quarters - 2) - 1                       # 1, 0, -1, 0, 1
    cdef double quarters_sine = (2 - quarters) * (1 - fabs(quarters_cosine))  # 0, 1, 0, -1, 0
    cosine[0] = quarters_cosine * c - quarters_sine * s
    sine[0] = quarters_sine * c + quarters_cosine * s
