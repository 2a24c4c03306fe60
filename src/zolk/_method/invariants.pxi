# What must hold where the parts of a self-tuning method meet. Only the checked build asserts it.

from libc.math cimport INFINITY, fabs, isfinite

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport scatter
from zolk._newton.newton cimport CurvatureModel
from zolk._oracle.oracle cimport Probes
from zolk._prox.prox cimport Prox
from zolk._values cimport Estimate, Iterate


cdef bint is_feasible(Prox prox, Iterate at) except -1 nogil:
    cdef Py_ssize_t i
    for i in range(prox.d):
        if not prox.lower[i] <= at.x[i] <= prox.upper[i]:
            return False
    return isfinite(at.psi) != 0


cdef bint has_intervals(Probes probes, const Estimate* known) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(probes.free_count):
        if not 0 < fabs(known.interval[probes.free[j]]) < INFINITY:
            return False
    return known.noise > 0


cdef bint is_definite(CurvatureModel model) except -1 with gil:
    """Along a scattered direction, up to the rounding of its terms, and unless B overflows."""
    cdef Part call = Part(model.d)
    cdef double* p = call.scratch(model.d)
    cdef double* Bp = call.scratch(model.d)
    cdef Py_ssize_t i
    for i in range(model.d):
        if not model.diagonal[i] > 0:
            return False
        p[i] = (1 + scatter(i)) / model.diagonal[i] ** 0.5
    model.multiply(p, Bp)
    return not model.kernels.dot(model.stride, p, Bp) <= -tuning.CANCELLED * model.d
