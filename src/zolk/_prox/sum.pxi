# The prox of a sum of terms: where its iteration starts, when it ends, and how good the result is.
#
# At the end the terms' results differ by at most a `miss`. So x is the exact prox of terms that are
# shifted by that much, and the duality gap is at most the miss times the sizes of the subgradients.

cimport cython
from libc.math cimport INFINITY, fabs

from zolk._kernels.part cimport new_array
from zolk._kernels.rounding cimport CANCELLED, CANCELLED_SUM, LARGE
from zolk._kernels.scalar cimport copy, largest_size

# The aim of the sweeps is first reviewed after so many, and then whenever they have doubled.
cdef const int FIRST_REVIEW = 4
# If so many sweeps have not halved the miss, the terms' own errors may be all that is left.
cdef const int IDLE_SWEEPS = 8
# Those errors are measured roughly, and so explain this multiple of themselves.
cdef const double EXPLAINED_MISS = 4.0
# Otherwise it gives up after so many such sweeps, if they are also half of all.
cdef const int HOPELESS_SWEEPS = 500
cdef const int MOST_SWEEPS = 50000
# A product with the Jacobian only shapes a step, so it gets this accuracy and so many sweeps.
cdef const double LINEAR_ACCURACY = 1e-7
cdef const int MOST_LINEAR_SWEEPS = 200
# An entry within this multiple of the sweeps' rounding of zero or of a bound is put there.
cdef const double SNAP_ROUNDINGS = 10.0


