# The quadratic program at a point of the model, in variables that are measured in their sizes.
#
# Its rows are the box, the kinks of L1 if there are any, the constraints, and psi's own rows.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.dense cimport inner, solve_lower
from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED, LARGE, MANY_ULPS
from zolk._kernels.scalar cimport clip, copy, square
from zolk._kernels.significance cimport CLEAR_SIGMAS
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Watch

# The shift that makes the Hessian definite starts at this share of its largest entry.
cdef const double LEAST_SHIFT = 1e-9
# A linear constraint within this share of its limit counts as active.
cdef const double NEAR_ROW = 1e-6
# If the least shift fails, the next is at least this share of the largest entry.
cdef const double FIRST_LARGE_SHIFT = 1e-4
# An active row is made this many times as stiff as the Hessian, to outweigh a negative part.
cdef const double ROW_STIFFNESS = 10.0
# A bound nearer than this share of a variable's size is active.
cdef const double ON_LIMIT = 1e-9
# A step goes this share of the way to a bound on which a function has failed.
cdef const double TO_BOUNDARY = 0.9
# A shift that fails grows by this factor.
cdef const double SHIFT_GROWTH = 4.0


@cython.final
cdef class QuadraticSubproblem(Part):
    """Fills in a `Program` from the models and psi, and reads its solution.

    A step s is from the models' centre, in the user's units.
    """

    cdef Probes probes
    cdef Quadratics model
    cdef Scaling scaling
    cdef Merit merit
    cdef Polyhedral psi
    cdef Program program
    cdef Py_ssize_t first    # the row of function i is first + i
    cdef double* forces      # each row's multiplier in the last program, with the user's units
    cdef double* least       # the box, for s
    cdef double* most
    cdef double* g
    cdef double* B
    cdef double* L
    cdef double* work

    def __init__(self, Probes probes, Merit merit, Polyhedral psi, Watch watch):
        self.set_size(probes.d)
        self.probes = probes
        self.merit = merit
        self.psi = psi
        self.scaling = merit.scaling
        self.model = merit.scaling.model
        cdef Py_ssize_t units = 2 * self.d if psi.kinked else self.d
        self.program = Program(self.d, units, merit.d - 1 + psi.m, watch)
        self.first = self.program.units - 1
        self.forces = self.saved("forces", self.program.size)
        self.least = self.scratch(self.d)
        self.most = self.scratch(self.d)
        self.g = self.scratch(self.d)
        self.work = self.scratch(self.d)
        self.B = self.scratch(self.d * self.stride)
        self.L = self.scratch(self.d * self.stride)

    def helpers(self):
        return [self.program]

    cdef void set_radius(self, double radius) noexcept nogil:
        cdef Py_ssize_t j
        cdef double reach, share
        for j in range(self.d):
            reach = radius * self.scaling.size[j]
            share = TO_BOUNDARY if self.scaling.fails_on_bound[j] else 1
            self.least[j] = max(share * (self.probes.lower[j] - self.model.x[j]), -reach)
            self.most[j] = min(share * (self.probes.upper[j] - self.model.x[j]), reach)

    cdef int solve(self, const double* s, const double* multipliers, double* out) except -1 nogil:
        """Write the step from s that the program gives, with this Lagrangian's Hessian."""
        cdef Py_ssize_t j
        self.set_rows(s)
        self.set_hessian(multipliers)
        self.program.solve(self.L, self.g, self.forces)
        for j in range(self.program.size):
            self.forces[j] = self.program.rows[j].multiplier
        for j in range(self.d):
            out[j] = self.program.p[j] * self.scaling.size[j]
        return 0

    cdef void write_multipliers(self, double* out) noexcept nogil:
        out[0] = 1
        copy(self.merit.d - 1, self.forces + self.first + 1, out + 1)

    # ---- The rows

    cdef void set_rows(self, const double* s) noexcept nogil:
        cdef Py_ssize_t i, j
        cdef double size, kink
        for j in range(self.d):
            size = self.scaling.size[j]
            self.program.set_row(
                j, (self.least[j] - s[j]) / size, (self.most[j] - s[j]) / size, INFINITY, 0)
            if self.psi.kinked:
                kink = (self.psi.kink[j] - self.model.x[j] - s[j]) / size
                self.program.set_row(self.d + j, kink, kink, self.psi.l1[j] * size, 0)
        for i in range(self.merit.d):
            self.set_function(i, s)
        for i in range(self.psi.m):
            self.set_linear(i, s)

    cdef void set_function(self, Py_ssize_t i, const double* s) noexcept nogil:
        """Linearise model i at s: f's gives the gradient, and a constraint's gives a row."""
        cdef Py_ssize_t j
        cdef double* out = self.program.normal(self.first + i) if i else self.g
        cdef double value = self.model.values[i] + self.model.change(i, s)
        for j in range(self.d):
            out[j] = self.model.gradient(i)[j] + self.model.w[j]
            if i == 0:
                out[j] += self.psi.l2[j] * (self.model.x[j] - self.psi.centre[j] + s[j])
            out[j] *= self.scaling.size[j]
        if i:
            self.program.set_row(
                self.first + i, self.merit.lower[i] - value, self.merit.upper[i] - value,
                self.merit.cap(i), CLEAR_SIGMAS * self.scaling.slope_error(i))

    cdef void set_linear(self, Py_ssize_t k, const double* s) noexcept nogil:
        """Set psi's row k. One that rounding has broken counts as met, so 0 is a feasible step."""
        cdef Py_ssize_t j
        cdef Py_ssize_t row = self.first + self.merit.d + k
        cdef double value = self.psi.product(k, self.model.x) + self.psi.product(k, s)
        if self.psi.cap[k] == INFINITY:
            value = clip(value, self.psi.lower[k], self.psi.upper[k])
        for j in range(self.d):
            self.program.normal(row)[j] = self.psi.row(k)[j] * self.scaling.size[j]
        self.program.set_row(
            row, self.psi.lower[k] - value, self.psi.upper[k] - value, self.psi.cap[k], 0)

    # ---- The Hessian

    cdef int set_hessian(self, const double* multipliers) except -1 nogil:
        """Factorise the Lagrangian's Hessian, shifted until it is positive definite.

        Only its part along the active rows has to be positive, so those rows are stiffened first.
        """
        cdef Py_ssize_t j, k
        cdef Py_ssize_t n = self.stride
        cdef double largest = 0
        self.model.write_hessian(multipliers, self.B)
        for j in range(self.d):
            self.B[j * n + j] += self.psi.l2[j]
            for k in range(self.d):
                self.B[j * n + k] *= self.scaling.size[j] * self.scaling.size[k]
                largest = max(largest, fabs(self.B[j * n + k]))
        cdef double shift = LEAST_SHIFT * (largest + self.merit.unit())
        if self.factorise(shift):
            return 0
        for j in range(self.program.size):
            if 0 < fabs(self.forces[j]) < self.program.rows[j].cap:
                self.stiffen(j, ROW_STIFFNESS * largest)
        while not self.factorise(shift):
            if not shift < LARGE:
                with gil:
                    raise ProxFailure("the model of the constraints has overflowed")
            shift = max(SHIFT_GROWTH * shift, FIRST_LARGE_SHIFT * largest)
        return 0

    cdef void stiffen(self, Py_ssize_t j, double stiffness) noexcept nogil:
        """Add the square of the row's miss, which changes nothing if it stays active."""
        cdef Py_ssize_t k
        cdef const Row* row = self.program.rows + j
        cdef const double* a = self.program.normal(j)
        cdef double limit = row.upper if self.forces[j] > 0 else row.lower
        cdef double factor = stiffness / square(row.norm) if row.norm else 0
        if j < self.program.units:
            self.B[j % self.d * (self.stride + 1)] += stiffness
            if fabs(limit) < ON_LIMIT:
                self.g[j % self.d] -= stiffness * limit
            return
        for k in range(self.d):
            self.kernels.axpy(self.stride, factor * a[k], a, self.B + k * self.stride)

    cdef bint factorise(self, double shift) except -1 nogil:
        """Cholesky's factor of B + shift * I, or False if that is not clearly positive."""
        cdef Py_ssize_t j
        cdef double* row
        cdef double pivot
        for j in range(self.d):
            row = self.L + j * self.stride
            copy(j, self.B + j * self.stride, row)
            solve_lower(self.kernels, j, self.stride, self.L, row)
            pivot = self.B[j * self.stride + j] + shift - inner(self.kernels, j, row, row)
            if not pivot > 0.5 * shift:
                return False
            row[j] = 1 / sqrt(pivot)
            self.program.watch.spend(j * j)
        return True

    # ---- After a program

    cdef bint correct(self, const double* values, double* s) noexcept nogil:
        """Bring the active constraints back from these values. Return False if psi forbids it."""
        cdef Py_ssize_t i, j, k
        cdef double value
        for k in range(self.program.count):
            j = self.program.active[k]
            i = j - self.first
            self.work[k] = 0
            if 0 < i < self.merit.d:
                self.work[k] = values[i] - (
                    self.merit.upper[i] if self.program.rows[j].side > 0 else self.merit.lower[i])
        for j in range(self.d):
            self.g[j] = 0
        self.program.cancel(self.work, self.g)
        for j in range(self.d):
            s[j] = clip(s[j] + self.g[j] * self.scaling.size[j], self.least[j], self.most[j])
        for k in range(self.psi.m):
            value = self.psi.product(k, self.model.x) + self.psi.product(k, s)
            if self.psi.cap[k] == INFINITY and self.psi.excess(k, value) > (
                CANCELLED * self.program.rows[self.first + self.merit.d + k].norm
            ):
                return False
        return True

    cdef int span_face(self, double weak) except -1 nogil:
        """Leave an orthonormal basis of the face at the centre in the program's last rows of Z.

        An inequality counts if it is on a limit, with a force of at least the `weak` share of F's.
        """
        cdef Py_ssize_t j
        cdef const Row* row
        cdef double near
        for j in range(self.d):
            self.work[j] = 0
        self.set_radius(INFINITY)
        self.set_rows(self.work)
        self.program.start(NULL)
        for j in range(self.program.size):
            row = self.program.rows + j
            near = MANY_ULPS * DBL_EPSILON + (NEAR_ROW if j >= self.program.units else 0)
            near = near * row.norm + row.error * self.scaling.interval()
            if min(fabs(row.lower), fabs(row.upper)) <= near and row.cap > 0 and (
                row.lower == row.upper
                or fabs(self.forces[j]) * row.norm >= weak * self.merit.unit()
            ):
                self.program.hold(j)
        return 0
