# The vector kernels, as a table that each instruction set fills in.
# A length is `padded`, as `Part` allocates it, except for `rotate`, `draw_normal`, `along`, and
# those of the subspace method, from `signed_sums` on.

from libc.stdint cimport uint64_t

from zolk._kernels.sampling cimport Stream

ctypedef struct Shrinkage:
    # A separable prox at a fixed step: clip(soft(v, threshold) * factor, lower, upper)
    const double* threshold
    const double* factor
    const double* lower
    const double* upper
    bint uniform_weights
    bint uniform_bounds

ctypedef struct Iterates:
    double* x
    double* y
    double* z
    const double* shift  # step * g
    double pull          # eta * sigma / (1 + eta * sigma)
    double theta
    bint backward        # Passes that take turns start on what the last one left in the cache.

ctypedef void (*Pass)(Py_ssize_t, const Iterates*, const Shrinkage*) noexcept nogil

ctypedef struct TwoLoop:
    # The recursion of L-BFGS for the pairs (mask * s, mask * y + curvature * s)
    Py_ssize_t count
    const double* S
    const double* Y
    const double* rho
    const double* mask
    const double* curvature  # or NULL for 0
    double* alpha

ctypedef struct Rotation:
    # column -= pivot * row, while row = keep * row + gain * column
    double pivot
    double keep
    double gain
    double cancelled  # A result below this share of its terms is set to zero.

ctypedef struct Kernels:
    const char* name  # of the instruction set
    double (*dot)(Py_ssize_t, const double*, const double*) noexcept nogil
    double (*weighted_dot)(
        Py_ssize_t, const double*, const double*, const double*) noexcept nogil
    void (*dots)(Py_ssize_t, Py_ssize_t, const double*, const double*, double*) noexcept nogil
    void (*axpy)(Py_ssize_t, double, const double*, double*) noexcept nogil
    void (*add_products)(
        Py_ssize_t, Py_ssize_t, const double*, const double*, const double*, double*) noexcept nogil
    void (*first_loop)(Py_ssize_t, const TwoLoop*, double*) noexcept nogil
    void (*second_loop)(Py_ssize_t, const TwoLoop*, double*) noexcept nogil
    void (*descend)(Py_ssize_t, double*, const double*, const Shrinkage*) noexcept nogil
    Pass (*katyusha)(Py_ssize_t, double, const Shrinkage*) noexcept nogil  # for this pull
    void (*rotate)(Py_ssize_t, const Rotation*, double*, double*, double*) noexcept nogil
    void (*multiply)(Py_ssize_t, const double*, const double*, double*) noexcept nogil
    void (*couple)(
        Py_ssize_t, double, const double*, const double*, const double*, const double*,
        const double*, double*) noexcept nogil
    void (*draw_normal)(Stream*, Py_ssize_t, double*) noexcept nogil
    void (*to_sphere)(Py_ssize_t, const double*, double*) noexcept nogil
    void (*centre)(
        Py_ssize_t, const double*, const double*, const double*, const double*,
        double*) noexcept nogil
    void (*along)(
        Py_ssize_t, const double*, double, const double*, const double*, const double*,
        double*) noexcept nogil
    void (*add_direction)(
        Py_ssize_t, double, const double*, const double*, const double*, double*) noexcept nogil
    void (*signed_sums)(
        uint64_t, Py_ssize_t, Py_ssize_t, const double*, const double*, double*,
        double*) noexcept nogil
    void (*sum_signs)(uint64_t, Py_ssize_t, const double*, Py_ssize_t, double*) noexcept nogil
    void (*pick_corner)(
        uint64_t, Py_ssize_t, Py_ssize_t, const double*, const double*, double*) noexcept nogil
    bint (*fit_amplitudes)(
        Py_ssize_t, double, double, bint, const double*, const double*, const double*,
        const double*, double*) noexcept nogil
    void (*write_corners)(
        Py_ssize_t, double, double, const double*, const double*, const double*, const double*,
        const double*, double*, double*) noexcept nogil
    void (*aim_step)(
        Py_ssize_t, double, const double*, const double*, const double*, double*,
        double*) noexcept nogil
    void (*shrink_all)(
        Py_ssize_t, const double*, const double*, const double*, const double*, const double*,
        const double*, double*) noexcept nogil
    void (*split_step)(
        Py_ssize_t, double, const double*, const double*, const double*, double*,
        double*) noexcept nogil
