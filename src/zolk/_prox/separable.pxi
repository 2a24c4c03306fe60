# The separable part of psi: a box, L1 and squared L2. Coupled terms extend it.

from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, fabs

from zolk._kernels.part cimport Part, new_array, read_array
from zolk._kernels.rounding cimport FEW_ULPS, LARGE, TINY


cdef bint is_constant(Py_ssize_t n, const double* v) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(1, n):
        if v[i] != v[0]:
            return False
    return True


cdef inline bint has_room(double lower, double upper) noexcept nogil:
    """Whether the bounds leave a variable free. A few roundings cannot hold three probes."""
    cdef double size = min(fabs(lower), fabs(upper), LARGE)
    return upper - lower > 2 * FEW_ULPS * DBL_EPSILON * size + TINY


cdef class Prox(Part):
    """The prox of psi(x) = sum(l1 * |x| + l2 * x**2 / 2) on the box [lower, upper].

    It is also the interface of every prox: `apply`, its derivative `tangent`, and `value`.
    """

    def __init__(self, penalty):
        self.set_size(penalty.lower.size)
        cdef Py_ssize_t i
        cdef Py_ssize_t d = self.d
        self.lower = <double*>self.constant(penalty.lower)
        self.upper = <double*>self.constant(penalty.upper)
        self.l1 = <double*>self.constant(penalty.l1)
        self.l2 = <double*>self.constant(penalty.l2)
        self.slope = self.scratch(d)
        self.separable = not penalty.terms
        self.spare = NULL if self.separable else self.scratch(d)
        self.uniform_weights = is_constant(d, self.l1) and is_constant(d, self.l2)
        self.uniform_bounds = is_constant(d, self.lower) and is_constant(d, self.upper)
        self.modulus = INFINITY
        self.free = self.scratch_indices(d)
        for i in range(d):
            # Every point is clipped to the box, so this keeps overflows away from f.
            self.lower[i] = max(self.lower[i], -DBL_MAX)
            self.upper[i] = min(self.upper[i], DBL_MAX)
            if has_room(self.lower[i], self.upper[i]):
                self.free[self.free_count] = i
                self.free_count += 1
            self.modulus = min(self.modulus, self.l2[i])
            self.kinked |= self.l1[i] > 0
            self.weighted |= self.l1[i] > 0 or self.l2[i] > 0

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        """out = argmin psi(x) + sum((x - v)**2 / (2*t)). `out` must not be `v`."""
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = shrink(self, i, v[i], t[i], 0, 0)
        return 0

    def pin(self):
        """Hear that the constraints leave only a single point."""
        self.free_count = 0

    cdef void set_limits(self, const double* low, const double* high) noexcept nogil:
        """Replace those of the rows and then of the variables. Only a `Polyhedron` can."""

    cdef int tangent(self, const double* move, double* dv, double* dx) except -1 nogil:
        """Follow `move` as closely as the face found by the last `apply` allows.

        To first order, changing that call's input by `dv` changes its output by `dx`.
        The map from `move` to `dx` is linear, and symmetric under the weights 1/(slope*t).
        """
        cdef Py_ssize_t i
        for i in range(self.d):
            dx[i] = move[i] if self.slope[i] > 0 else 0
        self.lift(dx, dv)
        return 0

    cdef int differentiate(self, const double* dv, double* dx) except -1 nogil:
        """dx = the Jacobian of the last `apply`, times dv."""
        cdef Py_ssize_t i
        for i in range(self.d):
            dx[i] = self.slope[i] * dv[i]
        return 0 if self.separable else self.tangent(dx, self.spare, dx)

    cdef void lift(self, const double* move, double* dv) noexcept nogil:
        """Write the change of the input that moves the separable part's output by `move`."""
        cdef Py_ssize_t i
        for i in range(self.d):
            dv[i] = move[i] / self.slope[i] if self.slope[i] > 0 else 0

    cdef void steps_for(self, const double* metric, double* out) noexcept nogil:
        """out = 1 / metric, or 1 / its mean if this prox takes only one step for all."""
        cdef double mean = 0
        cdef Py_ssize_t i
        if self.scalar_step:
            for i in range(self.free_count):
                mean += metric[self.free[i]] / self.free_count
        for i in range(self.d):
            out[i] = 1 / (mean or 1) if self.scalar_step else 1 / metric[i]

    cdef double value(self, const double* x) except? -1 nogil:
        """Return psi at a point within the bounds. It is inf where a coupled constraint fails."""
        cdef double total = 0
        cdef Py_ssize_t i
        if not (self.separable or self.is_feasible(x)):
            return INFINITY
        if self.weighted:
            for i in range(self.d):
                total += self.l1[i] * fabs(x[i]) + 0.5 * self.l2[i] * x[i] * x[i]
        return total

    cdef double jitter(self, const double* x, double psi) except -1 nogil:
        """Return the rounding error in `psi`, which is the value at x."""
        return DBL_EPSILON * fabs(psi)

    cdef double find_error(self) except -1 nogil:
        """How far an entry of the last `apply`'s result may be from the true prox."""
        return 0

    cdef double measure_error(self, const double* x) except -1 nogil:
        """The part of that which counts as noise, for a step from x. It raises if it is too large.
        """
        return 0

    @property
    def error(self):
        """What `measure_error` last found."""
        return 0.0

    cdef bint is_feasible(self, const double* x) noexcept nogil:
        """Whether x meets the coupled constraint, up to FEASIBILITY of the size of its terms."""
        return True

    def prox(self, v, step):
        """Return the prox of a flat float64 array. `step` is one, of the same size."""
        cdef Part call = Part(self.d)
        cdef double* out = call.scratch(self.d)
        self.apply(<double*>call.constant(v), <double*>call.constant(step), out)
        return new_array(out, self.d)

    def psi(self, array):
        """Return psi at a flat float64 array: inf where it is infeasible beyond rounding."""
        cdef Part call = Part(self.d)
        cdef double* x = call.scratch(self.d)
        read_array(array, x)
        return self.value(x) if is_in_box(self, x) else INFINITY
