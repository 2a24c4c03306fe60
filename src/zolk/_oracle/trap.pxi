# Catches the exception of a C function that is written in numba, ctypes, cffi or Cython.
#
# Such a function cannot raise. It reports its exception to `sys.unraisablehook`, and returns 0 or
# any number at all, which might pass for the best value so far. So while it is in use, a trap
# stands in front of that hook, and passes on all that is not its own.

cimport cython
from cpython.pythread cimport PyThread_get_thread_ident
from libc.math cimport isfinite

import sys

# The hook is one for the whole process, and so is the chain of traps before it.
cdef cython.pymutex chain_lock


@cython.final
cdef class Trap:
    cdef int install(self) except -1:
        self.thread = PyThread_get_thread_ident()
        with chain_lock:
            self.previous, sys.unraisablehook = sys.unraisablehook, self
        return 0

    cdef int remove(self) except -1:
        """Runs in other threads may have put their traps in front since."""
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
        # An error in a finaliser comes this way too. numba and Cython give a string as the object.
        text = report.err_msg or ""
        is_own = isinstance(report.object, str) or "ctypes" in text or "cffi" in text
        if not (is_own and self.thread == PyThread_get_thread_ident() and self.armed):
            self.pass_on(report)
        elif not self.sprung:
            self.report, self.sprung = report, True

    cdef int release(self, double value) except -1 with gil:
        report, self.report, self.sprung = self.report, None, False
        if isfinite(value):
            raise report.exc_value
        self.pass_on(report)  # The function marks its failures, as cffi's `error=nan` does.
        return 0
