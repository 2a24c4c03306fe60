# A method and its driver, put back to their first state for each problem.

cimport cython
cimport numpy as cnp
from libc.math cimport isfinite
from libc.stdint cimport int64_t, int8_t

from zolk._kernels.part cimport Part, new_array
from zolk._kernels.scalar cimport clip, copy
from zolk._kernels.values cimport (
    BAD_START, BAD_X0, CONVERGED, INFEASIBLE, NOISE_FLOOR, PLAIN, PROX_FAILED, STALLED)
from zolk._models.models cimport Method, Summary
from zolk._oracle.oracle cimport Oracle
from zolk._prox.prox cimport Prox
from zolk._run.driver cimport Driver

from zolk._kernels.part import family_of
from zolk._oracle.values import BadStart
from zolk._prox.prox import Conflict, ProxFailure

cdef struct Columns:
    # As in `_many/table.py`
    double* x
    double* fun
    int8_t* code
    int64_t* nfev
    double* optimality
    int64_t* nit
    int64_t* nfev_jumps
    double* noise
    double* predicted
    int8_t* cause
    int8_t* doubt
    double* covariance


cdef inline void* start_of(array) except? NULL:
    return cnp.PyArray_DATA(<cnp.ndarray?>array)


@cython.final
cdef class Lane(Part):
    """Solves one problem after another with one set of parts, and writes each result to a table.

    `indicator` projects on the constraints, and `admits` tests the user's terms. Each may be None.
    """

    cdef Method method
    cdef Driver driver
    cdef Oracle oracle
    cdef Prox indicator
    cdef object admits
    cdef object on_finish
    cdef list family     # the parts that a problem changes
    cdef void** members  # the same, for use without the GIL
    cdef Py_ssize_t member_count
    cdef object table  # which owns the columns
    cdef Columns columns
    cdef bint has_data
    cdef Py_ssize_t first    # the caller's number for row 0 of the table
    cdef Py_ssize_t problem  # in progress, as a row of the table
    cdef bint starting       # whether its start is being made feasible
    cdef double* point
    cdef double* ones

    def __init__(self, Method method, Oracle oracle, limits, Prox indicator, admits):
        cdef Py_ssize_t i
        self.set_size(method.d)
        self.method = method
        self.oracle = oracle
        self.driver = Driver(method, oracle, limits)
        self.indicator = indicator
        self.admits = admits
        self.family = family_of(method, indicator)
        self.member_count = len(self.family)
        self.members = <void**>self.scratch(self.member_count)
        for i in range(self.member_count):
            self.members[i] = <void*>self.family[i]
            (<Part>self.members[i]).keep_image()
        self.point = self.scratch(self.d)
        self.ones = self.scratch(self.d)
        for i in range(self.d):
            self.ones[i] = 1

    def attach(self, table, tuple data, Py_ssize_t first, on_finish):
        """Work on the problems of this table, whose `x` holds their starts.

        `data` holds an array for each argument. The caller knows row 0 by the number `first`.
        `on_finish` is None, or gets the method and the row that have ended, and whether the last
        update was whole.
        """
        self.table = table
        self.has_data = len(data) > 0
        self.first = first
        self.on_finish = on_finish
        self.columns = Columns(
            <double*>start_of(table.x), <double*>start_of(table.fun), <int8_t*>start_of(table.code),
            <int64_t*>start_of(table.nfev), <double*>start_of(table.optimality),
            <int64_t*>start_of(table.nit), <int64_t*>start_of(table.nfev_jumps),
            <double*>start_of(table.noise), <double*>start_of(table.predicted),
            <int8_t*>start_of(table.cause), <int8_t*>start_of(table.doubt),
            <double*>start_of(table.covariance))
        if self.has_data:
            self.oracle.take_data(data)

    def solve(self, Py_ssize_t first, Py_ssize_t end, on_tick):
        """Solve the problems of these rows."""
        self.driver.open(None, on_tick)
        try:
            while first < end:
                try:
                    if self.oracle.needs_gil:
                        self.solve_from(first, end)
                    else:
                        with nogil:
                            self.solve_from(first, end)
                except Exception as error:
                    self.absorb(error)
                first = self.problem + 1
        finally:
            self.driver.close()

    cdef int solve_from(self, Py_ssize_t first, Py_ssize_t end) except -1 nogil:
        cdef Py_ssize_t row
        for row in range(first, end):
            if self.begin(row):
                self.finish(self.driver.loop(), PLAIN)
        return 0

    cdef bint begin(self, Py_ssize_t row) except -1 nogil:
        """Take up this problem. Return False if its start ends it."""
        cdef Py_ssize_t i
        cdef const double* x0 = self.columns.x + row * self.d
        self.problem = row
        self.driver.rewind(self.method)
        for i in range(self.member_count):
            (<Part>self.members[i]).revert()
        for i in range(self.d):
            if not isfinite(x0[i]):
                return self.refuse(BAD_X0)
        self.starting = True
        self.project(x0)
        if not self.method.start_from(self.point):
            return self.refuse(PROX_FAILED)
        self.starting = False
        if self.has_data:
            self.oracle.select_problem(row)
        return True

    cdef int project(self, const double* x0) except -1 nogil:
        """Write the feasible point nearest to x0 to `point`."""
        cdef Py_ssize_t i
        if self.indicator is not None:
            return self.indicator.apply(x0, self.ones, self.point)
        for i in range(self.d):
            self.point[i] = clip(x0[i], self.method.prox.lower[i], self.method.prox.upper[i])
        return 0

    cdef bint refuse(self, int cause) noexcept nogil:
        """End the present problem, which could not start, for this cause."""
        cdef Columns* out = &self.columns
        out.code[self.problem] = STALLED
        out.cause[self.problem] = cause
        self.starting = False
        return False

    cdef int absorb(self, error) except -1:
        """Make the error this problem's status if it is the problem's own, and else raise it."""
        if self.starting and isinstance(error, (ProxFailure, Conflict)):
            self.refuse(PROX_FAILED)
        elif self.driver.mid_update and isinstance(error, (ProxFailure, BadStart)):
            self.finish(STALLED, BAD_START if isinstance(error, BadStart) else PROX_FAILED)
        else:
            number = self.first + self.problem
            error.add_note(f"This happened in minimize_many, in problem {number}.")
            raise error
        return 0

    cdef int finish(self, int status, int cause) except -1 nogil:
        """Write the present problem's result. A `cause` other than PLAIN overrides the method's."""
        cdef Py_ssize_t row = self.problem
        cdef Columns* out = &self.columns
        cdef Summary summary = self.driver.method.summary()
        self.driver.method.find_best(
            not self.driver.mid_update, out.x + row * self.d, out.fun + row)
        if status in (CONVERGED, NOISE_FLOOR) and not self.is_feasible(out.x + row * self.d):
            status = STALLED
            cause = INFEASIBLE
        out.nfev[row] = self.driver.method.probes.evaluations()
        out.optimality[row] = self.driver.method.standing().optimality
        out.nit[row] = summary.nit
        out.nfev_jumps[row] = summary.nfev_jumps
        out.noise[row] = summary.noise
        out.predicted[row] = summary.predicted
        out.cause[row] = cause or summary.cause
        out.code[row] = status
        cdef const double* covariance = self.driver.method.covariance()
        if covariance != NULL and status in (CONVERGED, NOISE_FLOOR):
            out.doubt[row] = summary.doubt
            copy(self.d * self.d, covariance, out.covariance + row * self.d * self.d)
        if self.on_finish is not None:
            with gil:
                self.on_finish(self.driver.method, row, not self.driver.mid_update)
        return 0

    cdef bint is_feasible(self, const double* x) except -1 nogil:
        """Whether a user's term admits x. Compiled terms need no such test."""
        if self.admits is None:
            return True
        with gil:
            return self.admits(new_array(x, self.d), self.method.prox.error)
