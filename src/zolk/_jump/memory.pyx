"""Limited-memory BFGS, unrolled: B = sigma * metric + Y.T @ Y - V.T @ V.

Each pair is scaled to s @ y = 1. Row k of V is B_k @ s_k, scaled likewise, where B_k is
the matrix of the pairs before it.
"""

cimport cython
from libc.math cimport fabs, isfinite, sqrt
from libc.string cimport memmove, memset

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._survey.secant cimport Secant
from zolk._survey.site cimport Site


cdef inline void scale(Py_ssize_t n, double factor, double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        v[i] *= factor


@cython.final
cdef class Memory(Part):
    def __init__(self, Site site, Py_ssize_t capacity):
        self.set_size(site.d)
        self.site, self.capacity = site, capacity
        self.diagonal = self.saved("diagonal", self.d)
        self.S = self.saved("S", capacity * self.stride)
        self.Y = self.saved("Y", capacity * self.stride)
        self.V = self.saved("V", capacity * self.stride)
        self.s, self.y = self.saved("s", self.d), self.saved("y", self.d)
        self.product = self.scratch(self.d)
        self.clear()

    cdef void clear(self) noexcept nogil:
        self.state = MemoryState(0, 0, 1, 0, False)

    cdef void learn(self, Secant secant) noexcept nogil:
        """Steps too short to show their curvature above the noise are added up until they do."""
        cdef Py_ssize_t i
        cdef double sy, sBs, most, doubt = 0
        for i in range(self.d):
            self.s[i] = secant.s[i] + (self.s[i] if self.state.carrying else 0)
            self.y[i] = secant.y[i] + (self.y[i] if self.state.carrying else 0)
            doubt += square(self.s[i] * secant.error[i]) + square(self.s[i] * self.site.error[i])
        sy, doubt = self.kernels.dot(self.stride, self.s, self.y), sqrt(doubt)
        self.state.carrying = False
        if self.site.state.unmeasured:
            return
        if sy > 3 * doubt:
            self.add_pair(sy)
            return
        self.multiply(self.s, self.product)
        sBs = self.kernels.dot(self.stride, self.s, self.product)
        most = max(sy, 0) + 2 * doubt
        if sBs > 2 * most:
            # f bends less than the model does, though by how much cannot be told.
            sy = max(most, 0.2 * sBs)
            for i in range(self.d):
                self.y[i] = self.product[i] * (sy / sBs)
            self.add_pair(sy)
        else:
            self.state.carrying = sy > -2 * doubt

    cdef void add_pair(self, double sy) noexcept nogil:
        cdef double sDs = self.kernels.weighted_dot(self.stride, self.s, self.s, self.site.metric)
        cdef double* s
        cdef double* y
        if not isfinite(sy / sDs):
            return
        self.state.sigma = clip(sy / sDs, 1e-12, 1e12)
        if self.state.count == self.capacity:
            self.drop_oldest()
        s, y = self.S + self.state.count * self.stride, self.Y + self.state.count * self.stride
        scale(self.d, 1 / sqrt(sy), self.s)
        scale(self.d, 1 / sqrt(sy), self.y)
        copy(self.d, self.s, s)
        copy(self.d, self.y, y)
        self.conjugate(s, y)
        sy = self.kernels.dot(self.stride, s, y)
        if sy > 0.01:
            scale(self.d, 1 / sqrt(sy), s)
            scale(self.d, 1 / sqrt(sy), y)
        else:
            copy(self.d, self.s, s)
            copy(self.d, self.y, y)
        self.state.count += 1

    cdef void conjugate(self, double* s, double* y) noexcept nogil:
        """Remove what earlier pairs explain, so that the update leaves their secants true.

        That is sound only for pairs that one symmetric matrix could have produced.
        """
        cdef Py_ssize_t k
        cdef double there, back
        for k in range(self.state.count - 1, -1, -1):
            there = self.kernels.dot(self.stride, self.Y + k * self.stride, s)
            back = self.kernels.dot(self.stride, self.S + k * self.stride, y)
            if fabs(there - back) <= min(1e-2, 0.1 * fabs(there)):
                self.kernels.axpy(self.stride, -there, self.S + k * self.stride, s)
                self.kernels.axpy(self.stride, -there, self.Y + k * self.stride, y)

    cdef void drop_oldest(self) noexcept nogil:
        # Several at once, because each drop costs a rebuild.
        cdef Py_ssize_t gone = 1 + self.capacity // 16
        cdef size_t size = (self.capacity - gone) * self.stride * sizeof(double)
        memmove(self.S, self.S + gone * self.stride, size)
        memmove(self.Y, self.Y + gone * self.stride, size)
        self.state.count, self.state.built = self.capacity - gone, 0

    cdef void build(self) noexcept nogil:
        """Bring V up to date. A new diagonal changes all of it, so long memories lag a little."""
        cdef Py_ssize_t i, k
        cdef double sBs, work = <double>self.state.count * self.d
        self.state.credit += max(5e5, 20 * work)
        if self.state.built == 0 or self.state.credit >= self.state.count * work:
            self.state.built, self.state.credit = 0, 0
            for i in range(self.d):
                self.diagonal[i] = self.state.sigma * self.site.metric[i]
        for k in range(self.state.built, self.state.count):
            self.multiply(self.S + k * self.stride, self.V + k * self.stride)
            sBs = self.kernels.dot(self.stride, self.S + k * self.stride, self.V + k * self.stride)
            if sBs > 1e-14 and isfinite(sBs):
                scale(self.d, 1 / sqrt(sBs), self.V + k * self.stride)
            else:  # Rounding has eaten the pair.
                memset(self.S + k * self.stride, 0, self.d * sizeof(double))
                memset(self.Y + k * self.stride, 0, self.d * sizeof(double))
                memset(self.V + k * self.stride, 0, self.stride * sizeof(double))
            self.state.built = k + 1

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        """out = B @ p"""
        cdef Py_ssize_t i, k
        cdef const double* row
        for i in range(self.stride):
            out[i] = self.diagonal[i] * p[i]
        for k in range(self.state.built):
            row = self.Y + k * self.stride
            self.kernels.axpy(self.stride, self.kernels.dot(self.stride, row, p), row, out)
            row = self.V + k * self.stride
            self.kernels.axpy(self.stride, -self.kernels.dot(self.stride, row, p), row, out)
