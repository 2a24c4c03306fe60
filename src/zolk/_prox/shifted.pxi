# A prox whose terms have their centres elsewhere than at 0.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from zolk._kernels.scalar cimport clip, square


@cython.final
cdef class Shifted(Prox):
    """A prox whose L1, squared L2 or L1 ball is centred away from 0, by a change of variables.

    `inner` is the prox in z = x - shift, where squared L2 about another centre gains a slope.

    `domain` is the indicator in x if the coupled term is a constraint, and else None. It leaves
    out an L1 ball, whose `radius` is given.
    """

    cdef Prox inner, domain
    cdef const double* shift
    cdef const double* centre
    cdef double offset, radius
    cdef bint has_value  # whether the coupled term has one
    cdef double* z

    def __init__(self, penalty, shift, Prox inner, Prox domain, double radius=INFINITY):
        Prox.__init__(self, penalty)
        self.inner = inner
        self.domain = domain
        self.offset = penalty.offset
        self.radius = radius
        self.shift = <double*>self.constant(shift)
        self.centre = <double*>self.constant(penalty.centre)
        self.z = self.scratch(self.d)
        self.slope = inner.slope
        self.l1 = self.scratch(self.d)
        self.separable = False
        self.scalar_step = inner.scalar_step
        self.kinked = inner.kinked
        self.has_value = domain is None and not inner.separable
        self.rows = None if inner.rows is None else domain.rows

    def helpers(self):
        return [self.inner, self.domain]

    def parts(self):
        return self.inner.parts()

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.z[i] = v[i] - self.shift[i] + t[i] * self.l2[i] * (self.centre[i] - self.shift[i])
        self.inner.apply(self.z, t, out)
        for i in range(self.d):  # The sum could miss a bound by a rounding.
            if out[i] <= self.inner.lower[i]:
                out[i] = self.lower[i]
            elif out[i] >= self.inner.upper[i]:
                out[i] = self.upper[i]
            else:
                out[i] = clip(out[i] + self.shift[i], self.lower[i], self.upper[i])
        return 0

    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil:
        return self.inner.tangent(move, dv, dx)

    cdef int differentiate(self, const double* dv, double* dx) except -1 nogil:
        return self.inner.differentiate(dv, dx)

    cdef double value(self, const double* x) except? -1 nogil:
        cdef Py_ssize_t i
        cdef double total = self.offset
        cdef double norm = 0
        cdef double size = self.radius
        if self.domain is not None and self.domain.value(x) == INFINITY:
            return INFINITY
        for i in range(self.d):
            norm += fabs(x[i] - self.shift[i])
            size += fabs(x[i])
            total += 0.5 * self.l2[i] * square(x[i] - self.centre[i])
            if self.has_value:  # Then nothing is shifted, and the inner value has the rest.
                total -= 0.5 * self.l2[i] * square(x[i])
            else:
                total += self.inner.l1[i] * fabs(x[i] - self.shift[i])
        if norm - self.radius > FEASIBILITY * size:
            return INFINITY
        return total + (self.inner.value(x) if self.has_value else 0)

    cdef double jitter(self, const double* x, double psi) except -1 nogil:
        cdef Py_ssize_t i
        cdef double size = fabs(psi)
        for i in range(self.d):
            size += fabs(x[i]) * (self.inner.l1[i] + self.l2[i] * fabs(
                x[i] if self.has_value else x[i] - self.centre[i]))
        return DBL_EPSILON * size
