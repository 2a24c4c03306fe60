# The paper's estimator and update rules, as the solvers use them. _core.pyx explains each.

cimport cython
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.sampling cimport Stream, draw_from, uniform
from zolk._kernels.table cimport Iterates, Shrinkage
from zolk._kernels.values cimport Estimate
from zolk._oracle.oracle cimport FunctionOracle, Probes
from zolk._prox.prox cimport Prox


cdef struct TwoPointState:
    Stream stream
    Py_ssize_t size   # of the pool
    Py_ssize_t taken  # from it since it was last whole


@cython.final
cdef class TwoPointEstimator(Part):
    cdef public TwoPointState state
    cdef Probes probes
    cdef Prox prox
    cdef Py_ssize_t batch
    cdef bint sphere
    cdef bint shuffled
    cdef Py_ssize_t* pool     # the variables that take part
    cdef const double* zeros  # the control variate of a method that has none, else NULL
    cdef double* radius       # of the sphere in each variable; 0 outside the pool
    cdef double* weight       # 1 / radius**2, or 0

    cdef void fill_pool(self, const Estimate* known) noexcept nogil
    cdef double sweep(self) noexcept nogil
    cdef bint toss(self, double p) noexcept nogil

    cdef inline bint toss_tails(self, double p) noexcept nogil:
        """Toss the coin if it will show tails. Otherwise return False, and leave it to `toss`."""
        cdef Stream ahead = self.state.stream
        if uniform(&ahead) < p:
            return False
        self.state.stream = ahead
        return True

    cdef inline Py_ssize_t draw_one(self) noexcept nogil:
        return draw_from(&self.state.stream, self.pool, self.state.size, 0)

    cdef void ask(self, const Estimate* reference, const double* x) noexcept nogil
    cdef void draw(self) noexcept nogil
    cdef void draw_coordinates(self, Py_ssize_t count) noexcept nogil
    cdef void draw_directions(self, Py_ssize_t count) noexcept nogil
    cdef void spread(self, double* u) noexcept nogil
    cdef void aim(self, const Estimate* reference, const double* x) noexcept nogil
    cdef void fit_sphere(self, const Estimate* known) noexcept nogil
    cdef void correct(
        self, const Estimate* reference, const double* t, double* shift) noexcept nogil
    cdef void correct_along_coordinates(
        self, const Estimate* reference, const double* t, double* shift) noexcept nogil
    cdef void correct_along_directions(
        self, const Estimate* reference, const double* t, double* shift) noexcept nogil
    cdef void undo(self, const Estimate* reference, const double* t, double* shift) noexcept nogil
    cdef void reset(self, const Estimate* reference, const double* t, double* shift) noexcept nogil


cdef struct StepperState:
    double theta
    double pull      # eta * sigma / (1 + eta * sigma)
    Py_ssize_t left  # iterations in this round; negative if a coin ends it


cdef class Stepper(Part):
    cdef public StepperState state
    cdef TwoPointEstimator estimator
    cdef Prox prox
    cdef Shrinkage shrinkage
    cdef double* x
    cdef double* w      # where a round starts, and where the next reference point appears
    cdef double* t      # each variable's step
    cdef double* threshold  # t * l1
    cdef double* factor     # 1 / (1 + t * l2)
    cdef double* shift  # t * g
    cdef double* v

    # For the methods
    cdef void restart(self, const double* point) noexcept nogil
    cdef void relocate(self, const double* point) noexcept nogil
    cdef double select(self, const Estimate* known) noexcept nogil
    cdef void take_intervals(self, const Estimate* known) noexcept nogil
    cdef void tune(self, double M, Py_ssize_t epoch, const double* metric) noexcept nogil
    cdef void set_length(self, Py_ssize_t length) noexcept nogil
    cdef void begin_round(self, const Estimate* reference, Py_ssize_t length) noexcept nogil
    cdef int take_free_step(self, const Estimate* reference) except -1 nogil
    cdef void reset_shift(self, const Estimate* reference) noexcept nogil
    cdef int step_without_probes(self, const Estimate* gradient) except -1 nogil
    cdef bint step(self, const Estimate* reference) except -1 nogil
    cdef const double* full_step(self, const Estimate* gradient, bint coin) except NULL nogil
    cdef const double* position(self) noexcept nogil
    cdef const double* end_point(self) noexcept nogil
    cdef void snap(self, const Estimate* reference) noexcept nogil
    cdef int look_beyond(self, const double* start, double alpha, double* out) except -1 nogil
    cdef bint could_ask(self, Py_ssize_t count) noexcept

    cdef int repeat(
        self, FunctionOracle oracle, const Estimate* reference, int64_t most, double ceiling,
        int64_t* nit) except -1 nogil

    # For each update rule to give
    cdef double step_for(self, double M, Py_ssize_t epoch) noexcept nogil
    cdef void keep_x(self) noexcept nogil
    cdef void place_x(self) noexcept nogil
    cdef bint update(self) except -1 nogil


@cython.final
cdef class Katyusha(Stepper):
    cdef double theta, p, mu_f
    cdef double* y
    cdef double* z
    cdef double* z_next
    cdef bint backward  # the direction of the last pass, which changes no result

    # For the methods that post other probes between iterations
    cdef void ask_at_reference(self, const Estimate* reference) noexcept nogil
    cdef void ask_again_at_x(self, const Estimate* reference) noexcept nogil
    cdef bint take_step(self, const Estimate* reference) except -1 nogil
    cdef void write_candidate(self, double* out) noexcept nogil
    cdef void anchor(self, const double* point) noexcept nogil

    # Its own
    cdef Iterates iterates(self) noexcept nogil
    cdef void update_separable(self) noexcept nogil
    cdef int update_coupled(self) except -1 nogil
