# The oracles, which get f's values: from a C function, a Python function or the user.
#
# Each evaluates up to `count` of the pending probes, in order.

cimport cython
cimport numpy as cnp
from cpython.float cimport PyFloat_AS_DOUBLE, PyFloat_CheckExact
from cpython.object cimport Py_TYPE, PyObject, PyTypeObject
from libc.stdint cimport uintptr_t
from libc.string cimport memcmp

from zolk._kernels.part cimport Part, read_array
from zolk._kernels.scalar cimport square

import numpy as np

from zolk._oracle.values import as_value


cdef extern from "Python.h":
    Py_ssize_t Py_REFCNT(PyObject*)

cdef extern from "numpy/arrayobject.h":
    PyTypeObject PyDoubleArrType_Type

ctypedef int (*Evaluator)(Oracle, Probes, Py_ssize_t) except -1 nogil

cdef enum:
    # The most evaluations between looks at the clock, which then cost little beside them
    C_RUN = 256
    PYTHON_RUN = 8


cdef class Oracle:
    """The oracle of ask and tell: it pauses the run until the values are filled in."""

    def __cinit__(self):
        self.needs_gil = True

    cdef int open(self) except -1:
        """Called in the driver's thread before its loop, as `close` is after it."""
        return 0

    cdef int close(self) except -1:
        return 0

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil:
        """Return 1 to pause the run, else 0."""
        return 1

    cdef int take_data(self, data) except -1:
        """Take the data of many problems: a tuple of arrays, with a row for each."""
        return 0

    cdef int select_problem(self, Py_ssize_t problem) except -1 nogil:
        """Make this problem's rows of the data the objective's arguments."""
        return 0


@cython.final
cdef class FunctionOracle(Oracle):
    """Calls a C function, on the base point itself where a probe moves one coordinate."""

    def __init__(self, function, Py_ssize_t d):
        self.function = <Objective><uintptr_t>function.address
        self.data = <void*><uintptr_t>function.data
        self.keep_alive = function
        self.trap = Trap(function.marks_failures)
        self.d = d
        self.m = function.n_residuals
        self.memory = Part(d)
        self.point = self.memory.scratch(d)
        self.longest_run = C_RUN
        self.needs_gil = function.needs_gil

    cdef int open(self) except -1:
        return self.trap.install()

    cdef int close(self) except -1:
        return self.trap.remove()

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil:
        cdef Py_ssize_t i, j
        cdef Py_ssize_t first = probes.cursor()
        cdef double* base = probes.point()
        cdef double value, kept
        if self.m:
            return self.evaluate_residuals(probes, count)
        if first < 0 and count:
            self.call(base, &value)
            probes.store(value)
        if probes.moves_many():
            for j in range(max(first, 0), first + count):
                probes.write_point(j, self.point)
                self.call(self.point, &value)
                probes.store_probe(j, value)
            return 0
        for j in range(max(first, 0), first + count):
            i = probes.index_of(j)
            kept = base[i]
            base[i] = probes.position_of(j)
            value = self.call_unchecked(base)
            base[i] = kept
            self.trap.check(value)
            probes.store_probe(j, value)
        return 0

    cdef int evaluate_residuals(self, Probes probes, Py_ssize_t count) except -1 nogil:
        cdef double* point
        for _ in range(count):
            point = probes.residuals.next_point()
            probes.write_point(probes.cursor(), point)
            self.call_into(point, probes.residuals.next_outputs(), self.trap)
            probes.store(probes.residuals.close())
        return 0

    cdef int call_into(self, const double* x, double* out, Trap trap) except -1 nogil:
        """Write the value at x, or the residuals."""
        trap.arm()
        if self.m:
            (<ResidualFunction>self.function)(self.d, x, self.m, out, self.data)
        else:
            out[0] = self.function(self.d, x, self.data)
        if self.needs_gil:
            trap.take_error()
        return trap.check(0 if self.m else out[0])

    cdef int take_data(self, data) except -1:
        data, = data
        self.table = data
        self.first_row = <char*>cnp.PyArray_DATA(<cnp.ndarray?>data)
        self.row_bytes = data.strides[0]
        return 0

    cdef int select_problem(self, Py_ssize_t problem) except -1 nogil:
        self.data = self.first_row + problem * self.row_bytes
        return 0

    def repeat(self, x, Py_ssize_t times):
        """Call the function so many times at x, with no checks, for a benchmark to time."""
        read_array(x, self.point)
        for _ in range(times):
            self.function(self.d, self.point, self.data)

    def evaluate_points(self, cnp.ndarray rows):
        """Return the values at the rows of a contiguous float64 array. Threads may share this."""
        cdef Py_ssize_t j
        cdef Py_ssize_t count = len(rows)
        cdef Py_ssize_t d = self.d
        cdef Py_ssize_t width = self.m or 1
        cdef cnp.ndarray answers = np.zeros((count, width))
        cdef double* values = <double*>cnp.PyArray_DATA(answers)
        cdef const double* points = <const double*>cnp.PyArray_DATA(rows)
        cdef Trap trap = Trap(self.trap.marks_failures)
        trap.install()
        try:
            if self.needs_gil:
                for j in range(count):
                    self.call_into(points + j * d, values + j * width, trap)
            else:
                with nogil:
                    for j in range(count):
                        self.call_into(points + j * d, values + j * width, trap)
        finally:
            trap.remove()
        return list(answers) if self.m else answers[:, 0].tolist()


