# The outputs of the last evaluations, each beside its point, and those of the best point.
#
# The outputs of an evaluation are its residuals, or f, and then the values of any constraints.

cimport cython
from libc.math cimport INFINITY, isfinite
from libc.string cimport memcmp

from zolk._kernels.part cimport Part, new_array
from zolk._kernels.scalar cimport copy


@cython.final
cdef class Residuals(Part):
    """A ring buffer of the last `capacity` evaluations, at points of n variables.

    Its `d` is the number of outputs. The age of an evaluation counts those that came after it.
    """

    def __init__(self, Loss loss, Py_ssize_t n, Py_ssize_t capacity):
        self.set_size(loss.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.loss = loss
        self.n = n
        self.slots = capacity + 1  # A function that fails may leave the next one half written.
        self.rows = self.saved_rows("rows", self.slots)
        self.points = self.saved("points", self.slots * n)
        self.values = self.saved("values", self.slots)
        self.best = self.saved("best", self.d)
        self.best_point = self.saved("best_point", n)

    def set_barrier(self, lower, upper):
        """From now on f counts as inf wherever a constraint is outside these limits."""
        self.lower = <double*>self.constant(lower)
        self.upper = <double*>self.constant(upper)

    cdef double violation(self, const double* outputs) noexcept nogil:
        """The most by which a constraint is beyond the barrier. It is inf if one has failed."""
        cdef Py_ssize_t k
        cdef double value
        cdef double most = 0
        for k in range(self.d - self.loss.count):
            value = outputs[self.loss.count + k]
            if not isfinite(value):
                return INFINITY
            most = max(most, self.lower[k] - value, value - self.upper[k])
        return most

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.next < self.slots and 0 <= self.state.held < self.slots

    cdef const double* find(self, const double* x) noexcept nogil:
        """Return the last finite residuals at x, or NULL if they are gone."""
        cdef Py_ssize_t age
        for age in range(self.state.held):
            if self.is_same(x, self.point(age)) and isfinite(self.values[self.slot(age)]):
                return self.outputs(age)
        return self.best if self.state.has_best and self.is_same(x, self.best_point) else NULL

    cdef void pin(self, const double* x) noexcept nogil:
        """Keep the outputs at x, the best point, beyond their time in the ring."""
        self.pin_outputs(x, self.find(x))

    cdef void pin_outputs(self, const double* x, const double* outputs) noexcept nogil:
        self.state.has_best = outputs != NULL
        if outputs != NULL and outputs != self.best:
            copy(self.d, outputs, self.best)
            copy(self.n, x, self.best_point)

    cdef bint is_same(self, const double* x, const double* y) noexcept nogil:
        return x[0] == y[0] and memcmp(x, y, self.n * sizeof(double)) == 0

    def at(self, x):
        """Return the residuals at a flat array as a new one, or None if they are not known."""
        cdef Part call = Part(self.n)
        cdef const double* point = <double*>call.constant(x)
        cdef const double* outputs = self.find(point)
        if self.state.has_best and self.is_same(point, self.best_point):  # f may be random.
            outputs = self.best
        return None if outputs == NULL else new_array(outputs, self.d)
