# Lanes that go in step, so that one call of a batched objective serves them all.

cimport cython
cimport numpy as cnp

from zolk._kernels.values cimport PLAIN, RUNNING
from zolk._oracle.oracle cimport Probes


@cython.final
cdef class Lockstep:
    """Gathers the probes of many lanes into one batch, and hands the values back.

    `make(row)` gives a lane whose oracle pauses. A `shared` one serves later problems too. A lane
    hands out at most `most_points` at a time.
    """

    cdef object make
    cdef list busy
    cdef bint shared
    cdef Py_ssize_t most_points, next_problem, end

    def __init__(
        self, make, bint shared, Py_ssize_t lanes, Py_ssize_t most_points, Py_ssize_t problems
    ):
        self.make = make
        self.shared = shared
        self.most_points = most_points
        self.end = problems
        self.busy = list(filter(None, [self.refill(None) for _ in range(lanes)]))

    @property
    def unfinished(self):
        return self.end - self.next_problem + len(self.busy)

    def ask(self):
        """Return the pending points as rows, and for each the row of its problem."""
        cdef Lane lane
        cdef Probes outlet
        cdef Py_ssize_t j
        cdef Py_ssize_t k = 0
        cdef Py_ssize_t d = (<Lane>self.busy[0]).d
        cdef cnp.npy_intp[2] shape = [0, d]
        for lane in self.busy:
            shape[0] += self.share(lane)
        cdef cnp.ndarray points = cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT64, 0)
        cdef cnp.ndarray owners = cnp.PyArray_EMPTY(1, shape, cnp.NPY_INTP, 0)
        for lane in self.busy:
            outlet = <Probes>lane.driver.probes.outlet()
            for j in range(self.share(lane)):
                outlet.write_point(outlet.cursor() + j, <double*>cnp.PyArray_DATA(points) + k * d)
                (<Py_ssize_t*>cnp.PyArray_DATA(owners))[k] = lane.problem
                k += 1
        return points, owners

    def tell(self, cnp.ndarray values):
        """Take a contiguous float64 array with a value, or residuals, for each point of `ask`."""
        cdef Lane lane
        cdef Probes outlet
        cdef const double* value = <const double*>cnp.PyArray_DATA(values)
        for lane in self.busy:
            outlet = <Probes>lane.driver.probes.outlet()
            for _ in range(self.share(lane)):
                if outlet.residuals is None:
                    outlet.store(value[0])
                else:
                    outlet.store_outputs(value)
                value += cnp.PyArray_SIZE(values) // cnp.PyArray_DIM(values, 0)
        lanes = [lane if self.advance(lane) else self.refill(lane) for lane in self.busy]
        self.busy = list(filter(None, lanes))

    cdef inline Py_ssize_t share(self, Lane lane) noexcept:
        return min(lane.driver.room(), self.most_points)

    cdef bint advance(self, Lane lane) except -1:
        """Return whether the lane's problem needs more values."""
        cdef int status
        try:
            status = lane.driver.loop()
            if status != RUNNING:
                lane.finish(status, PLAIN)
        except Exception as error:
            return lane.absorb(error)
        return status == RUNNING

    cdef Lane refill(self, Lane lane):
        """Return a lane with the next problem that can start, or None if there is none."""
        while self.next_problem < self.end:
            if lane is None or not self.shared:
                lane = self.make(self.next_problem)
            self.next_problem += 1
            try:
                if lane.begin(self.next_problem - 1):
                    return lane
            except Exception as error:
                lane.absorb(error)
        return None
