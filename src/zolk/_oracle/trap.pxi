# Catches the exception of a C function that is written in numba, ctypes, cffi or Cython.
#
# Most such functions cannot raise. They report an exception to `sys.unraisablehook`, and return 0
# or any number at all, which might pass for the best value so far. So while one is in use, a trap
# stands in front of that hook, and passes on all that is not its own.

cimport cython
from cpython.exc cimport PyErr_Occurred
from libc.math cimport isfinite

import sys

# The hook is one for the whole process, and so is the chain of traps before it.
cdef cython.pymutex chain_lock


@cython.final
cdef class Trap:
    """A link in the chain of `sys.unraisablehook` that keeps the errors of one C function.

    With `marks_failures`, an error that comes with a value of inf or NaN only marks a failed point.
    """

    def __init__(self, bint marks_failures):
        self.marks_failures = marks_failures

    cdef int install(self) except -1:
        self.frame = sys._getframe()
        with chain_lock:
            self.previous = sys.unraisablehook
            sys.unraisablehook = self
        return 0

    cdef int remove(self) except -1:
        """Unlink this trap. Runs in other threads may have put theirs in front of it since."""
        self.frame = None
        with chain_lock:
            hook = sys.unraisablehook
            if hook is self:
                sys.unraisablehook = self.previous
            while isinstance(hook, Trap):
                if (<Trap>hook).previous is self:
                    (<Trap>hook).previous = self.previous
                hook = (<Trap>hook).previous
        return 0

    cdef int pass_on(self, report) except -1:
        with chain_lock:
            hook = self.previous
        hook(report)
        return 0

    def __call__(self, report):
        if not (self.armed and is_from_call(report, self.frame)):
            self.pass_on(report)
        elif not self.sprung:
            self.report = report
            self.error = report.exc_value
            self.sprung = True

    cdef void take_error(self) noexcept with gil:
        """Take an exception that the function has left set, as one of Cython's does."""
        if PyErr_Occurred():
            try:
                raise_pending()
            except BaseException as error:
                self.report = None
                self.error = error
                self.sprung = True

    cdef int release(self, double value) except -1 with gil:
        """Raise the error that was caught, unless it only marks a failed point."""
        report, error = self.report, self.error
        self.report = None
        self.error = None
        self.sprung = False
        if not (self.marks_failures and not isfinite(value) and isinstance(error, Exception)):
            raise error
        return self.pass_on(report)


cdef int raise_pending() except -1:
    """Make Cython raise the exception that is already set."""
    return -1


cdef bint is_from_call(report, frame) except -1:
    """Whether it is from a function that `frame` called, not from another thread or a finaliser."""
    entry = report.exc_traceback
    if entry is not None and entry.tb_frame.f_code.co_name == "__del__":
        return False  # The frame under it may be half cleared, and a look crashes Python 3.14.
    try:
        return sys._getframe() is frame
    except ValueError:  # This thread runs no Python code.
        return False
