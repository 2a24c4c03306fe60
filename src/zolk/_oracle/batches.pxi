# The oracles that hand out many points at once: to a batched function, or to workers.

cimport cython
cimport numpy as cnp
from cpython.pyport cimport PY_SSIZE_T_MAX
from cpython.time cimport monotonic
from libc.math cimport INFINITY

from zolk._oracle.values import BATCHED_RESULT, as_array_of_values

cdef enum:
    BATCH_BYTES = 32 * 1024 * 1024  # so that a gradient of many variables fits in memory


cpdef Py_ssize_t batch_limit(Py_ssize_t d) noexcept:
    """Return how many points one batch may hold, if each takes `d` numbers."""
    return max(1, BATCH_BYTES // (<Py_ssize_t>sizeof(double) * d))


cdef class PacedOracle(Oracle):
    """Cuts each batch to `most` points, and to what fits in memory and before a `deadline`.

    A call that blocks gives the driver no chance to look at the clock.
    """

    cdef Py_ssize_t most
    cdef Py_ssize_t size  # of the batch in progress
    cdef double deadline, started, seconds_per_point

    def __init__(self, double deadline, Py_ssize_t most=PY_SSIZE_T_MAX):
        self.most = most
        self.deadline = deadline
        self.seconds_per_point = INFINITY

    @cython.final
    cdef void begin_batch(self, Probes probes, Py_ssize_t count) noexcept:
        cdef double left
        count = min(count, self.most, batch_limit(probes.width))
        if self.deadline < INFINITY:
            self.started = monotonic()
            left = self.deadline - self.started
            if count * self.seconds_per_point > left:
                count = <Py_ssize_t>(left / self.seconds_per_point) if left > 0 else 0
        self.size = max(count, 1)

    @cython.final
    cdef void end_batch(self) noexcept:
        if self.deadline < INFINITY:
            self.seconds_per_point = (monotonic() - self.started) / self.size


@cython.final
cdef class BatchOracle(PacedOracle):
    """Hands points and their sample to `submit`, which returns an iterator over lists of values.

    The lists come in order and may be empty. Between them the driver can check the clock
    and save a checkpoint.
    """

    cdef object submit
    cdef object pending
    cdef Py_ssize_t outstanding  # points that were handed out, and still lack a value

    def __init__(self, submit, double deadline=INFINITY):
        PacedOracle.__init__(self, deadline)
        self.submit = submit

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil:
        with gil:
            if self.outstanding == 0:
                self.hand_out(probes, count)
            self.take(probes, next(self.pending))
        return 0

    cdef int hand_out(self, Probes probes, Py_ssize_t count) except -1:
        self.begin_batch(probes, count)
        self.outstanding = self.size
        self.pending = self.submit(probes.points(self.size), probes.sample)
        return 0

    cdef int take(self, Probes probes, list values) except -1:
        probes.fill(values)
        self.outstanding -= len(values)
        if self.outstanding == 0:
            self.end_batch()
        return 0


@cython.final
cdef class BatchedPythonOracle(PacedOracle):
    """Calls a Python function that takes points of this `shape` as rows, and returns f at each."""

    cdef object function
    cdef tuple args
    cdef tuple shape

    def __init__(self, function, tuple args, tuple shape, double deadline, Py_ssize_t most):
        PacedOracle.__init__(self, deadline, most)
        self.function = function
        self.args = args
        self.shape = shape

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil:
        return (<Evaluator>call_batched)(self, probes, count)  # The driver holds the GIL.


cdef int call_batched(Oracle caller, Probes probes, Py_ssize_t count) except -1:
    cdef BatchedPythonOracle oracle = <BatchedPythonOracle>caller
    cdef Py_ssize_t j
    oracle.begin_batch(probes, count)
    rows = probes.points(oracle.size)
    if len(oracle.shape) != 1:
        rows = rows.reshape(-1, *oracle.shape)
    values = call_at(oracle.function, rows, probes, oracle.args)
    if not is_vector(values, oracle.size):
        values = as_array_of_values(values, oracle.size, BATCHED_RESULT).copy()
    for j in range(oracle.size):
        probes.store((<double*>cnp.PyArray_GETPTR1(<cnp.ndarray>values, j))[0])
    oracle.end_batch()
    return 0


cdef inline bint is_vector(values, Py_ssize_t size) noexcept:
    """Whether it is a plain array of so many doubles, which need not lie side by side."""
    return (
        cnp.PyArray_CheckExact(values) and cnp.PyArray_ISBEHAVED_RO(values)
        and cnp.PyArray_TYPE(values) == cnp.NPY_FLOAT64 and cnp.PyArray_NDIM(values) == 1
        and cnp.PyArray_DIM(values, 0) == size)
