# The prox of a sum from the proxes of its terms, by Dykstra's method (Gaffke and Mathar, 1989).
#
# Term k has a pull u_k, which is the step times one of its subgradients. A sweep renews each:
#
#     x = prox_1(v - u_2 - ... - u_m);   for k > 1:  w = x + u_k,  x = prox_k(w),  u_k = w - x
#
# The pulls grow by only about the size of x in a sweep, so a far v would take long. The sweep then
# aims at c + share * (v - c), with that share of the step, where the centre c is the last x. That
# has the same fixed point, and for two terms and a small share it is ADMM.

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport LEAST_UNIT
from zolk._kernels.scalar cimport copy, largest_size

# A sweep aims at most this multiple of the size of x away from it.
cdef const double FARTHEST_AIM = 2.0
# A share within this factor of the right one is not worth a restart.
cdef const double SHARE_SLACK = 4.0
# A term's prox costs about so many operations for each variable.
cdef const int TERM_OPERATIONS = 30


@cython.final
cdef class Splitting(Part):
    """The iteration, on the terms' proxes or, if it is `linear`, on their Jacobians.

    Its unknown z holds the pulls, and after them the centre.
    """

    cdef list owners
    cdef void** terms
    cdef Py_ssize_t count
    cdef bint linear
    cdef Watch watch
    cdef Acceleration acceleration
    cdef double* z
    cdef double* share  # one number
    cdef double* image  # of z, after a sweep
    cdef double* t
    cdef double* w

    def __init__(self, list terms, Acceleration acceleration, Watch watch, bint linear):
        cdef Py_ssize_t k
        self.set_size((<Prox?>terms[0]).d)
        self.owners = terms
        self.count = len(terms)
        self.terms = <void**>self.scratch(self.count)
        for k in range(self.count):
            self.terms[k] = <void*>terms[k]
        self.linear = linear
        self.watch = watch
        self.acceleration = acceleration
        self.z = self.saved_rows("z", self.count)
        self.share = self.saved("share", 1)
        self.share[0] = 1
        self.image = self.scratch(self.count * self.stride)
        self.t = self.scratch(self.d)
        self.w = self.scratch(self.d)

    cdef bint is_sound(self) noexcept:
        return 0 < self.share[0] <= 1

    cdef inline Py_ssize_t pulls(self) noexcept nogil:
        """How many entries of z they take."""
        return (self.count - 1) * self.stride

    cdef inline Py_ssize_t unknowns(self) noexcept nogil:
        return self.pulls() + (self.stride if self.share[0] < 1 else 0)

    cdef inline double size(self, const double* x) noexcept nogil:
        """That of the terms' results and pulls, without the aim, which may be far larger."""
        return max(largest_size(self.pulls(), self.image), largest_size(self.d, x))

    cdef void clear(self, double share) noexcept nogil:
        self.share[0] = share
        memset(self.z, 0, self.unknowns() * sizeof(double))

    cdef void scale_pulls(self, double factor) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.pulls()):
            self.z[i] *= factor

    cdef void begin(self, double step) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(self.d):
            self.t[i] = self.share[0] * step
        self.acceleration.begin(self.unknowns())

    cdef double sweep(self, const double* v, double* x) except? -1 nogil:
        """Write the last term's result to x, and return the most by which z would change."""
        cdef Py_ssize_t i, k
        cdef double change = 0
        self.aim(v)
        self.apply_term(0, x)
        for k in range(self.count - 1):
            for i in range(self.d):
                self.w[i] = x[i] + self.z[k * self.stride + i]
            self.apply_term(k + 1, x)
            for i in range(self.d):
                self.image[k * self.stride + i] = self.w[i] - x[i]
        if self.share[0] < 1:
            copy(self.d, x, self.image + self.pulls())
        for i in range(self.unknowns()):
            change = max(change, fabs(self.image[i] - self.z[i]))
        return change

    cdef void aim(self, const double* v) noexcept nogil:
        cdef Py_ssize_t i, k
        cdef double share = self.share[0]
        cdef const double* centre = self.z + self.pulls()
        for i in range(self.d):
            self.w[i] = v[i] if share == 1 else centre[i] + share * (v[i] - centre[i])
        for k in range(self.count - 1):
            self.kernels.axpy(self.stride, -1, self.z + k * self.stride, self.w)

    cdef inline int apply_term(self, Py_ssize_t k, double* x) except -1 nogil:
        self.watch.spend(TERM_OPERATIONS * self.d)
        if self.linear:
            return (<Prox>self.terms[k]).differentiate(self.w, x)
        return (<Prox>self.terms[k]).apply(self.w, self.t, x)

    cdef inline void advance(self) noexcept nogil:
        self.acceleration.advance(self.image, self.z)

    cdef inline void keep_image_as_start(self) noexcept nogil:
        copy(self.unknowns(), self.image, self.z)

    cdef double best_share(self, const double* v, const double* x, double change) noexcept nogil:
        cdef Py_ssize_t i
        cdef double distance = 0
        cdef double reach = FARTHEST_AIM * max(largest_size(self.d, x), change)
        for i in range(self.d):
            distance = max(distance, fabs(v[i] - x[i]))
        return max(reach / distance, LEAST_UNIT) if reach < distance else 1

    cdef void set_share(self, double share) noexcept nogil:
        self.scale_pulls(share / self.share[0])
        self.share[0] = share

    cdef void raise_share(self, const double* v) noexcept nogil:
        """Before a warm start. The share of a far farther v would leave x where it is."""
        cdef double share = self.best_share(v, self.z + self.pulls(), 0)
        if share > SHARE_SLACK * self.share[0]:
            self.set_share(share)

    cdef bint fit_share(self, const double* v, const double* x, double change) noexcept nogil:
        """After a sweep, bring its aim as near to x as is best. Return whether it must `begin`."""
        cdef double share = self.best_share(v, x, change)
        if 1 / SHARE_SLACK < share / self.share[0] < SHARE_SLACK:
            return False
        self.keep_image_as_start()
        self.set_share(share)
        copy(self.d, x, self.z + self.pulls())
        return True
