# What a method may ask of a gradient estimator.

from zolk._kernels.part cimport Part
from zolk._values cimport CurvaturePair, Demand, Estimate, Iterate


cdef class GradientEstimator(Part):
    """A subclass gives `start`, `arrive`, `advance` and `estimate`. The rest serve to adapt."""

    cdef void start(self, Iterate at) noexcept nogil:
        """Ask for the gradient at x0, where nothing is known."""

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        """Ask for the gradient at the next iterate."""

    cdef void resume(self, Iterate at) noexcept nogil:
        """Ask for a gradient with nothing but a checkpoint's record to go on."""
        self.start(at)

    cdef void restart(self, Iterate at, Demand demand) noexcept nogil:
        """Ask for the gradient of another sample of f's terms, which resembles the last."""
        self.start(at)

    cdef bint go_on(self, Iterate at) noexcept nogil:
        """Ask for the next piece of a gradient that comes in pieces, and say if there was one."""
        return False

    cdef void improve(self, Iterate at, int accuracy) noexcept nogil:
        """Ask for what raises the estimate at the same iterate to this higher accuracy."""

    cdef bint probe_moved(self, Iterate at, const double* point) noexcept nogil:
        """Ask for the skipped slopes that a step to `point` relies on. Return whether any were."""
        return False

    cdef bint advance(self, Iterate at) except -1 nogil:
        """Take the values. Return whether the estimate is ready. If not, more may be asked."""
        return True

    cdef Estimate estimate(self, Iterate at) noexcept nogil:
        """Return what is known now. Between iterates, the arrays are still the last one's."""

    cdef bint take_pair(self, Iterate at, CurvaturePair* pair) noexcept nogil:
        """Write the pair of the step that led here, once. Return whether there was one."""
        return False

    cdef void leave(self, Iterate at) noexcept nogil:
        """A step from this iterate has been accepted."""

    cdef void adopt_metric(self, const double* metric) noexcept nogil:
        """Steps are taken in this metric, so keep it until the curvatures are next measured."""

    cdef void forget(self) noexcept nogil:
        """The curvatures are not to be trusted, so the next `restart` measures them afresh."""

    cdef void note_failure(self) noexcept nogil:
        """A step that relied on the estimate has failed."""

    cdef bint could_ask(self, Py_ssize_t count) noexcept:
        """Whether the pending batch can have this many probes, as a checkpoint says it has."""
        return True
