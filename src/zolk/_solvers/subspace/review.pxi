# One batch on a fresh seed, which both tries the last step and compares the average with the last.

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, fabs, isfinite
from libc.stdint cimport int64_t
from libc.string cimport memcmp

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport MANY_ULPS
from zolk._kernels.scalar cimport copy, square
from zolk._kernels.significance cimport SURE_SIGMAS
from zolk._kernels.values cimport Iterate
from zolk._models.models cimport Incumbent
from zolk._oracle.oracle cimport Probes

# Reviews come one step farther apart after each so many steps, up to this many.
cdef const int THINNING = 16
cdef const int MOST_SPACING = 4
# The steps have gone over a cliff if F has risen by this many times the fall that they promised.
cdef const double CLIFF = 10.0
# A trial that is this many times as high is a mark of failure, such as 1e30, and counts as one.
cdef const double WILD = 1e3

cdef enum:
    # The rows of the two trials, where -1 stands for the base point. The next is free for a while.
    NEAR, FAR, SPARE


cdef inline double below(double value, double ceiling) noexcept nogil:
    return NAN if value > ceiling else value


cdef struct ReviewState:
    int64_t due      # the number of the next step to review
    double step      # of the near trial
    double promise   # the rate at which F should fall on the way there
    double promised  # the fall, by all steps since the reference
    Py_ssize_t point_row
    Py_ssize_t reference_row


@cython.final
cdef class Review(Part):
    """Takes the steps where f is random, and checks some of them."""

    cdef public ReviewState state
    cdef GradientMemory memory
    cdef Probes probes
    cdef StepControl control
    cdef Average average

    def __init__(self, GradientMemory memory, Incumbent incumbent):
        self.set_size(memory.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.memory = memory
        self.probes = memory.probes
        self.control = StepControl()
        self.average = Average(incumbent)

    def parts(self):
        return {"control": self.control, "average": self.average}

    cdef bint is_sound(self) noexcept:
        cdef Py_ssize_t rows = self.probes.most_points()
        return -1 <= self.state.point_row < rows and -1 <= self.state.reference_row < rows

    cdef inline bint is_due(self, Iterate at) noexcept nogil:
        return at.k >= self.state.due

    cdef int prepare(self, Iterate at, double step) except -1 nogil:
        """Write the trials, at this step and at twice that."""
        self.state.due = at.k + min(1 + at.k // THINNING, MOST_SPACING)
        self.state.step = step
        self.memory.follow(at.x, 2 * step, self.probes.direction(FAR))
        self.state.promise = self.memory.follow(at.x, step, self.probes.direction(NEAR))
        self.probes.ask_at(at.x, 0)
        return 0

    cdef const double* take_step(
        self, Iterate at, double step, bint is_prepared, double* gain
    ) except NULL nogil:
        """Return the next iterate, and write what the step could gain on its own seed."""
        cdef double* x = self.probes.direction(NEAR)
        cdef double promise = self.state.promise
        if not (is_prepared and step == self.state.step):
            x = self.probes.direction(SPARE)
            promise = self.memory.follow(at.x, step, x)
        self.state.promised += promise * step
        self.average.add(x, self.control.trusted())
        gain[0] = self.control.own_gain(promise)
        return x

    cdef void ask(self) noexcept nogil:
        cdef Py_ssize_t count = SPARE
        self.state.point_row = self.row_for(self.average.point, &count)
        self.state.reference_row = self.row_for(self.average.reference, &count)
        self.probes.ask_with_points(count)

    cdef Py_ssize_t row_for(self, const double* x, Py_ssize_t* count) noexcept nogil:
        """Return the row of the batch that holds x, and add one if none does."""
        cdef Py_ssize_t j
        for j in range(-1, count[0]):
            if memcmp(x, self.row(j), self.d * sizeof(double)) == 0:
                return j
        copy(self.d, x, self.probes.direction(count[0]))
        count[0] += 1
        return count[0] - 1

    cdef inline const double* row(self, Py_ssize_t j) noexcept nogil:
        return self.probes.point() if j < 0 else self.probes.direction(j)

    cdef double value(self, Py_ssize_t j) except? -1 nogil:
        cdef double f = self.probes.base_value() if j < 0 else self.probes.value_of(j)
        return f + self.probes.prox.value(self.row(j))

    cdef double advance(self, double step, double noise) except -1 nogil:
        """Take the values. Return the next step, or 0 if x must go back to the average."""
        cdef double at_point = self.value(self.state.point_row)
        cdef double at_reference = self.value(self.state.reference_row)
        cdef double ceiling = at_reference + WILD * (self.allowance(noise) + fabs(at_reference))
        cdef double base = below(self.value(-1), ceiling)
        cdef Trial near = Trial(self.state.step, below(self.value(NEAR), ceiling) - base)
        cdef Trial far = Trial(2 * self.state.step, below(self.value(FAR), ceiling) - base)
        if not isfinite(at_point) or self.is_over_cliff(at_point - at_reference, noise):
            self.average.take_reference(at_reference)
            self.average.retreat()
            return 0
        if self.average.compare(at_reference, at_point):
            self.state.promised = 0
        if not isfinite(near.change):
            return 0
        cdef Parabola fit = parabola_through(near, far)
        cdef double hidden = MANY_ULPS * DBL_EPSILON * fabs(base) / square(near.step)
        if fabs(fit.curvature) < hidden:  # Rounding may hide so much, so it is only a bound.
            if hidden > self.control.curvature() * self.state.promise:
                return step
            fit.curvature = hidden
        return self.control.update(step, fit, self.state.promise, noise > 0)

    cdef bint is_over_cliff(self, double rise, double noise) noexcept nogil:
        """Take the rise of F from the reference to the average."""
        return rise > min(self.allowance(noise), self.average.room() + SURE_SIGMAS * noise)

    cdef double allowance(self, double noise) noexcept nogil:
        return CLIFF * self.state.promised + SURE_SIGMAS * max(noise, self.average.mean.noise())
