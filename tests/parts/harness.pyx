# cython: language_level=3, cdivision=True
"""Lets the tests drive single compiled parts, through nothing but their published interfaces."""

from zolk._gradient.gradient cimport GradientEstimator
from zolk._kernels.part cimport Part, new_array
from zolk._newton.newton cimport HessianModel, Subproblem
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport NOISE_CHECKED, CurvaturePair, Estimate, Iterate, SecantPairs


cdef class Diagonal(HessianModel):
    """A second Hessian model: the metric, scaled to the curvature along the last step."""

    cdef double sigma
    cdef double* B
    cdef readonly int pairs_seen

    def __init__(self, Py_ssize_t d, Py_ssize_t memory, Py_ssize_t capacity, band=None):
        self.set_size(d)
        self.B, self.sigma = self.saved("B", d), 1

    cdef SecantPairs update(self, const CurvaturePair* pair, const double* metric) noexcept nogil:
        cdef Py_ssize_t i
        cdef double sy
        if pair != NULL:
            self.pairs_seen += 1
            sy = self.kernels.dot(self.stride, pair.s, pair.y)
            if sy > 0:
                self.sigma = sy / self.kernels.weighted_dot(self.stride, pair.s, pair.s, metric)
        for i in range(self.d):
            self.B[i] = self.sigma * metric[i]
        return SecantPairs(NULL, NULL, 0)

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            out[i] = self.B[i] * p[i]

    cdef void reset(self) noexcept nogil:
        self.sigma = 1

    cdef const double* diagonal(self) noexcept nogil:
        return self.B


cdef double* pointer(Part memory, array) except NULL:
    return <double*>memory.constant(array)


def update(HessianModel model, metric, s=None, y=None, double error=0):
    """Teach the model a pair whose slopes have this standard error. Return its pair count."""
    cdef Part memory = Part(model.d)
    cdef double* D = pointer(memory, metric)
    if s is None:
        return model.update(NULL, D).count
    cdef double* errors = pointer(memory, 0 * s + error)
    cdef CurvaturePair pair = CurvaturePair(
        pointer(memory, s), pointer(memory, y), errors, errors, D, 0, False, True)
    return model.update(&pair, D).count


def multiply(HessianModel model, p):
    cdef Part memory = Part(model.d)
    cdef double* out = memory.scratch(model.d)
    model.multiply(pointer(memory, p), out)
    return new_array(out, model.d)


def reset(HessianModel model):
    model.reset()


def diagonal(HessianModel model):
    return new_array(model.diagonal(), model.d)


def solve_subproblem(Prox prox, HessianModel model, metric, x, gradient):
    cdef Part memory = Part(model.d)
    cdef SecantPairs pairs = model.update(NULL, pointer(memory, metric))
    cdef Subproblem subproblem = Subproblem(prox, model, pairs.count)
    cdef double psi = prox.value(pointer(memory, x))
    cdef Iterate at = Iterate(pointer(memory, x), 0, psi, psi, 0)
    subproblem.solve(at, pointer(memory, gradient), pairs, float("inf"))
    return new_array(subproblem.solution().point, model.d)


def estimate(GradientEstimator estimator, Probes probes, f, x):
    """Measure f's derivatives and noise at x, with the noise checked there."""
    cdef Part memory = Part(probes.d)
    cdef double value = f(x)
    cdef Iterate at = Iterate(pointer(memory, x), value, 0, value, 0)
    estimator.start(at)
    answer(estimator, probes, f, at)
    estimator.improve(at, NOISE_CHECKED)
    answer(estimator, probes, f, at)
    cdef Estimate known = estimator.estimate(at)
    return {
        "gradient": new_array(known.gradient, probes.d), "error": new_array(known.error, probes.d),
        "curvature": new_array(known.curvature, probes.d), "noise": known.noise,
        "noisy": known.noisy,
    }


cdef answer(GradientEstimator estimator, Probes probes, f, Iterate at):
    while True:
        probes.fill([f(point) for point in probes.rows(probes.waiting())])
        if estimator.advance(at):
            return