@cython.final
cdef class Sum(Inexact):
    """`terms` are proxes whose psi add up to the penalty. The last one has the bounds."""

    cdef Splitting splitting
    cdef Splitting linear
    cdef double* pull       # v - x in the last call, for a warm start
    cdef double* last_step  # and its step, as one number
    cdef double miss

    def __init__(self, penalty, list terms, Watch watch):
        Inexact.__init__(self, penalty)
        cdef Acceleration acceleration = Acceleration(len(terms) * self.stride)
        self.splitting = Splitting(terms, acceleration, watch, False)
        self.linear = Splitting(terms, acceleration, watch, True)
        self.l1 = (<Prox?>terms[len(terms) - 1]).l1
        self.modulus = sum([term.modulus for term in terms])
        self.pull = self.saved("pull", self.d)
        self.last_step = self.saved("last_step", 1)

    def parts(self):
        terms = {f"term{k}.": term for k, term in enumerate(self.splitting.owners)}
        return {"splitting": self.splitting} | terms

    def helpers(self):
        return [self.linear, self.linear.acceleration]

    cdef int apply(self, const double* v, const double* t, double* out) except -1 nogil:
        cdef Py_ssize_t i
        if not largest_size(self.d, v) < LARGE:  # A run that has blown up gets no further.
            return Prox.apply(self, v, t, out)
        self.step = t[0]
        copy(self.d, v, self.v)
        self.start()
        self.solve(out)
        self.splitting.keep_image_as_start()
        self.last_step[0] = self.step
        for i in range(self.d):
            self.point[i] = out[i]
            self.pull[i] = v[i] - out[i]
        return 0

    cdef void start(self) noexcept nogil:
        """Keep the last subgradients if they explain more of v than none would."""
        cdef Py_ssize_t i
        cdef double warm = 0
        cdef double cold = 0
        cdef double factor = self.step / self.last_step[0]
        cdef const double* x = self.splitting.z + self.splitting.pulls()
        for i in range(self.d):
            cold += fabs(self.v[i] - x[i])
            warm += fabs(self.v[i] - x[i] - factor * self.pull[i])
        if warm < cold:
            self.splitting.scale_pulls(factor)
            self.splitting.raise_share(self.v)
        else:
            self.splitting.clear(1)
        self.splitting.begin(self.step)

    cdef int solve(self, double* x) except -1 nogil:
        cdef Py_ssize_t sweeps
        cdef Py_ssize_t review = FIRST_REVIEW
        cdef Py_ssize_t idle = 0
        cdef double size
        cdef double best = INFINITY
        cdef double explained = 0
        for sweeps in range(1, MOST_SWEEPS + 1):
            self.miss = self.splitting.sweep(self.v, x)
            size = self.splitting.size(x)
            idle = 0 if self.miss < 0.5 * best else idle + 1
            best = best if idle else self.miss
            if idle == IDLE_SWEEPS:
                explained = max(CANCELLED * size, EXPLAINED_MISS * self.error_of_terms())
                explained += CANCELLED_SUM * self.splitting.share[0] * largest_size(self.d, self.v)
            if self.miss <= max(CANCELLED_SUM * size, explained if idle >= IDLE_SWEEPS else 0):
                if self.finish(x, size) or self.miss > CANCELLED * size:
                    return 0
                review = sweeps  # A far v has left too much rounding for the constraints.
            if sweeps == MOST_SWEEPS or idle > max(HOPELESS_SWEEPS, sweeps // 2):
                break
            if sweeps == review and self.splitting.fit_share(self.v, x, self.miss):
                self.splitting.begin(self.step)
                best = INFINITY
            else:
                self.splitting.advance()
            review = review if sweeps < review else 2 * sweeps
        if self.finish(x, size):
            return 0
        with gil:
            raise ProxFailure("the prox of the sum of terms found no point that meets them all")

    cdef bint finish(self, double* x, double size) except -1 nogil:
        """Put the entries that rest on a kink exactly there. Return whether x is feasible."""
        cdef Py_ssize_t i, k
        cdef double near = SNAP_ROUNDINGS * CANCELLED_SUM * size
        copy(self.d, x, self.point)
        for i in range(self.d):
            self.slope[i] = 1
            for k in range(self.splitting.count):
                if (<Prox>self.splitting.terms[k]).slope[i] == 0:
                    self.slope[i] = 0
            x[i] = self.snapped(i, x[i], near)
        if self.value(x) == INFINITY:
            copy(self.d, self.point, x)
            if self.value(x) == INFINITY:
                return False
        copy(self.d, x, self.splitting.image + self.splitting.pulls())
        copy(self.d, x, self.splitting.z + self.splitting.pulls())
        return True

    cdef inline double snapped(self, Py_ssize_t i, double x, double near) noexcept nogil:
        if x - self.lower[i] <= near:
            return self.lower[i]
        if self.upper[i] - x <= near:
            return self.upper[i]
        return 0 if fabs(x) <= near else x

    cdef int differentiate(self, const double* dv, double* dx) except -1 nogil:
        cdef Py_ssize_t i
        cdef double share = self.splitting.share[0]
        cdef double enough = LINEAR_ACCURACY * share * largest_size(self.d, dv)
        self.linear.clear(share)
        self.linear.begin(self.step)
        for _ in range(MOST_LINEAR_SWEEPS):
            if not self.linear.sweep(dv, dx) > enough:
                break
            self.linear.advance()
        for i in range(self.d):
            dx[i] *= self.slope[i]
        return 0

    cdef double error_of_terms(self) except -1 nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.splitting.count):
            total += (<Prox>self.splitting.terms[k]).find_error()
        return total

    cdef double find_error(self) except -1 nogil:
        return (self.miss + self.error_of_terms()) / self.splitting.share[0]

    cdef double value(self, const double* x) except? -1 nogil:
        cdef Py_ssize_t k
        cdef double total = 0
        for k in range(self.splitting.count):
            total += (<Prox>self.splitting.terms[k]).value(x)
        return total

    cdef double jitter(self, const double* x, double psi) except -1 nogil:
        """That of the terms, and the duality gap of the last call."""
        cdef Py_ssize_t i, k
        cdef double total = 0
        for i in range(self.splitting.pulls()):
            total += fabs(self.splitting.z[i])
        if total > 0:
            total *= self.miss / (self.splitting.share[0] * self.last_step[0])
        for k in range(self.splitting.count):
            total += (<Prox>self.splitting.terms[k]).jitter(
                x, (<Prox>self.splitting.terms[k]).value(x))
        return total

    def last_subgradient(self):
        """Return that of the last term, at the result of the last call."""
        pull = new_array(self.splitting.z + self.splitting.pulls() - self.stride, self.d)
        return pull / (self.splitting.share[0] * self.step)
