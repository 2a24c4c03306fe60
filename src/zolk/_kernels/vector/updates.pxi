# The updates of Algorithm 1 and of its baselines under a separable psi, each in one pass.

from zolk._kernels.box_l2 cimport prox_box_l2, prox_separable
from zolk._kernels.katyusha cimport coupling, momentum_step, prox_argument
from zolk._kernels.scalar cimport clip
from zolk._kernels.simd cimport In, Out, whole
from zolk._kernels.table cimport Iterates, Pass, Shrinkage

cdef enum:
    # Uniform weights and bounds are read from their first block only, which stays in cache.
    BLOCK = 128
    CACHED = 512  # variables. With more, a pass does not stay in the first cache.


cdef inline void descend_block(
    Py_ssize_t n, Out x, In shift, In threshold, In factor, In lower, In upper
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        x[i] = prox_separable(x[i] - shift[i], threshold[i], factor[i], lower[i], upper[i])


cdef void descend(
    Py_ssize_t n, double* x, const double* shift, const Shrinkage* prox
) noexcept nogil:
    # x = prox(x - shift)
    cdef Py_ssize_t weights, bounds
    cdef Py_ssize_t i = 0
    while i < n:
        weights = 0 if prox.uniform_weights else i
        bounds = 0 if prox.uniform_bounds else i
        descend_block(
            min(n - i, BLOCK), x + i, shift + i, prox.threshold + weights,
            prox.factor + weights, prox.lower + bounds, prox.upper + bounds)
        i += BLOCK


cdef inline void katyusha_block(
    Py_ssize_t n, bint pulled, double pull, double theta, Out x, Out y, Out z, In shift,
    In threshold, In factor, In lower, In upper,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef double v, z_next
    for i in range(whole(n)):
        v = prox_argument(x[i], z[i], pull, shift[i]) if pulled else z[i] - shift[i]
        z_next = prox_separable(v, threshold[i], factor[i], lower[i], upper[i])
        momentum_step(z_next, theta, x + i, y + i, z + i, lower[i], upper[i])


cdef inline void ridge_block(
    Py_ssize_t n, double theta, Out x, Out y, Out z, In shift, double factor, double lower,
    double upper,
) noexcept nogil:
    # The same to the bit where pull and threshold are 0, and the prox is alike for all variables
    cdef Py_ssize_t i
    cdef double z_next
    for i in range(whole(n)):
        z_next = prox_box_l2(z[i] - shift[i], factor, lower, upper)
        momentum_step(z_next, theta, x + i, y + i, z + i, lower, upper)


cdef inline Py_ssize_t block_start(Py_ssize_t n, Py_ssize_t k, bint backward) noexcept nogil:
    return BLOCK * ((n - 1) // BLOCK - k if backward else k)


cdef inline void separable(
    Py_ssize_t n, bint pulled, const Iterates* it, const Shrinkage* prox
) noexcept nogil:
    # Algorithm 1's updates of z and y, then the next iteration's x, in one pass
    cdef Py_ssize_t i, k, weights, bounds
    for k in range((n + BLOCK - 1) // BLOCK):
        i = block_start(n, k, it.backward)
        weights = 0 if prox.uniform_weights else i
        bounds = 0 if prox.uniform_bounds else i
        katyusha_block(
            min(n - i, BLOCK), pulled, it.pull, it.theta, it.x + i, it.y + i, it.z + i,
            it.shift + i, prox.threshold + weights, prox.factor + weights, prox.lower + bounds,
            prox.upper + bounds)


cdef void katyusha(Py_ssize_t n, const Iterates* it, const Shrinkage* prox) noexcept nogil:
    # With no mu_f the pull is 0, and a loop that is compiled for that saves a sixth of its sums.
    if it.pull == 0:
        separable(n, False, it, prox)
    else:
        separable(n, True, it, prox)


cdef inline void ridge_from(
    Py_ssize_t i, Py_ssize_t n, const Iterates* it, const Shrinkage* prox
) noexcept nogil:
    ridge_block(
        n, it.theta, it.x + i, it.y + i, it.z + i, it.shift + i, prox.factor[0], prox.lower[0],
        prox.upper[0])


cdef void short_ridge(Py_ssize_t n, const Iterates* it, const Shrinkage* prox) noexcept nogil:
    ridge_from(0, n, it, prox)


cdef void long_ridge(Py_ssize_t n, const Iterates* it, const Shrinkage* prox) noexcept nogil:
    cdef Py_ssize_t i, k
    for k in range((n + BLOCK - 1) // BLOCK):
        i = block_start(n, k, it.backward)
        ridge_from(i, min(n - i, BLOCK), it, prox)


cdef Pass choose_pass(Py_ssize_t n, double pull, const Shrinkage* prox) noexcept nogil:
    # All give the same bits. With few variables, the choice takes as long as the pass.
    if not (prox.uniform_weights and prox.uniform_bounds and pull == 0 and prox.threshold[0] == 0):
        return katyusha
    return short_ridge if n <= CACHED else long_ridge


cdef void couple(
    Py_ssize_t n, double theta, In z, In w, In y, In lower, In upper, Out x
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(whole(n)):
        x[i] = clip(coupling(z[i], w[i], y[i], theta), lower[i], upper[i])
