# The paper's own case in one loop: a C objective, one coordinate at a time, and a separable psi.
#
# Such an iteration takes less time than the calls between the driver, the oracle, the estimator
# and the stepper. This loop gives their bits, and leaves any unusual iteration to them.

from libc.math cimport isfinite
from libc.stdint cimport int64_t

from zolk._kernels.scalar cimport follow_z, inward, shrunk
from zolk._kernels.table cimport Iterates, Pass, Shrinkage
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._values cimport Estimate


cdef int repeat_along_one(
    Katyusha stepper, TwoPointEstimator estimator, Probes probes, FunctionOracle oracle,
    const Estimate* reference, int64_t most, double ceiling, int64_t* nit,
) except -1 nogil:
    cdef Iterates it = stepper.iterates()
    cdef Shrinkage prox = stepper.shrinkage
    cdef Py_ssize_t i = probes.index_of(0), n = stepper.stride
    cdef Pass update = stepper.kernels.katyusha(n, it.pull, &prox)
    cdef double f, moved, x, y, z, change
    cdef double d = stepper.prox.free_count, position = probes.position_of(0)
    for _ in range(most):
        x, y, z = it.x[i], it.y[i], it.z[i]
        oracle.call(it.x, &f)
        it.x[i] = position  # It stays for the pass, whose result for it is replaced anyway.
        moved = oracle.call_unchecked(it.x)
        change = correction(moved - f, position - x, reference.gradient[i], stepper.t[i] * d)
        if oracle.trap.sprung or not (
            f < ceiling and isfinite(change) and estimator.toss_tails(stepper.p)
        ):
            it.x[i] = x
            probes.store(f)
            oracle.trap.check(moved)
            probes.store(moved)
            break
        # The pass leaves out the correction, so that it need not wait for the values of f.
        update(n, &it, &prox)
        it.backward = not it.backward
        redo(&it, &prox, i, x, y, z, change)
        nit[0] += 1
        i = estimator.draw_one()
        position = inward(it.x[i], reference.interval[i], prox.lower[i], prox.upper[i])
        probes.ask_next(i, position)
    return 0


cdef inline void redo(
    const Iterates* it, const Shrinkage* prox, Py_ssize_t i, double x, double y, double z,
    double change,
) noexcept nogil:
    """Update variable i again from its old x, y and z, with this much added to its shift."""
    cdef double lower = prox.lower[i], upper = prox.upper[i]
    cdef double v = z + it.pull * (x - z) - (it.shift[i] + change)
    cdef double z_next = shrunk(v, prox.threshold[i], prox.factor[i], lower, upper)
    follow_z(z_next, it.theta, &x, &y, &z, lower, upper)
    it.x[i], it.y[i], it.z[i] = x, y, z
