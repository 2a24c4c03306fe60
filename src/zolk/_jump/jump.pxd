from zolk._jump.model cimport Model
from zolk._kernels.part cimport Part
from zolk._method.record cimport Record
from zolk._oracle.probes cimport Probes
from zolk._survey.site cimport Site


cdef struct Trial:
    double alpha
    double rise  # of F from the site

cdef struct JumpState:
    Trial left
    Trial best
    Trial right
    double alpha  # being evaluated
    double f      # at the best trial
    double slope  # of F at alpha = 0
    double ridge  # the curvature along the step that psi is known to add
    double noise
    int trials
    int refinements
    bint averaging


cdef class Jump(Part):
    cdef public JumpState state
    cdef Site site
    cdef Probes probes
    cdef Record record
    cdef Model model
    cdef double* point  # the best trial

    cdef int begin(self, double noise, double share) except -1 nogil
    cdef int advance(self) except -1 nogil
    cdef int ask(self, double alpha) except -1 nogil
    cdef int back_off(self) except -1 nogil
    cdef int refine(self) except -1 nogil
