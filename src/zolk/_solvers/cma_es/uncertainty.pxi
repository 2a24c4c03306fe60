# How much noise upsets the order of a generation, from members that are evaluated twice.
#
# It needs only ranks, so counts, heavy tails and a noise that varies with F all do. The idea is
# that of Hansen, Niederberger, Guzzella and Koumoutsakos (2009).

from libc.math cimport fabs, isfinite


cdef double confusion_of(
    Py_ssize_t n, const double* values, Py_ssize_t k, double change
) noexcept nogil:
    """The share of the other values that lie within this change of value k. Ties count half.

    That is 0 for an exact f, a half for pure noise, and NaN if f has failed.
    """
    cdef Py_ssize_t j
    cdef double gap
    cdef double passed = 0
    cdef double others = 0
    for j in range(n):
        gap = fabs(values[j] - values[k])
        if j != k and isfinite(gap + change):
            others += 1
            passed += 1 if gap < change else 0.5 if gap == change else 0
    return passed / others
