"""What every method is: a state machine between one set of probes and the next."""

from libc.math cimport INFINITY, fabs, isfinite

from zolk._kernels.part cimport Part, new_array
from zolk._kernels.scalar cimport copy, square
from zolk._method.record cimport CONVERGED, RUNNING, Record
from zolk._oracle.probes cimport post, write_point
from zolk._survey.site cimport Site

from zolk._oracle.values import require_finite_start


cdef class Method(Part):
    def __init__(self, Site site, Record record):
        self.set_size(site.d)
        self.site, self.record = site, record
        self.probes, self.prox = site.probes, site.prox
        if not isfinite(self.prox.value(record.start)):
            raise ValueError("prox is not finite at x0, even after x0 is projected")
        copy(self.d, record.start, self.probes.base)
        post(self.probes, 0, True)

    def parts(self):
        return {"probes": self.probes, "record": self.record, "site": self.site}

    cdef int advance(self) except -1 nogil:
        """Take the probes' values, then post new probes or set a final status.

        Return 1 if there is a new reference point to report, else 0.
        """
        return 0

    cdef int take_start(self) except -1 nogil:
        cdef double f = self.probes.state.base_value
        if not isfinite(f):
            with gil:
                require_finite_start(f)
        self.site.settle(self.record.start, f)
        self.record.keep(self.site.x, self.site.state.value)
        if self.site.free_count == 0:
            self.record.state.optimality = 0
            self.record.state.status = CONVERGED
        return 0

    @property
    def nit(self):
        return self.record.state.nit + (
            self.probes.state.iteration and self.probes.state.cursor == self.probes.state.count)

    @property
    def nfev_jumps(self):
        return 0

    def best(self, bint whole):
        """Return the best point and F there; if the state is `whole`, pending probes count.

        This changes nothing, so a run that is stopped and resumed keeps its bits.
        """
        cdef Part call = Part(self.d)
        cdef double* point = call.scratch(self.d)
        cdef double value
        cdef Py_ssize_t j
        cdef bint pending = self.record.state.status == RUNNING and self.probes.state.cursor >= 0
        if whole and pending and self.probes.state.feasible:
            j = best_probe(self) if self.record.state.noise == 0 else -1
            write_point(self.probes, j, point)
            value = self.probes.values[j] if j >= 0 else self.probes.state.base_value
            value += self.prox.value(point)
            if self.record.beats(value) or (self.probes.state.nfev == 1 and isfinite(value)):
                return new_array(point, self.d), value
        return new_array(self.record.x, self.d), self.record.state.value


cdef Py_ssize_t best_probe(Method method) noexcept:
    """The evaluated probe with the least F, or -1 for the base point."""
    cdef Py_ssize_t i, j, best = -1
    cdef double x, moved, value, least = method.probes.state.base_value
    # Only a separable psi is sure to be finite at a probe.
    if not method.prox.separable or method.probes.state.rays:
        return best
    for j in range(method.probes.state.cursor):
        i = method.probes.index[j]
        x, moved = method.probes.base[i], method.probes.position[j]
        value = method.probes.values[j] + method.prox.l1[i] * (fabs(moved) - fabs(x))
        value += 0.5 * method.prox.l2[i] * (square(moved) - square(x))
        if -INFINITY < value < least:
            best, least = j, value
    return best
