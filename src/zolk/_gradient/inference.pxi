# Saves one probe of a gradient. A line search of several trials has measured the slope along its
# step, and that gives one variable's slope from those of the others.

cimport cython
from libc.math cimport fabs, sqrt

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._values cimport EndSlope, Iterate


cdef struct InferenceState:
    Py_ssize_t variable
    double slope   # along the whole step
    double error   # of the variable's slope; 0 if the gradient has no inferred slope
    bint waiting   # for the other slopes


@cython.final
cdef class Inference(Part):
    cdef public InferenceState state
    cdef Derivatives derivatives
    cdef Secant secant

    def __init__(self, Derivatives derivatives, Secant secant):
        self.set_size(derivatives.d)
        self.derivatives, self.secant = derivatives, secant

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.variable < self.d

    cdef inline double step(self, Iterate at, Py_ssize_t i) noexcept nogil:
        return at.x[i] - self.secant.x[i]

    cdef inline void clear(self) noexcept nogil:
        self.state.error, self.state.waiting = 0, False

    cdef Py_ssize_t choose(self, Iterate at, EndSlope end) noexcept nogil:
        """Return the variable that needs no probe, or -1. It is the one that moved most."""
        cdef Py_ssize_t i
        cdef double size, most = 0
        # The search started from the last gradient, and so passes on the error of that.
        cdef double error = end.error + self.state.error * fabs(self.step(at, self.state.variable))
        self.clear()
        if not error < tuning.INFERENCE_ERROR * self.secant.decrease(at):
            return -1
        for i in range(self.d):
            size = square(self.step(at, i)) * self.derivatives.metric[i]
            if size > most and self.derivatives.error[i] > 0:
                most, self.state.variable = size, i
        if most == 0:
            return -1
        self.state.slope, self.state.waiting = end.slope, True
        self.state.error = error / fabs(self.step(at, self.state.variable))
        return self.state.variable

    cdef void finish(self, Iterate at) noexcept nogil:
        """Call this once the other slopes are in."""
        cdef Py_ssize_t j, i = self.state.variable
        cdef double rest = self.state.slope, variance = 0, s = self.step(at, i)
        if not self.state.waiting:
            return
        self.state.waiting = False
        for j in range(self.d):
            if j != i:
                rest -= self.derivatives.gradient[j] * self.step(at, j)
                variance += square(self.derivatives.error[j] * self.step(at, j))
        self.derivatives.set_slope(i, rest / s, sqrt(variance) / fabs(s) or self.state.error)
