# Finite differences: where a probe goes, and what its value adds to a gradient estimate.

from zolk._kernels.scalar cimport clip


cdef inline double inward(double x, double h, double lower, double upper) noexcept nogil:
    """Return x + h, else x - h, else the farther bound: the first that is inside the box."""
    if lower <= x + h <= upper:
        return x + h
    if lower <= x - h <= upper:
        return x - h
    return upper if upper - x >= x - lower else lower


cdef inline double centred(double x, double radius, double lower, double upper) noexcept nogil:
    """Return x, moved inward until this radius around it is inside the box."""
    return clip(clip(x, lower + radius, upper - radius), lower, upper)


cdef inline double correction(double rise, double h, double expected, double gain) noexcept nogil:
    """Return gain * (rise / h - expected): a forward difference, less its control variate.

    In this form the division need not wait for the value of f.
    """
    return (rise - expected * h) * (gain / h)
