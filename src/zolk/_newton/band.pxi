# A banded Hessian, held as its correlations: the matrix R with B = sqrt(D) @ R @ sqrt(D).
#
# R has a unit diagonal and is positive definite, so it stays a model whatever the metric D becomes.

cimport cython
from libc.math cimport isfinite, sqrt
from libc.string cimport memset

cimport zolk._tuning as tuning
from zolk._kernels.part cimport Part
from zolk._oracle.oracle cimport Probes
from zolk._values cimport Estimate, Iterate


@cython.final
cdef class Band(Part):
    """Row k of `R` holds the entries (i, i + offsets[k]). Each takes one evaluation."""

    def __init__(self, Probes probes, Pattern pattern):
        self.set_size(probes.d)
        self.probes, self.pattern = probes, pattern
        self.R = self.saved_rows("R", tuning.MOST_OFFSETS)
        self.factor = self.scratch(self.d * (pattern.widest + 1))

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.next <= tuning.MOST_OFFSETS * self.d

    cdef bint is_ready(self) noexcept nogil:
        return self.state.ready

    cdef void discard(self) noexcept nogil:
        self.state.ready = False

    # ---- Measuring

    cdef bint begin(self, Iterate at, const Estimate* known) noexcept nogil:
        """`known` must be central. Return True if the band is ready without any probe."""
        self.state.next, self.state.ready = 0, False
        memset(self.R, 0, self.pattern.count() * self.stride * sizeof(double))
        return self.ask(at, known)

    cdef bint advance(self, Iterate at, const Estimate* known) noexcept nogil:
        """Take the values. Return True if the band is ready, and False if more were asked."""
        cdef Py_ssize_t m, i, j
        cdef double mixed
        for m in range(self.probes.count()):
            if not self.find_entry(known, &self.state.next, &i, &j):
                break
            mixed = self.probes.value_of(m) - at.f - known.rise[i] - known.rise[j]
            mixed /= known.offset[i] * sqrt(self.diagonal(known, i))
            mixed /= known.offset[j] * sqrt(self.diagonal(known, j))
            self.R[self.state.next // self.d * self.stride + i] = mixed if isfinite(mixed) else 0
            self.state.next += 1
        return self.ask(at, known)

    cdef double diagonal(self, const Estimate* known, Py_ssize_t i) noexcept nogil:
        return known.curvature[i] if known.curvature[i] > 0 else known.metric[i]

    cdef bint find_entry(
        self, const Estimate* known, Py_ssize_t* entry, Py_ssize_t* i, Py_ssize_t* j
    ) noexcept nogil:
        """Move `entry` on to one of two probed variables, i and j. Return False if none is left."""
        while entry[0] < self.pattern.count() * self.d:
            i[0] = entry[0] % self.d
            j[0] = i[0] + self.pattern.offsets[entry[0] // self.d]
            if j[0] < self.d and known.offset[i[0]] != 0 and known.offset[j[0]] != 0:
                return True
            entry[0] += 1
        return False

    cdef bint ask(self, Iterate at, const Estimate* known) noexcept nogil:
        cdef Py_ssize_t i, j, rows = 0, entry = self.state.next
        cdef double* direction
        while rows < self.probes.direction_count and self.find_entry(known, &entry, &i, &j):
            direction = self.probes.direction(rows)
            memset(direction, 0, self.d * sizeof(double))
            direction[i], direction[j] = known.offset[i], known.offset[j]
            self.probes.aim(rows, rows, 1)
            rows, entry = rows + 1, entry + 1
        if rows:
            self.probes.ask_around(at, rows)
            self.probes.mark_rays(True)
        else:
            self.make_definite()
        return rows == 0

    cdef void make_definite(self) noexcept nogil:
        """Shrink R towards the identity, by twice what it takes for its factor to exist."""
        cdef Py_ssize_t k
        cdef double shift = tuning.LEAST_SHIFT
        while not self.factorise(NULL, NULL, shift):
            shift *= tuning.SHIFT_GROWTH
            if shift > tuning.MOST_SHIFT:
                return
        for k in range(self.pattern.count() * self.stride):
            self.R[k] /= 1 + 2 * shift
        self.state.ready = self.pattern.count() > 0

    # ---- Using

    cdef void multiply(self, const double* p, double* out) noexcept nogil:
        """out = R @ p"""
        cdef Py_ssize_t i, k, offset
        cdef const double* row
        for i in range(self.d):
            out[i] = p[i]
        for k in range(self.pattern.count()):
            offset, row = self.pattern.offsets[k], self.R + k * self.stride
            for i in range(self.d - offset):
                out[i] += row[i] * p[i + offset]
            for i in range(self.d - offset):
                out[i + offset] += row[i] * p[i]

    cdef Py_ssize_t width(self) noexcept nogil:
        """Of a row of the factor, with its diagonal."""
        cdef Py_ssize_t k, widest = 0
        for k in range(self.pattern.count()):
            widest = max(widest, self.pattern.offsets[k])
        return widest + 1

    cdef bint factorise(self, const double* mask, const double* extra, double shift) noexcept nogil:
        """Write R on the variables of the mask, plus the diagonals `extra` and `shift`, as U' D U.

        Row i of the factor is D[i], and then U[i, i + 1:]. Return whether D is positive.
        """
        cdef Py_ssize_t i, j, k, w = self.width()
        cdef double* row
        cdef double ratio
        self.load(mask, extra, shift)
        for i in range(self.d):
            row = self.factor + i * w
            if not row[0] > 0:
                return False
            for k in range(1, min(w, self.d - i)):
                ratio = row[k] / row[0]
                if ratio != 0:
                    for j in range(w - k):
                        row[k * w + j] -= ratio * row[k + j]
                row[k] = ratio
        return True

    cdef void load(self, const double* mask, const double* extra, double shift) noexcept nogil:
        cdef Py_ssize_t i, k, offset, w = self.width()
        memset(self.factor, 0, self.d * w * sizeof(double))
        for i in range(self.d):
            self.factor[i * w] = 1 + shift + (0 if extra == NULL else extra[i])
        for k in range(self.pattern.count()):
            offset = self.pattern.offsets[k]
            for i in range(self.d - offset):
                if mask == NULL or (mask[i] and mask[i + offset]):
                    self.factor[i * w + offset] += self.R[k * self.stride + i]

    cdef void solve(self, double* q) noexcept nogil:
        """Apply the inverse of the matrix that was last factorised."""
        cdef Py_ssize_t i, k, w = self.width()
        cdef const double* row
        cdef double total
        for i in range(self.d):
            row, total = self.factor + i * w, q[i]
            for k in range(1, min(w, self.d - i)):
                q[i + k] -= row[k] * total
        for i in range(self.d - 1, -1, -1):
            row = self.factor + i * w
            total = q[i] / row[0]
            for k in range(1, min(w, self.d - i)):
                total -= row[k] * q[i + k]
            q[i] = total
