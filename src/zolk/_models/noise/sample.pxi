# The mean and the deviation of a few noisy values, by Welford's update.

from libc.math cimport INFINITY, isfinite, sqrt


cdef struct Sample:
    double count
    double mean
    double squares  # of the values' distances from it


cdef inline void add_value(Sample* sample, double value) noexcept nogil:
    """One that is not finite is left out."""
    cdef double miss = value - sample.mean
    if isfinite(value):
        sample.count += 1
        sample.mean += miss / sample.count
        sample.squares += miss * (value - sample.mean)


cdef inline double deviation_of(Sample sample) noexcept nogil:
    return sqrt(sample.squares / (sample.count - 1)) if sample.count > 1 else INFINITY


cdef inline double error_of(Sample sample) noexcept nogil:
    """The standard error of the mean."""
    return deviation_of(sample) / sqrt(sample.count)
