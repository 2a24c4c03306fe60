# cython: language_level=3, cdivision=True
"""Lets the tests drive single compiled parts, through nothing but their published interfaces."""

from libc.math cimport INFINITY

from zolk._kernels.box_l2 cimport prox_separable
from zolk._kernels.differences cimport correction, inward
from zolk._kernels.elementary cimport logarithm, turn
from zolk._kernels.katyusha cimport coupling, momentum_step, prox_argument
from zolk._kernels.part cimport Part, new_array
from zolk._kernels.sampling cimport Stream, draw_from
from zolk._kernels.values cimport (
    FORWARD, NOISE_CHECKED, CurvaturePair, Estimate, Iterate, plain_demand)
from zolk._models.models cimport CurvatureModel, GradientEstimator, Subproblem
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox


cdef class Diagonal(CurvatureModel):
    """A second curvature model: the metric, scaled to the curvature along the last step."""

    cdef double* sigma
    cdef double sign
    cdef readonly int pairs_seen

    def __init__(self, CurvatureModel first, memory, capacity, double sign=1):
        CurvatureModel.__init__(self, first.d)
        self.sigma, self.sign = self.saved("sigma", 1), sign
        self.reset()

    cdef void learn(self, const CurvaturePair* pair) noexcept nogil:
        cdef double sy = self.kernels.dot(self.stride, pair.s, pair.y)
        cdef double sBs = self.kernels.weighted_dot(self.stride, pair.s, pair.s, self.diagonal)
        self.pairs_seen += 1
        if sy > 0 and not pair.measured:
            self.sigma[0] *= sy / sBs

    cdef void build(self, const double* metric) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.diagonal[i] = self.sign * self.sigma[0] * metric[i]

    cdef void reset(self) noexcept nogil:
        self.sigma[0] = 1


cdef double* pointer(Part memory, array) except NULL:
    return <double*>memory.constant(array)


def update(CurvatureModel model, metric, s=None, y=None, double error=0):
    """Teach the model a pair whose slopes have this standard error. Return its pair count."""
    cdef Part memory = Part(model.d)
    cdef double* errors = pointer(memory, 0 * metric + error)
    cdef CurvaturePair pair
    if s is not None:
        pair = CurvaturePair(
            pointer(memory, s), pointer(memory, y), errors, errors, 0, 0, False, True)
        model.learn(&pair)
    model.build(pointer(memory, metric))
    return model.rows() - 1


def multiply(CurvatureModel model, p):
    cdef Part memory = Part(model.d)
    cdef double* out = memory.scratch(model.d)
    model.multiply(pointer(memory, p), out)
    return new_array(out, model.d)


def reset(CurvatureModel model):
    model.reset()


def diagonal(CurvatureModel model):
    return new_array(model.diagonal, model.d)


def solve_subproblem(Prox prox, CurvatureModel model, metric, x, gradient):
    cdef Part memory = Part(model.d)
    cdef Subproblem subproblem = Subproblem(prox, model)
    model.build(pointer(memory, metric))
    cdef double psi = prox.value(pointer(memory, x))
    cdef Iterate at = Iterate(pointer(memory, x), 0, psi, psi, 0)
    subproblem.solve(at, pointer(memory, gradient), float("inf"))
    return new_array(subproblem.solution().point, model.d)


def estimate(GradientEstimator estimator, Probes probes, f, x):
    """Measure f's derivatives and noise at x, with the noise checked there."""
    cdef Part memory = Part(probes.d)
    cdef double value = f(x)
    cdef Iterate at = Iterate(pointer(memory, x), value, 0, value, 0)
    estimator.start(at, plain_demand(FORWARD))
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
        probes.fill([f(point) for point in probes.points(probes.waiting())])
        if estimator.advance(at):
            return


cdef api double raising(int n, const double* x, void* data) nogil:
    if x[0] > 0.9:
        with gil:
            raise LookupError("too far")
    return (x[0] - 1) ** 2


cdef api void raising_residuals(int n, const double* x, int m, double* out, void* data) nogil:
    out[0] = x[0] - 1
    if x[0] > 0.9:
        with gil:
            raise LookupError("too far")


cdef api double calling_numpy(int n, const double* x, void* data):
    import numpy
    return numpy.cosh(numpy.array([x[i] - i for i in range(n)])).sum()


# ---- The four kernels of _core.pyx, one call each

def sample(seed, Py_ssize_t size, Py_ssize_t count):
    """Draw so many of range(size), without replacement."""
    cdef Stream stream
    cdef Part memory = Part(size)
    cdef Py_ssize_t* pool = memory.scratch_indices(size)
    for i in range(size):
        pool[i] = i
    stream = Stream(seed[0], seed[1], seed[2], seed[3])
    return [draw_from(&stream, pool, size, taken) for taken in range(count)]


def log(v):
    return logarithm(v)


def cosine_and_sine(u):
    cdef double cosine, sine
    turn(u, &cosine, &sine)
    return cosine, sine


def probe(x, h, lower, upper):
    return inward(x, h, lower, upper)


def corrected(rise, h, expected, gain):
    return correction(rise, h, expected, gain)


def katyusha_update(double w, double y, double z, theta, pull, shift):
    """Return x, and then x, y and z of the next iteration, with no psi."""
    cdef double first = coupling(z, w, y, theta)
    cdef double x = first
    momentum_step(prox_argument(x, z, pull, shift), theta, &x, &y, &z, -INFINITY, INFINITY)
    return first, x, y, z


def shrunk(v, threshold, factor, lower, upper):
    return prox_separable(v, threshold, factor, lower, upper)
