# The paper's own case in one loop: a C objective, one coordinate at a time, and a separable psi.
#
# Such an iteration takes less time than the calls between the driver, the oracle, the estimator
# and the stepper. This loop gives their bits, and leaves any unusual iteration to them.

from libc.math cimport isfinite
from libc.stdint cimport int64_t

from zolk._kernels.scalar cimport follow_z, inward, shrunk
from zolk._kernels.table cimport Iterates, Shrinkage
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._values cimport Estimate


cdef int repeat_along_one(
    Katyusha stepper, TwoPointEstimator estimator, Probes probes, FunctionOracle oracle,
    const Estimate* reference, int64_t most, double ceiling, int64_t* nit,
) except -1 nogil:
    cdef Iterates it = stepper.iterates()
    cdef const Shrinkage* prox = &stepper.shrinkage
    cdef Py_ssize_t i = probes.index_of(0)
    cdef double f, moved, x, z, slope
    cdef double d = stepper.prox.free_count, position = probes.position_of(0)
    for _ in range(most):
        x, z = it.x[i], it.z[i]
        oracle.call(it.x, &f)
        probes.store(f)
        oracle.call_moved(it.x, i, position, &moved)
        probes.store(moved)
        slope = (moved - f) / (position - x)
        if not (f < ceiling and isfinite(slope) and estimator.toss_tails(stepper.p)):
            break
        # The pass leaves out the correction, so that it need not wait for the values of f.
        stepper.kernels.katyusha(stepper.stride, &it, prox)
        it.backward = not it.backward
        redo(&it, prox, i, x, z, stepper.t[i] * d * (slope - reference.gradient[i]))
        nit[0] += 1
        i = estimator.draw_one()
        position = inward(it.x[i], reference.interval[i], prox.lower[i], prox.upper[i])
        probes.aim(0, i, position)
        probes.ask(1)
        probes.mark_iteration()
    return 0


cdef inline void redo(
    const Iterates* it, const Shrinkage* prox, Py_ssize_t i, double x, double z, double correction
) noexcept nogil:
    """Update variable i again from its old x and z, with this much added to its shift."""
    cdef double lower = prox.lower[i], upper = prox.upper[i]
    cdef double v = z + it.pull * (x - z) - (it.shift[i] + correction)
    cdef double z_next = shrunk(v, prox.threshold[i], prox.factor[i], lower, upper)
    follow_z(z_next, it.theta, &x, it.y + i, &z, it.w[i], lower, upper)
    it.x[i], it.z[i] = x, z
