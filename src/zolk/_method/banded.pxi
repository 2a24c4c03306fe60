# The default method on many variables. It looks for a banded Hessian first. If there is one, it
# measures that for the pairs to start from, and again when it has changed.

cimport cython
from libc.math cimport fabs

cimport zolk._tuning as tuning
from zolk._gradient.gradient cimport GradientEstimator
from zolk._kernels.part cimport Part
from zolk._newton.newton cimport Band, HessianModel, Pattern
from zolk._oracle.oracle cimport Probes
from zolk._stochastic.stochastic cimport Stepper
from zolk._values cimport CENTRAL, FORWARD, Demand, Estimate, Iterate, plain_demand


cdef struct RenewalState:
    Py_ssize_t age  # steps since the band was measured
    double drift    # how far their decreases have been from the model's
    Py_ssize_t count  # of measurements


@cython.final
cdef class Renewal(Part):
    """When a band is worth measuring. That waits until the steps have cost about as much.

    Where Newton's steps do badly the pairs must get their chance, so the wait also keeps growing.
    """

    cdef public RenewalState state

    def __init__(self):
        self.set_size(1)

    cdef inline void note_step(self, double decrease, double predicted) noexcept nogil:
        self.state.age += 1
        self.state.drift += fabs(decrease / predicted - 1)

    cdef inline void note_measurement(self) noexcept nogil:
        self.state = RenewalState(0, 0, self.state.count + 1)

    cdef bint is_due(self, Py_ssize_t offsets) noexcept nogil:
        if self.state.count == 0:
            return self.state.age >= offsets - tuning.CHEAP_OFFSETS
        return self.state.drift > tuning.STALE_DRIFT and (
            self.state.age > offsets + self.state.count // 2)


@cython.final
cdef class Banded(Tuned):
    """`hessian` must have a band."""

    cdef Pattern pattern
    cdef Band band
    cdef Renewal renewal

    def __init__(
        self, x0, Probes probes, GradientEstimator gradient, HessianModel hessian, Stepper stepper,
        Settings settings,
    ):
        Tuned.__init__(self, x0, probes, gradient, hessian, stepper, settings)
        self.band, self.pattern, self.renewal = hessian.band, hessian.band.pattern, Renewal()

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == MAPPING:
            self.find_pattern(self.iterate())
        elif self.state.phase == BANDING:
            self.measure_band(self.iterate())
        else:
            return Tuned.advance(self)
        return False

    cdef void begin_estimate(self, Iterate at) noexcept nogil:
        self.state.phase = MAPPING
        self.pattern.begin(at)

    cdef void find_pattern(self, Iterate at) noexcept nogil:
        if self.pattern.advance(at):
            self.state.phase = ESTIMATING
            self.gradient.restart(at, plain_demand(CENTRAL if self.is_due() else FORWARD))

    cdef inline bint is_due(self) noexcept nogil:
        return self.pattern.is_banded() and self.renewal.is_due(self.pattern.count())

    cdef int act(self, Iterate at, const Estimate* known, int action) except -1 nogil:
        if action == RESET_MODEL:
            self.band.discard()
        if not (action == STEP and self.is_due() and known.accuracy >= CENTRAL and not known.noisy):
            return Tuned.act(self, at, known, action)
        self.state.phase = BANDING
        return self.step_afresh(at, known) if self.band.begin(at, known) else 0

    cdef int measure_band(self, Iterate at) except -1 nogil:
        cdef Estimate known = self.gradient.estimate(at)
        return self.step_afresh(at, &known) if self.band.advance(at, &known) else 0

    cdef int step_afresh(self, Iterate at, const Estimate* known) except -1 nogil:
        self.renewal.note_measurement()
        return Tuned.act(self, at, known, RESET_MODEL)

    cdef void accept(self, Iterate last, Iterate end) noexcept nogil:
        self.renewal.note_step(last.value - end.value, -self.subproblem.solution().change)
        Tuned.accept(self, last, end)

    cdef void arrive(self, Iterate at, Demand demand) noexcept nogil:
        if self.is_due() and not self.gradient.estimate(at).noisy:
            demand.accuracy = max(demand.accuracy, CENTRAL)
        Tuned.arrive(self, at, demand)

    def parts(self):
        own = {"pattern": self.pattern, "band": self.band, "renewal": self.renewal}
        return Tuned.parts(self) | own

    cdef bint has_phase(self, int phase) noexcept:
        return phase in (MAPPING, BANDING)
