# How far an iterate is from stationary, in units of F, and how well that is known.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport copysign, fabs

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED_SUM, MANY_ULPS
from zolk._kernels.scalar cimport copy, scatter, square
from zolk._kernels.significance cimport LIKELY_SIGMAS, SURE_SIGMAS
from zolk._kernels.values cimport Estimate, Iterate, Stationarity
from zolk._prox.prox cimport Prox, on_kink


cdef struct MeasureState:
    # As in `Stationarity`
    double residual
    double predicted
    double uncertainty
    double noise
    double jitter
    Py_ssize_t loose


@cython.final
cdef class StationarityMeasure(Part):
    """Takes a proximal gradient step, and measures its length in the metric.

    The step is zero exactly at a stationary point. `Stationarity` describes the results.
    """

    cdef public MeasureState state
    cdef Prox prox
    cdef double* point
    cdef double* slope
    cdef double* shares  # each variable's part of the residual
    cdef double* t
    cdef double* v
    cdef double* weak_point  # where the step would end if every slope were a little weaker

    def __init__(self, Prox prox):
        self.set_size(prox.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.prox = prox
        self.point = self.saved("point", self.d)
        self.shares = self.scratch(self.d)
        self.t = self.scratch(self.d)
        self.v = self.scratch(self.d)
        self.weak_point = self.scratch(self.d)
        self.slope = self.scratch(self.d)

    cdef inline Stationarity result(self) noexcept nogil:
        return Stationarity(
            self.point, self.slope, self.state.residual, self.state.predicted,
            self.state.uncertainty, self.state.noise, self.state.jitter, self.state.loose)

    cdef int assess(self, Iterate at, const Estimate* known, const double* metric) except -1 nogil:
        cdef Py_ssize_t i
        cdef Py_ssize_t loose = 0
        cdef const double* x = at.x
        cdef const double* g = known.gradient
        cdef double move, stiffness, weight, jitter, blur
        cdef double residual = 0
        cdef double uncertainty = 0
        cdef double decrease = 0
        cdef double terms = 0
        cdef double slopes = 0
        self.take_steps(at, known, metric)
        cdef double error = self.prox.measure_error(x)
        for i in range(self.d):
            move = self.point[i] - x[i]
            stiffness = metric[i] + self.prox.l2[i]
            weight = 1 / self.t[i] + self.prox.l2[i]
            self.slope[i] = -weight * move
            # One step for all variables understates what the flat ones have to gain.
            if self.prox.scalar_step and self.prox.slope[i] > 0:
                weight *= max(1, weight / stiffness)
            self.shares[i] = 0.5 * weight * square(move)
            residual += self.shares[i]
            decrease -= move * (g[i] + 0.5 * move / self.t[i])
            if move != 0 or self.weak_point[i] != x[i] or not on_kink(self.prox, i, x[i]):
                blur = self.rounding(i, x[i]) + (error if self.prox.slope[i] > 0 else 0)
                uncertainty += 0.5 * (square(known.error[i]) / stiffness + weight * square(blur))
                if known.noisy and known.error[i] == 0 and known.offset[i] != 0:
                    uncertainty += known.noise / SURE_SIGMAS  # The noise may hide its effect.
                terms += fabs(g[i] * x[i])
                if known.error[i] > 0:
                    loose += 1
                if error and self.prox.slope[i] > 0:
                    slopes += fabs(g[i])
        jitter = self.prox.jitter(x, at.psi) + error * slopes
        decrease += at.psi - self.prox.value(self.point) - MANY_ULPS * (
            jitter + DBL_EPSILON * terms)
        if self.prox.rows is not None:  # x meets its rows only to rounding, and F shows that.
            jitter += DBL_EPSILON * terms
            if not known.noisy and self.is_at(self.point, x) and self.is_at(self.weak_point, x):
                copy(self.d, x, self.point)  # They hold x at a vertex, however the slopes err.
                residual = 0
                decrease = 0
                uncertainty = 0
        self.state = MeasureState(
            residual, max(residual, decrease), uncertainty, known.noise + jitter, jitter, loose)
        return 0

    cdef bint is_at(self, const double* point, const double* x) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            if not fabs(point[i] - x[i]) <= CANCELLED_SUM * fabs(x[i]):
                return False
        return True

    cdef int take_steps(
        self, Iterate at, const Estimate* known, const double* metric
    ) except -1 nogil:
        """Write the step's end to `point`, and to `weak_point` that for slopes less their errors.
        """
        cdef Py_ssize_t i
        cdef const double* g = known.gradient
        cdef double error
        self.prox.steps_for(metric, self.t)
        for i in range(self.d):
            error = LIKELY_SIGMAS * known.error[i]
            if self.prox.rows is not None:  # Probes cross them, so a slope's two sides may differ.
                error = (1 + scatter(i)) * (error + fabs(known.curvature[i] * known.offset[i]))
            self.v[i] = at.x[i] - self.t[i] * (g[i] - copysign(error, g[i]))
        self.prox.apply(self.v, self.t, self.weak_point)
        for i in range(self.d):
            self.v[i] = at.x[i] - self.t[i] * g[i]
        return self.prox.apply(self.v, self.t, self.point)

    cdef inline double rounding(self, Py_ssize_t i, double x) noexcept nogil:
        """The rounding in variable i of the step."""
        cdef double size = fabs(x)
        if self.prox.slope[i] > 0:
            size += fabs(self.v[i]) / (1 + self.t[i] * self.prox.l2[i])
        return DBL_EPSILON * size
