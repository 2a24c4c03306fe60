# Tests at two points whether the residuals are what a stop on the Gauss-Newton model assumes.
#
# Both lie on a line that gives each direction of the model a like share of f's rise. Smooth, exact
# residuals miss their linear model by the square of the distance. Noise, a kink, a jump or a wrong
# column spoils that law. And the miss shows whether J.T @ J stands for f's Hessian, as it does not
# on a saddle.

cimport cython
from libc.math cimport fabs, sqrt
from libc.string cimport memset

from zolk._kernels.differences cimport inward
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport scatter, square
from zolk._kernels.values cimport Iterate
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox, on_kink, outward

# Under a coupled psi a probe may be infeasible, so it moves only by this share.
cdef const double COUPLED_REACH = 1e-4
# The second probe is this many times nearer than the first, on the other side.
cdef const double NEAR_RATIO = 30.0
# The probe moves a variable by at most this share of its size.
cdef const double CHECKED_REACH = 1e-3
# Where f is too small to set the distance, the probe moves the residuals by this share of their
# terms, well clear of rounding.
cdef const double CHECKED_TERMS = 2e-7
# The share of their change by which the residuals may miss a parabola
cdef const double MODEL_MISS = 0.03
# The near probe magnifies J's error thirtyfold. Within this share, J has about five digits.
cdef const double EXACT_MISS = 3e-4
# The share of f's curvature that Gauss-Newton may leave out
cdef const double HIDDEN_BEND = 0.5


cdef struct ModelCheckState:
    double near   # the second point's place on the line, as a share of the first's
    double rise   # the first's step times B, times that step
    double ridge  # the part of that which psi adds
    bint exact    # whether J has proved good enough for a covariance
    bint idle     # whether two more points test redundant variables


@cython.final
cdef class ModelCheck(Part):
    """Compares the residuals with their linear model before a fit stops."""

    cdef public ModelCheckState state
    cdef Probes probes
    cdef Prox prox
    cdef Jacobian jacobian
    cdef GaussNewton model
    cdef Truncated truncated  # the same model, or None
    cdef ForwardDifferences estimator
    cdef double* mask
    cdef double* work
    cdef double* miss

    def __init__(self, ForwardDifferences estimator):
        self.set_size(estimator.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.estimator = estimator
        self.jacobian = estimator.jacobian
        self.model = estimator.model
        self.probes = estimator.probes
        self.prox = estimator.probes.prox
        self.truncated = self.model if isinstance(self.model, Truncated) else None
        self.mask = self.scratch(self.d)
        self.work = self.scratch(self.d)
        self.miss = self.scratch(self.jacobian.d)

    cdef bint is_sound(self) noexcept:
        return self.state.idle in (False, self.truncated is not None)

    cdef bint begin(self, Iterate at) noexcept nogil:
        """Return False if a variable has no effect, so that the model says nothing of it."""
        cdef Py_ssize_t i, j
        cdef double* u = self.probes.direction(0)
        for j in range(self.probes.free_count):
            if self.model.squares[self.probes.free[j]] == 0:
                return False
        cdef bint idle = self.truncated is not None and self.truncated.find()
        self.choose_direction(at, u, idle)
        self.choose_length(at, u)
        self.model.multiply(u, self.work)
        self.state = ModelCheckState(near=-1 / NEAR_RATIO, rise=0, ridge=0, exact=False, idle=idle)
        for i in range(self.d):
            self.state.ridge += self.prox.l2[i] * square(u[i])
            self.state.rise += u[i] * (self.work[i] + self.prox.l2[i] * u[i])
            # The other side would show a kink through x, but a bound may be in the way.
            if not self.probes.lower[i] <= at.x[i] + self.state.near * u[i] <= self.probes.upper[i]:
                self.state.near = fabs(self.state.near)
        self.probes.aim(0, 0, 1)
        self.probes.aim(1, 0, self.state.near)
        if idle:
            self.truncated.write_direction(self.estimator.scale, self.probes.direction(1))
            self.probes.aim(2, 1, 1)
            self.probes.aim(3, 1, -1)
        self.probes.ask_around(at, 2 + 2 * idle)
        self.probes.mark_rays(True)
        return True

    cdef void choose_direction(self, Iterate at, double* u, bint idle) noexcept nogil:
        """A variable that psi holds need not be told apart from the others."""
        cdef Py_ssize_t i
        for i in range(self.d):
            self.mask[i] = not on_kink(self.prox, i, at.x[i])
            u[i] = (0.5 + scatter(i)) * outward(self.prox, i, at.x[i]) * (self.model.squares[i] > 0)
            u[i] = u[i] if scatter(3 * i + 1) < 0.5 else -u[i]
            if idle and self.truncated.redundant[i]:
                self.mask[i] = 0
                u[i] = 0
        self.model.restrict(self.mask, self.prox.l2 if self.prox.weighted else NULL)
        self.model.whiten(u)

    cdef void choose_length(self, Iterate at, double* u) noexcept nogil:
        """Far enough to double f, or else to stand clear of rounding, but only a short way."""
        cdef Py_ssize_t i
        cdef double share = CHECKED_REACH if self.prox.separable else COUPLED_REACH
        cdef double length = max(
            sqrt(2 * at.f), CHECKED_TERMS * self.estimator.terms()) / sqrt(self.d)
        for i in range(self.d):
            length = min(length, share * self.estimator.scale[i] / fabs(u[i]))
        for i in range(self.d):
            u[i] = inward(
                at.x[i], length * u[i], self.probes.lower[i], self.probes.upper[i]) - at.x[i]

    cdef bint reaches(self, Iterate at, const double* point) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            if fabs(point[i] - at.x[i]) > CHECKED_REACH * self.estimator.scale[i]:
                return False
        return True

    cdef bint passes(self) noexcept nogil:
        """Take the values."""
        cdef Py_ssize_t m = self.jacobian.stride
        cdef Py_ssize_t age = 2 * self.state.idle
        cdef double rise = self.state.rise
        if self.state.idle and not self.truncated.is_idle(
            self.probes.direction(1), self.estimator.terms(), self.miss
        ):
            return False
        memset(self.miss, 0, m * sizeof(double))
        self.add_miss(age + 1, 1)
        cdef double bend = self.state.ridge + self.model.second_derivative(
            self.jacobian.r, self.jacobian.predicted, self.miss)
        self.add_miss(age, -1 / square(self.state.near))
        cdef double miss = self.model.square_of(self.jacobian.r, self.miss)
        self.state.exact = miss <= square(EXACT_MISS) * rise and not self.state.idle
        return miss <= square(MODEL_MISS) * rise and (
            max(bend - rise, (rise - bend) * self.d) <= HIDDEN_BEND * rise)

    cdef inline bint found_exact(self) noexcept nogil:
        return self.state.exact

    cdef void add_miss(self, Py_ssize_t age, double factor) noexcept nogil:
        """By how much the linear model has missed the evaluation of this age."""
        cdef Py_ssize_t k
        cdef const double* row = self.probes.residuals.outputs(age)
        Jacobian.predict(self.jacobian, self.probes.residuals.point(age))
        for k in range(self.jacobian.d):
            self.miss[k] += factor * (row[k] - self.jacobian.predicted[k])
