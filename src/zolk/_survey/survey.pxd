from zolk._kernels.part cimport Part
from zolk._survey.central cimport Central
from zolk._survey.forward cimport Forward
from zolk._survey.noise cimport NoiseMeter
from zolk._survey.refine cimport Refiner
from zolk._survey.resting cimport Resting
from zolk._survey.sample cimport Sample
from zolk._survey.secant cimport Secant
from zolk._survey.site cimport Site


cdef enum:
    # How thorough the gradient at the site is
    FORWARD = 0
    CENTRAL = 1  # every coordinate, with fresh curvatures
    AUDITED = 2  # and with the noise measured here
    REFINED = 3  # and with steps checked against wider ones

cdef struct SurveyState:
    int stage
    int depth
    int goal
    int refinements
    double relative_noise  # of |f|, where the noise is rounding
    double absolute_noise
    double wariness        # how far above its error a forward gradient must stand
    Py_ssize_t moves
    Py_ssize_t calibrated  # the move at which curvatures were last measured
    bint guessed           # whether most curvatures come from a sample
    bint unreviewed        # whether skipped coordinates still need a second thought
    bint resampled         # whether f at the site is being evaluated again


cdef class Survey(Part):
    cdef public SurveyState state
    cdef Site site
    cdef Forward forward
    cdef Central central
    cdef NoiseMeter meter
    cdef Refiner refiner
    cdef Resting resting
    cdef Sample sample
    cdef Secant secant
    cdef double given_noise
    cdef double given_step

    cdef void begin(self) noexcept nogil
    cdef int after_move(self, double expected, bint audit) except -1 nogil
    cdef void deepen(self, int goal) noexcept nogil
    cdef bint top_up(self, const double* target) noexcept nogil
    cdef bint review(self) except -1 nogil
    cdef void differ(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil
    cdef int advance(self) except -1 nogil
    cdef bint proceed(self) noexcept nogil
    cdef void note_fall(self, double fall, double scale) noexcept nogil
    cdef bint is_noisy(self) noexcept nogil
    cdef void measure_noise(self) noexcept nogil
    cdef bint take_noise(self) noexcept nogil
    cdef void update_noise(self) noexcept nogil
    cdef void take_first_look(self) noexcept nogil
    cdef void begin_sample(self, const Py_ssize_t* coordinates, Py_ssize_t count) noexcept nogil
    cdef void extend_sample(self) noexcept nogil
    cdef void calibrate(self) noexcept nogil
    cdef double design_steps(self, double decrease) noexcept nogil
    cdef double design_forward_steps(self, double decrease) noexcept nogil
    cdef double width(self, Py_ssize_t i) noexcept nogil
    cdef double first_scale(self, Py_ssize_t i) noexcept nogil
