"""The driver: the one loop of every run. Limits, callbacks and interrupts live here."""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from cpython.time cimport monotonic
from libc.math cimport INFINITY
from libc.stdint cimport INT64_MAX, int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.values cimport (
    CALLBACK, CONVERGED, HANDING_OVER, MAX_EVALS, MAX_ITER, MAX_TIME, RUNNING, TARGET_REACHED)
from zolk._models.models cimport Method, Standing
from zolk._oracle.oracle cimport FunctionOracle, Oracle, Probes

cdef double TICK_SECONDS = 0.02  # so short that Ctrl-C and a progress bar seem instant
cdef double POLL_SECONDS = 1e-3  # Looks at the clock that come sooner than this are thinned out.
cdef double GRACE_SECONDS = 1  # past max_time, for workers to return f at x0

FIRST_VALUE_SECONDS = GRACE_SECONDS


@cython.final
cdef class Driver:
    """Passes a method's probes to the oracle and lets it advance, until a status or a limit."""

    def __init__(self, Method method, Oracle oracle, limits):
        self.method = method
        self.probes = method.probes
        self.oracle = oracle
        self.function = oracle if isinstance(oracle, FunctionOracle) else None
        self.max_evals = min(limits.max_evals, INT64_MAX)
        self.max_iter = min(limits.max_iter, INT64_MAX)
        self.target = limits.target
        self.last_poll = monotonic()
        self.deadline = limits.deadline
        self.next_tick = self.last_poll + TICK_SECONDS
        self.run_length = 1

    @property
    def wanted(self):
        """How many probes wait for values, within the budget."""
        self.probes.refill()
        return self.room()

    def run(self, on_report=None, on_tick=None, list trace=None):
        """Run until a stop and return its status, which is RUNNING if the oracle paused.

        `on_report()` is called at each new iterate, and ends the run by returning
        True. `on_tick()` is called every so often, between evaluations. `trace` gets an entry for
        each new iterate before any Python code runs, so that Ctrl-C cannot come in between.
        """
        cdef int status
        self.trace = trace
        self.open(on_report, on_tick)
        try:
            if self.deadline < INFINITY and self.probes.evaluations():
                if monotonic() >= self.deadline:
                    return MAX_TIME
            if self.oracle.needs_gil:
                return self.loop()
            with nogil:
                status = self.loop()
            return status
        finally:
            self.close()

    def start_again(self, x0):
        """Begin at this feasible point, after f has failed at the first one."""
        cdef Part call = Part(self.method.d)
        self.method.start_from(<double*>call.constant(x0))
        self.mid_update = False

    cdef int open(self, on_report, on_tick) except -1:
        self.on_report = on_report
        self.on_tick = on_tick
        self.observed = on_report is not None or self.trace is not None
        return self.oracle.open()

    cdef int close(self) except -1:
        self.probes.gather()
        self.on_report = None
        self.on_tick = None
        self.trace = None
        return self.oracle.close()

    cdef void rewind(self, Method first) noexcept nogil:
        """Prepare for the method with which the run began to be reset for another."""
        self.next_poll -= self.probes.evaluations()
        self.mid_update = False
        if self.method is not first:
            with gil:
                self.method = first
                self.probes = first.probes

    cdef int hand_over(self) except -1 with gil:
        cdef Method heir = self.method.heir()
        if self.probes.relay is not None:
            heir.probes.keep_feasible(self.probes.relay.kept)
        heir.inherit(self.method.core)
        self.method = heir
        self.probes = self.method.probes
        return 0

    cdef int loop(self) except -1 nogil:
        cdef Standing standing = self.method.standing()
        cdef int status = self.verdict(standing)
        cdef bint report
        while status == RUNNING:
            self.probes.refill()
            if (<Probes>self.probes.outlet()).waiting():
                status = self.limit(standing.nit) if self.probes.evaluations() else RUNNING
                if status != RUNNING or self.evaluate(&standing):
                    break
                if self.probes.evaluations() >= self.next_poll:
                    status = self.poll()
                continue
            # An update overwrites the iterate whose value was just paid for, so stop first.
            if self.probes.is_iteration():
                status = self.limit(standing.nit + 1)
                if status != RUNNING:
                    break
            self.mid_update = True
            report = self.method.advance()
            standing = self.method.standing()
            if standing.status == HANDING_OVER:
                self.hand_over()
                standing = self.method.standing()
            self.mid_update = False
            status = self.verdict(standing)
            if report and self.observed and self.report() and status == RUNNING:
                status = CALLBACK
        return status

    cdef int evaluate(self, Standing* standing) except -1 nogil:
        """Get some values, perhaps of many iterations. Return 1 if the oracle paused."""
        cdef int64_t before = self.probes.evaluations()
        if self.function is not None and self.probes.is_iteration() and self.probes.cursor() < 0:
            self.method.repeat(self.function, self.free_run(standing.nit))
            if self.probes.evaluations() > before:
                standing[0] = self.method.standing()
                return 0
        cdef int paused = self.oracle.evaluate(<Probes>self.probes.outlet(), self.next_run())
        self.probes.gather()
        return paused

    cdef int verdict(self, Standing standing) noexcept nogil:
        """Return the method's status, or that the target has been reached."""
        if standing.value <= self.target and standing.status != CONVERGED:
            if standing.value + self.method.margin() <= self.target:
                return TARGET_REACHED
        return standing.status

    cdef int limit(self, int64_t nit) noexcept nogil:
        """Return the status of a limit on iterations or evaluations that has been met, or RUNNING.
        """
        if nit >= self.max_iter:
            return MAX_ITER
        return MAX_EVALS if self.probes.evaluations() >= self.max_evals else RUNNING

    cdef Py_ssize_t room(self) noexcept nogil:
        """How many pending probes the budget allows."""
        cdef Py_ssize_t waiting = (<Probes>self.probes.outlet()).waiting()
        return min(waiting, self.max_evals - self.probes.evaluations())

    cdef Py_ssize_t next_run(self) noexcept nogil:
        """How many of them to evaluate before the next look at the clock."""
        return min(self.room(), self.run_length) if self.oracle.longest_run else self.room()

    cdef int64_t free_run(self, int64_t nit) noexcept nogil:
        """How many iterations like the pending one need no look at a limit or at the clock."""
        cdef int64_t left = self.max_evals - self.probes.evaluations() - 1
        return min(min(self.run_length, left) // self.probes.waiting(), self.max_iter - nit - 1)

    cdef int poll(self) except -1 nogil:
        """Look at the clock: after every evaluation if they are slow, rarely if not."""
        cdef double now = monotonic()
        if now - self.last_poll < POLL_SECONDS:
            self.run_length = min(2 * self.run_length, self.oracle.longest_run)
        else:
            self.run_length = min(1, self.oracle.longest_run)
        self.last_poll = now
        self.next_poll = self.probes.evaluations() + self.run_length
        if now >= self.next_tick:
            self.next_tick = now + TICK_SECONDS
            self.tick()
        cdef double grace = 0 if self.probes.evaluations() else GRACE_SECONDS
        return MAX_TIME if now >= self.deadline + grace else RUNNING

    cdef int tick(self) except -1 with gil:
        PyErr_CheckSignals()
        if self.on_tick is not None:
            self.on_tick()
        return 0

    cdef int report(self) except -1 with gil:
        """Add the new iterate to the trace, and return whether the callback ends the run."""
        cdef Standing now = self.method.standing()
        if self.trace is not None:
            nit = self.method.summary().nit
            self.trace.append((self.probes.evaluations(), nit, now.value, now.optimality))
        return self.on_report is not None and bool(self.on_report())
