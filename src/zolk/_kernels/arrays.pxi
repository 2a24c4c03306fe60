# Fast readers for small arrays in their usual forms, on which numpy's overhead would be most of a
# small solve. Each gives up on anything unusual, and leaves it to the checks in _input/.

cimport numpy as cnp
from libc.math cimport INFINITY, NAN, isfinite

from zolk._kernels.scalar cimport clip

cdef cnp.ndarray empty(Py_ssize_t n):
    cdef cnp.npy_intp size = n
    return cnp.PyArray_EMPTY(1, &size, cnp.NPY_FLOAT64, 0)


cdef double* numbers_of(object array) noexcept:
    return <double*>cnp.PyArray_DATA(<cnp.ndarray>array)


cdef inline bint is_plain(array) noexcept:
    return cnp.PyArray_CheckExact(array) and cnp.PyArray_ISCARRAY_RO(array) and (
        cnp.PyArray_TYPE(array) == cnp.NPY_FLOAT64)


cdef inline bint is_sequence(value) noexcept:
    return type(value) is list or type(value) is tuple


cdef double as_number(value, double missing) except? -1:
    """Return NaN for anything but a plain number, or None."""
    if isinstance(value, float) or (type(value) is int and value.bit_length() < 64):
        return value
    return missing if value is None else NAN


def filled(Py_ssize_t n, double value):
    """Return np.full(n, value)."""
    cdef cnp.ndarray array = empty(n)
    cdef Py_ssize_t i
    for i in range(n):
        numbers_of(array)[i] = value
    return array


def finite_copy(value):
    """Return a new array of a float64 array or a flat sequence, if all is finite; else None."""
    cdef cnp.ndarray array
    cdef Py_ssize_t i
    if is_plain(value):
        array = cnp.PyArray_NewCopy(value, cnp.NPY_CORDER)
    elif is_sequence(value):
        array = empty(len(value))
        for i in range(len(value)):
            numbers_of(array)[i] = as_number(value[i], NAN)
    else:
        return None
    for i in range(cnp.PyArray_SIZE(array)):
        if not isfinite(numbers_of(array)[i]):
            return None
    return array


def open_box(bounds, Py_ssize_t d):
    """Return the two sides of one tuple (lower, upper) or of d such, if all have room, or None."""
    cdef cnp.ndarray lower, upper
    cdef Py_ssize_t i
    if not is_sequence(bounds) or len(bounds) == 0:
        return None
    cdef bint shared = type(bounds[0]) is not tuple
    if not (shared or len(bounds) == d):
        return None
    lower = empty(d)
    upper = empty(d)
    for i in range(d):
        pair = bounds if shared else bounds[i]
        if type(pair) is not tuple or len(pair) != 2:
            return None
        numbers_of(lower)[i] = as_number(pair[0], -INFINITY)
        numbers_of(upper)[i] = as_number(pair[1], INFINITY)
        if not numbers_of(lower)[i] < numbers_of(upper)[i]:
            return None
    return lower, upper


def clipped(x, lower, upper):
    """Return np.clip(x, lower, upper), for flat arrays of one size."""
    cdef Py_ssize_t i
    cdef Py_ssize_t n = len(x)
    if not (is_plain(x) and is_plain(lower) and is_plain(upper) and len(lower) == len(upper) == n):
        return x.clip(lower, upper)
    cdef cnp.ndarray point = empty(n)
    for i in range(n):
        numbers_of(point)[i] = clip(numbers_of(x)[i], numbers_of(lower)[i], numbers_of(upper)[i])
    return point


def unpacked(first, cnp.ndarray array):
    """Return (first, *array), for a flat array."""
    cdef Py_ssize_t i
    entries = [first]
    for i in range(cnp.PyArray_SIZE(array)):
        entries.append(cnp.PyArray_ToScalar(cnp.PyArray_GETPTR1(array, i), array))
    return entries


def weighted_difference(a, b, weights):
    """Return weights * (a - b), flat, for float64 arrays of one shape; else None."""
    if not (is_plain(a) and is_plain(b) and cnp.PyArray_SAMESHAPE(a, b)):
        return None
    cdef Py_ssize_t i
    cdef Py_ssize_t n = cnp.PyArray_SIZE(a)
    if not (weights is None or (is_plain(weights) and cnp.PyArray_SIZE(weights) == n)):
        return None
    cdef cnp.ndarray array = empty(n)
    cdef double* out = numbers_of(array)
    cdef const double* left = numbers_of(a)
    cdef const double* right = numbers_of(b)
    for i in range(n):
        out[i] = left[i] - right[i]
    if weights is not None:
        left = numbers_of(weights)
        for i in range(n):
            out[i] *= left[i]
    return array
