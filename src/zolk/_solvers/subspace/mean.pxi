# The mean of F over fresh seeds, at a point that moves now and then.
#
# It is a Kalman filter. One seed's values at the old and the new point carry the mean along, since
# their difference has far less noise than either. Each move costs some of the mean's weight.

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from zolk._kernels.part cimport Part
from zolk._kernels.scalar cimport square
from zolk._kernels.significance cimport SURE_SIGMAS

# The variance is an average over about so many seeds. With fewer, it vouches for nothing.
cdef const double VARIANCE_WINDOW = 8.0
# Where the noise shrinks with F, that lags. So it is at most this many times what it is of late.
cdef const double MOST_LAG = 20.0
# A value that is so many deviations from the mean shows that the mean has been left behind.
cdef const double STALE_SIGMAS = 6.0


cdef struct MeanState:
    double value
    double weight    # how many seeds it is worth
    double last      # F at the point, on the last seed
    double variance  # of one seed's value
    double lately    # the same from the last few seeds
    double seeds


@cython.final
cdef class Mean(Part):
    cdef public MeanState state

    def __init__(self):
        self.set_size(1)
        self.declare_state(&self.state, sizeof(self.state))

    cdef void begin(self, double value) noexcept nogil:
        self.state = MeanState(value, 1, value, 0, 0, 0)

    cdef void take(self, double here, double there) noexcept nogil:
        """Take F on a fresh seed: at the point, and where it now goes, which may be the same."""
        self.state.seeds += 1
        cdef double sample = 0.5 * square(here - self.state.last)
        self.state.lately = max(sample, 0.5 * self.state.lately)
        self.state.variance += (sample - self.state.variance) / min(
            self.state.seeds, VARIANCE_WINDOW)
        if fabs(here - self.state.value) > STALE_SIGMAS * self.noise():
            self.state.weight = 0
        elif there != here:  # The error of that change is taken to be as large as itself.
            self.state.weight /= 1 + self.state.weight * square((there - here) / self.noise())
        self.state.weight += 1
        self.state.value += there - here
        self.state.value += (there - self.state.value) / self.state.weight
        self.state.last = there

    cdef inline double value(self) noexcept nogil:
        return self.state.value

    cdef inline double noise(self) noexcept nogil:
        return sqrt(min(self.state.variance, MOST_LAG * self.state.lately))

    cdef inline double error(self) noexcept nogil:
        return sqrt(self.state.variance / self.state.weight)

    cdef double margin(self) noexcept nogil:
        """By how much the true mean may be higher, through a long run of such questions."""
        if self.state.seeds < VARIANCE_WINDOW:
            return INFINITY
        return SURE_SIGMAS * self.error()
