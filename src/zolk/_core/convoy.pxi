# Lanes that go in step, so that one call of a batched objective serves them all.

cimport cython
cimport numpy as cnp

from zolk._values cimport PLAIN, RUNNING


@cython.final
cdef class Convoy:
    """The lanes' oracles must pause. A lane hands out at most `most_points` at a time."""

    cdef list lanes, busy
    cdef Py_ssize_t most_points, next_row, end

    def __init__(self, list lanes, Py_ssize_t most_points, Py_ssize_t problems):
        self.lanes, self.most_points, self.end = lanes, most_points, problems
        self.busy = [lane for lane in self.lanes if self.refill(lane)]

    @property
    def unfinished(self):
        return self.end - self.next_row + len(self.busy)

    def ask(self):
        """Return the pending points as rows, and for each the row of its problem."""
        cdef Lane lane
        cdef Py_ssize_t j, k = 0, d = (<Lane>self.lanes[0]).d
        cdef cnp.npy_intp[2] shape = [0, d]
        for lane in self.busy:
            shape[0] += self.share(lane)
        cdef cnp.ndarray points = cnp.PyArray_EMPTY(2, shape, cnp.NPY_FLOAT64, 0)
        cdef cnp.ndarray owners = cnp.PyArray_EMPTY(1, shape, cnp.NPY_INTP, 0)
        for lane in self.busy:
            for j in range(self.share(lane)):
                lane.method.probes.write_point(
                    lane.method.probes.cursor() + j, <double*>cnp.PyArray_DATA(points) + k * d)
                (<Py_ssize_t*>cnp.PyArray_DATA(owners))[k] = lane.row
                k += 1
        return points, owners

    def tell(self, cnp.ndarray values):
        """Take a contiguous float64 array with a value for each point of `ask`."""
        cdef Lane lane
        cdef const double* value = <const double*>cnp.PyArray_DATA(values)
        for lane in self.busy:
            for _ in range(self.share(lane)):
                lane.method.probes.store(value[0])
                value += 1
        self.busy = [lane for lane in self.busy if self.advance(lane) or self.refill(lane)]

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

    cdef bint refill(self, Lane lane) except -1:
        """Give the lane the next problem that can start. Return False if none is left."""
        while self.next_row < self.end:
            self.next_row += 1
            try:
                if lane.begin(self.next_row - 1):
                    return True
            except Exception as error:
                lane.absorb(error)
        return False
