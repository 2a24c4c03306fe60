# The best point so far, which is what a run returns, and what is known of f there.

cimport cython
from libc.math cimport INFINITY, NAN, fmin

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part, new_array
from zolk._kernels.scalar cimport copy
from zolk._oracle.oracle cimport Probes
from zolk._values cimport Estimate, Iterate


@cython.final
cdef class Incumbent(Part):
    """It takes no value of a sample of f's terms."""

    def __init__(self, Probes probes):
        self.set_size(probes.d)
        self.probes = probes
        self.x, self.gradient = self.saved("x", self.d), self.saved("gradient", self.d)
        self.state.value = self.state.least = self.state.level = NAN

    cdef double value(self) noexcept nogil:
        return self.state.value

    cdef double noise_level(self) noexcept nogil:
        return self.state.level

    cdef object gradient_array(self):
        return new_array(self.gradient, self.d) if self.state.has_gradient else None

    cdef bint is_noisy(self) noexcept nogil:
        return self.state.noise != 0

    cdef bint is_beaten_by(self, double value) noexcept nogil:
        return -INFINITY < value < self.state.value - tuning.SURE_SIGMAS * self.state.noise

    cdef void keep(self, const double* x, double value) noexcept nogil:
        copy(self.d, x, self.x)
        self.state.value, self.state.least = value, fmin(self.state.least, value)
        self.state.has_gradient = False

    cdef bint offer(self, const double* x, double value) noexcept nogil:
        """Keep the point if it is clearly better, and return whether it was."""
        if self.probes.is_sampled() or not self.is_beaten_by(value):
            return False
        self.keep(x, value)
        return True

    cdef bint follow(self, Iterate at, const Estimate* known, double noise) noexcept nogil:
        """Keep an iterate unless it is clearly worse: within the noise, later is the better bet.

        Small rises must not add up, so the least value ever kept counts too, less its luck.
        """
        cdef double margin = tuning.SURE_SIGMAS * max(known.noise, noise)
        if self.probes.is_sampled():
            return False
        self.state.level, self.state.noise = known.noise, known.noise if known.noisy else 0
        if at.value > fmin(self.state.value, self.state.least + 0.5 * margin) + margin:
            return False
        self.keep(at.x, at.value)
        return True

    cdef void take_gradient(self, const Estimate* known) noexcept nogil:
        """`known` must be of the point that was last kept."""
        cdef Py_ssize_t i
        cdef bint probed, alone = self.probes.ties is None
        for i in range(self.d):
            probed = (known.error[i] > 0 or known.offset[i] != 0) and (
                known.skipped == NULL or not known.skipped[i])
            probed &= alone or self.probes.moves_alone(i)
            self.gradient[i] = known.gradient[i] if probed else NAN
        self.state.has_gradient, self.state.level = True, known.noise