cdef double trivial(int d, const double* x, void* data) noexcept nogil:
    """An objective that is next to free whatever d is, so that the solver's own time shows."""
    return square(x[0] - 1) + square(x[d - 1] + 1)


TRIVIAL_ADDRESS = <uintptr_t>&trivial


@cython.final
cdef class PythonOracle(Oracle):
    """Calls a Python function on a scratch array, reused while the function leaves it alone."""

    cdef object function
    cdef tuple args
    cdef object table
    cdef object read  # checks what it returns as residuals, or is None
    cdef bint reads_flat  # whether that has passed a flat array, so that others need no check
    cdef cnp.ndarray model
    cdef cnp.ndarray point

    def __init__(self, function, tuple args, tuple shape, read=None):
        self.function = function
        self.args = args
        self.read = read
        self.model = np.empty(shape)
        self.point = np.empty(shape)
        self.longest_run = PYTHON_RUN

    cdef int evaluate(self, Probes probes, Py_ssize_t count) except -1 nogil:
        # The driver holds the GIL for this oracle. The cast says so without the cost of
        # asking for it again, which would show beside a cheap objective.
        return (<Evaluator>call_python)(self, probes, count)

    cdef int take_data(self, data) except -1:
        self.table = data
        return 0

    cdef int select_problem(self, Py_ssize_t problem) except -1 nogil:
        with gil:
            self.args = rows_of(self.table, problem)
        return 0


cdef tuple rows_of(arrays, Py_ssize_t row):
    return tuple([array[row] for array in arrays])


cdef inline bint is_untouched(cnp.ndarray point, cnp.ndarray model) noexcept:
    """Whether the objective left the array's type, flags and shape as they were."""
    return (
        cnp.PyArray_DESCR(point) == cnp.PyArray_DESCR(model)
        and cnp.PyArray_FLAGS(point) == cnp.PyArray_FLAGS(model)
        and cnp.PyArray_NDIM(point) == cnp.PyArray_NDIM(model)
        and has_shape(point, model)
    )


cdef inline bint has_shape(cnp.ndarray point, cnp.ndarray model) noexcept:
    cdef int ndim = cnp.PyArray_NDIM(model)
    if ndim <= 1:
        return ndim == 0 or cnp.PyArray_DIM(point, 0) == cnp.PyArray_DIM(model, 0)
    return memcmp(
        cnp.PyArray_DIMS(point), cnp.PyArray_DIMS(model), ndim * sizeof(cnp.npy_intp)) == 0


cdef inline bint is_flat(value, Py_ssize_t size) noexcept:
    return cnp.PyArray_CheckExact(value) and cnp.PyArray_ISCARRAY_RO(value) and (
        cnp.PyArray_TYPE(value) == cnp.NPY_FLOAT64 and cnp.PyArray_NDIM(value) == 1
        and cnp.PyArray_DIM(value, 0) == size)


cdef inline bint is_float(value) noexcept:
    """numpy's float64 is a subclass of float, which Python would take a while to find out."""
    return PyFloat_CheckExact(value) or Py_TYPE(value) == &PyDoubleArrType_Type


cdef inline object call_at(function, x, Probes probes, tuple args):
    """Call a Python objective. That of a finite sum also gets a new index of the present terms."""
    if probes.is_seeded:
        return function(x, probes.sample, *args)
    if probes.terms is None:
        return function(x, *args) if args else function(x)
    index = probes.terms.sample() if probes.is_sampled() else np.arange(probes.terms.n)
    return function(x, index, *args) if args else function(x, index)


cdef int call_python(Oracle caller, Probes probes, Py_ssize_t count) except -1:
    cdef PythonOracle oracle = <PythonOracle>caller
    for _ in range(count):
        if Py_REFCNT(<PyObject*>oracle.point) > 1 or not is_untouched(oracle.point, oracle.model):
            oracle.point = np.empty_like(oracle.model)
        probes.write_point(probes.cursor(), <double*>cnp.PyArray_DATA(oracle.point))
        value = call_at(oracle.function, oracle.point, probes, oracle.args)
        if oracle.read is not None:
            if not (oracle.reads_flat and is_flat(value, probes.residuals.d)):
                returned, value = value, oracle.read(value)
                oracle.reads_flat = is_flat(returned, probes.residuals.d)
            probes.store_outputs(outputs_of(value, probes.residuals.d))
            continue
        if not is_float(value):
            value = as_value(value)
        probes.store(PyFloat_AS_DOUBLE(value))
    return 0
