# Katyusha with given constants, where other probes come between its iterations.
#
# On a finite sum, an iteration draws terms, and probes them at the reference point w and then at x.
# With a rolling reference, each iteration first renews a piece of the reference gradient at the
# iterate, which becomes w when the last piece is in.

cimport cython

from zolk._core cimport Katyusha
from zolk._kernels.values cimport RUNNING
from zolk._models.models cimport STARTING


@cython.final
cdef class RollingReference(GivenConstants):
    """Katyusha on a finite sum, or with a reference gradient that is renewed in pieces.

    Its stepper must be a `Katyusha`. The reference is rolling if the rounds have a fixed length.
    """

    cdef bint advance(self) except -1 nogil:
        if self.state.phase == STARTING:
            return self.start()
        if not self.termination.admits(self.probes.base_value()):
            return False
        if self.state.phase == CONTROLLING:
            (<Katyusha>self.stepper).ask_again_at_x(&self.reference)
            self.state.phase = ITERATING
        elif self.state.phase == ITERATING:
            self.take_iteration()
        else:
            return self.take_piece() if self.rounds.length > 0 else self.take_reference()
        return False

    cdef int take_iteration(self) except -1 nogil:
        cdef bint heads = (<Katyusha>self.stepper).take_step(&self.reference)
        self.state.nit += 1
        self.probes.use_all_terms()
        if heads:
            self.visit(self.stepper.end_point())
        elif self.rounds.length > 0 and self.state.nit % self.rounds.length == 0:
            (<Katyusha>self.stepper).write_candidate(self.probes.point())
            self.visit(self.probes.point())
        elif self.gradient.go_on(self.iterate()):
            self.state.phase = AT_REFERENCE
        else:
            self.begin_round()
        return 0

    cdef bint take_piece(self) except -1 nogil:
        """Take a piece of the reference gradient, and post the next iteration on all terms.

        The gradient now mixes slopes of two points, so it is no control variate for a sample.
        """
        cdef bint is_new = self.take_value()
        if self.take_gradient():
            (<Katyusha>self.stepper).anchor(self.x)
        if self.termination.status() == RUNNING:
            GivenConstants.begin_round(self)
        return is_new

    cdef int begin_round(self) except -1 nogil:
        if self.rounds.terms == 0:
            return GivenConstants.begin_round(self)
        self.probes.use_sample(self.rounds.terms)
        self.stepper.set_length(self.rounds.length)
        (<Katyusha>self.stepper).ask_at_reference(&self.reference)
        self.state.phase = CONTROLLING
        return 0

    cdef void rebuild_shift(self) noexcept:
        """The record holds `shift`, where the first half of an iteration leaves its result."""
