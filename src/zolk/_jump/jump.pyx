"""A line search along the model's step.

A trial costs one evaluation and a gradient costs d, so the search is nearly exact.
"""

cimport cython
from libc.math cimport INFINITY, fabs, isfinite

from zolk._jump.memory cimport Memory
from zolk._jump.model cimport Model
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport clip, copy, square
from zolk._method.record cimport FAILED, MOVED, PENDING, Record
from zolk._oracle.probes cimport post
from zolk._survey.site cimport Site

cdef enum:
    MOST_TRIALS = 40
    MOST_REFINEMENTS = 4


cdef inline double chord(Trial a, Trial b) noexcept nogil:
    return (b.rise - a.rise) / (b.alpha - a.alpha)


@cython.final
cdef class Jump(Part):
    def __init__(self, Site site, Record record, Py_ssize_t memory):
        self.set_size(site.d)
        self.site, self.probes, self.record = site, site.probes, record
        self.model = Model(Memory(site, memory))
        self.point = self.saved("point", self.d)

    def parts(self):
        return {"model": self.model}

    cdef int begin(self, double noise, double share) except -1 nogil:
        """Search along the model's step, or take a `share` of it below 1 with no search."""
        cdef Py_ssize_t i
        cdef double ridge = 0, bend = self.model.state.bend
        for i in range(self.d):
            ridge += self.site.prox.l2[i] * square(self.model.point[i] - self.site.x[i])
        self.state.slope = min(self.model.state.value - 0.5 * (bend + ridge), -(bend + ridge))
        self.state.ridge, self.state.noise = ridge, noise
        self.state.left = self.state.best = Trial(0, 0)
        self.state.right = Trial(INFINITY, INFINITY)
        self.state.trials = self.state.refinements = 0
        copy(self.d, self.site.x, self.point)
        self.state.averaging = share < 1
        return self.ask(share)

    cdef int ask(self, double alpha) except -1 nogil:
        cdef Py_ssize_t i
        cdef double* trial = self.probes.base
        cdef const double* end = self.model.point
        cdef bint new = False, finite = True
        if alpha > 1:
            self.model.extend(alpha, trial)
        for i in range(self.d):
            if alpha <= 1:
                trial[i] = end[i] if alpha == 1 else clip(
                    self.site.x[i] + alpha * (end[i] - self.site.x[i]), self.site.prox.lower[i],
                    self.site.prox.upper[i])
            new |= trial[i] != self.point[i]
            finite &= isfinite(trial[i]) != 0
        if not (new and finite) or self.state.trials == MOST_TRIALS:
            return MOVED if self.state.best.alpha > 0 else FAILED
        self.state.alpha = alpha
        self.state.trials += 1
        post(self.probes, 0, True)
        return PENDING

    cdef int advance(self) except -1 nogil:
        cdef double f = self.probes.state.base_value, noise = self.state.noise
        cdef double value = f + self.site.prox.value(self.probes.base)
        cdef Trial trial = Trial(
            self.state.alpha, value - self.site.state.value if isfinite(value) else INFINITY)
        # The gradient can show a gain that is too small for two values of f to show.
        cdef bint blind = (
            self.state.best.alpha == 0 and trial.alpha >= 0.1 and trial.rise < 4 * noise
            and -self.state.slope * trial.alpha < 10 * noise)
        if self.state.averaging:
            self.state.f = f
            copy(self.d, self.probes.base, self.point)
            return MOVED if trial.rise < 8 * noise else FAILED
        if blind or trial.rise < self.state.best.rise:
            if trial.alpha > self.state.best.alpha:
                self.state.left = self.state.best
            else:
                self.state.right = self.state.best
            self.state.best, self.state.f = trial, f
            copy(self.d, self.probes.base, self.point)
            self.record.offer(self.point, value)
        elif trial.alpha > self.state.best.alpha:
            self.state.right = trial
        else:
            self.state.left = trial
        if blind and trial.rise > -20 * noise:
            return MOVED
        return self.refine() if self.state.best.alpha > 0 else self.back_off()

    cdef int back_off(self) except -1 nogil:
        cdef Trial last = self.state.right
        cdef double promise = -self.state.slope * last.alpha
        cdef double share = 0.5 * promise / (last.rise + promise)
        if not promise > self.state.noise:
            return FAILED
        if not isfinite(last.rise):
            share = 0.5 if self.state.trials <= 2 else 0.1
        return self.ask(last.alpha * clip(share, 1e-2 if self.state.trials > 1 else 0.1, 0.5))

    cdef int refine(self) except -1 nogil:
        """Go to the vertex of a parabola through the best trial, if that is worth a value."""
        cdef Trial left = self.state.left, best = self.state.best, right = self.state.right
        cdef double slope = chord(left, best), kappa, alpha
        if isfinite(right.rise) and isfinite(left.rise):
            kappa = (chord(best, right) - slope) / (right.alpha - left.alpha)
        elif left.alpha > 0:
            kappa = (slope - left.rise / left.alpha) / best.alpha
        else:
            kappa = (slope - self.state.slope) / best.alpha
        alpha = 0.5 * (left.alpha + best.alpha - slope / kappa) if kappa > 0 else INFINITY
        if alpha > 1 and kappa > 0 and self.state.trials == 1:
            # Past the model's point, constraints take back the part of the slope they caused.
            alpha = clip(0.5 * (self.model.state.bend + self.state.ridge) / kappa, 1, alpha)
        alpha = clip(
            alpha, left.alpha + 0.1 * (best.alpha - left.alpha),
            min(best.alpha * 10 * self.state.trials, 0.5 * (best.alpha + right.alpha)))
        self.state.refinements += alpha < 2 * best.alpha
        if (
            not fabs(alpha / best.alpha - 1) > max(0.07, 0.5 / (self.site.free_count + 1))
            or 0 < kappa * square(alpha - best.alpha) < 3 * self.state.noise
            or -best.rise <= 3 * self.state.noise
            or self.state.refinements > MOST_REFINEMENTS
            or self.record.has_run_away(self.point)
        ):
            return MOVED
        return self.ask(alpha)
