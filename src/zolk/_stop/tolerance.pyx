"""What `tol` asks of a self-tuning run. docs/algorithm.md has the formulas."""

cimport cython
from libc.math cimport fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LARGE
from zolk._kernels.scalar cimport largest_size, square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes

# A measured model that predicts this share of |F| has found a quadratic's zero.
cdef const double QUADRATIC_SHARE = 0.99
# A step is short if it changes each variable by at most this many tol: 4 digits by default.
cdef const double STEP_TOLERANCE = 100.0
# x has come far when it is this many times x0.
cdef const double FAR = 1e3
# x has run away when it is this many times x0, which is then long lost in its rounding.
cdef const double RUN_AWAY = 1e25
# F is unbounded when it has fallen by this many times its first value, well before overflow.
cdef const double UNBOUNDED_DECREASE = 1e120


cdef bint has_run_away(Py_ssize_t d, const double* x, const double* start) noexcept nogil:
    cdef double size = largest_size(d, x)
    return size > RUN_AWAY and (  # This first test saves a pass.
        size > min(RUN_AWAY * largest_size(d, start), LARGE))


cdef bint has_fallen_away(
    Py_ssize_t d, const double* x, const double* start, double value, double first_value
) noexcept nogil:
    """Whether F seems unbounded below."""
    return has_run_away(d, x, start) or first_value - value > (
        UNBOUNDED_DECREASE * max(1, fabs(first_value)))


@cython.final
cdef class Tolerance(Part):
    """Turns `tol` into the decrease of F that is too small to go on for."""

    def __init__(self, Probes probes, double tol):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = probes.prox
        self.lengths = probes.lengths
        self.tol = tol
        self.has_scatter = probes.residuals is not None and (
            probes.residuals.loss.count > self.prox.free_count)
        self.start = self.lengths.start

    cdef void begin(self, Iterate at) noexcept nogil:
        self.state.first_value = at.value + self.state.carried

    cdef bint is_unbounded(self, Iterate at) noexcept nogil:
        return has_fallen_away(self.d, at.x, self.start, at.value, self.state.first_value)

    cdef bint has_come_far(self, Iterate at) noexcept nogil:
        return largest_size(self.d, at.x) > FAR * max(1, largest_size(self.d, self.start))

    cdef bint is_drifting(self, Iterate last, Iterate at) noexcept nogil:
        """Whether x still grows, although F has all but vanished."""
        return fabs(at.value) <= self.threshold(self.decrease(at)) and (
            largest_size(self.d, at.x) > (1 + sqrt(self.tol)) * largest_size(self.d, last.x))

    cdef bint is_met(self, Iterate at, Prediction model, double scale, double noise) noexcept nogil:
        """Whether the predicted decrease is small, beside the scale and beside what is left.

        It can be tiny beside a huge first gap and still be most of F, or lie along a long, flat
        valley. So the step must also keep the leading digits of F, or of x if F heads for zero.
        """
        cdef double tol = self.tol
        cdef double cubed = tol * square(tol)
        cdef double predicted = model.decrease
        cdef bint sure = model.measured or model.shown
        if not self.optimality(predicted, scale) <= tol:
            return False
        if predicted <= noise:
            return True
        if max(predicted, fabs(at.value)) <= square(cubed) * scale:  # as at a high power's floor
            return self.is_short(at, model.point, model.offset, 1)
        if predicted <= self.digits(at):
            # Only a measured Hessian can tell a flat valley from a direction that f ignores.
            return not sure or self.is_short(at, model.point, model.offset, 0)
        if self.has_scatter:  # It may be far below F, and sets the errors that x must be within.
            return False
        # Newton's step takes all of a quadratic, and over half of any higher power.
        cdef double share = QUADRATIC_SHARE if sure else 0.5
        if predicted <= cubed * scale:
            share = 0.5 * sure
        return predicted >= share * fabs(at.value) and self.is_short(
            at, model.point, model.offset, 1)

    cdef bint is_short(
        self, Iterate at, const double* point, const double* offset, double unit
    ) noexcept nogil:
        """Whether the step is short beside x, or at an x near 0 beside its interval or the `unit`.
        """
        cdef Py_ssize_t i
        cdef double size
        for i in range(self.d):
            size = self.lengths.amend(
                i, at.x[i], max(fabs(at.x[i]), min(unit, self.lengths.of(i, at.x[i]))))
            if fabs(point[i] - at.x[i]) > STEP_TOLERANCE * self.tol * max(size, fabs(offset[i])):
                return False
        return True
