# A prox that is computed in Python. Its Jacobian comes from differences.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from zolk._kernels.part cimport new_array, read_array
from zolk._kernels.scalar cimport copy

# The relative interval for differences of a user's prox, near the root of the epsilon
cdef const double PROX_INTERVAL = 1e-7
# A user's prox and psi are tried this often to find their errors. Each time the prox gets this
# share of the step, which is no power of 2: a bisection would make the same error again.
cdef const int PROX_TRIALS = 3
cdef const double PROX_TRIAL_SHARE = 0.618


cdef class Callback(Inexact):
    """The prox of a user's term, which has `prox(v, step)` and `value(x)` in Python."""

    cdef object operator
    cdef double* moved

    def __init__(self, penalty, operator):
        Inexact.__init__(self, penalty)
        self.operator = operator
        self.modulus += operator.modulus
        self.moved = self.scratch(self.d)

    cdef int call(self, const double* v, double step, double* out) except -1 with gil:
        return read_array(self.operator.prox(new_array(v, self.d), step), out)

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        cdef Py_ssize_t i
        self.step = t[0]
        self.call(v, self.step, out)
        copy(self.d, v, self.v)
        copy(self.d, out, self.point)
        for i in range(self.d):
            self.slope[i] = 0 if out[i] == 0 and v[i] != 0 else 1
        return 0

    cdef int differentiate(self, const double* dv, double* dx) except -1 nogil:
        """By a forward difference."""
        cdef double h
        cdef double length = 0
        cdef double size = 0
        cdef Py_ssize_t i
        for i in range(self.d):
            length = max(length, fabs(dv[i]))
            size = max(size, fabs(self.v[i]))
        if length == 0:
            memset(dx, 0, self.d * sizeof(double))
            return 0
        h = max(PROX_INTERVAL * size, sqrt(self.state.error * size))
        h = h / length if size > 0 else PROX_INTERVAL
        for i in range(self.d):
            self.moved[i] = self.v[i] + h * dv[i]
        self.call(self.moved, self.step, dx)
        for i in range(self.d):
            dx[i] = (dx[i] - self.point[i]) / h * self.slope[i]
        return 0

    cdef double find_error(self) except -1 nogil:
        """Return how far the user's prox is from exact, as far as a few trials show.

        An exact prox gives p = prox(v, t) again from p + s (v - p), with the step s t.
        """
        cdef Py_ssize_t i
        cdef double share = 1
        cdef double error = 0
        for _ in range(PROX_TRIALS):
            share *= PROX_TRIAL_SHARE
            for i in range(self.d):
                self.moved[i] = self.point[i] + share * (self.v[i] - self.point[i])
            self.call(self.moved, share * self.step, self.moved)
            for i in range(self.d):
                error = max(error, fabs(self.moved[i] - self.point[i]))
        return error

    cdef double value(self, const double* x) except? -1 nogil:
        cdef double own
        with gil:
            own = self.operator.value(new_array(x, self.d))
        return own + Prox.value(self, x)

    cdef double jitter(self, const double* x, double psi) except -1 nogil:
        # A user's formula may lose digits, as a nuclear norm from eigenvalues loses half.
        cdef Py_ssize_t i, k
        cdef double change
        cdef double largest = Prox.jitter(self, x, psi)
        for k in range(1, PROX_TRIALS + 1):
            for i in range(self.d):
                self.moved[i] = x[i] * (1 - k * DBL_EPSILON)
            change = fabs(self.value(self.moved) - psi)
            if largest < change < INFINITY:
                largest = change
        return largest
