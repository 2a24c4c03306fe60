# Answers probes that lie outside the linear constraints from values of f inside them.
#
# So every method sees a smooth extension of f, and needs to know nothing of `keep_feasible`. The
# extension is constant across equalities. Beyond an inequality it is the polynomial through a few
# nodes on the line from the probe to the `Room`'s anchor, of which the first is on the edge.

cimport cython
from libc.math cimport NAN, fabs
from libc.stdint cimport int64_t

from zolk._kernels.part cimport Part
from zolk._kernels.rounding cimport CANCELLED_SUM
from zolk._kernels.scalar cimport clip

cdef enum:
    MOST_NODES = 3

# The nodes lie this many times as far apart as the first is from the probe. Then the noise of
# their values grows by less than a factor of 2.
cdef const double NODE_SPACING = 3.0
# Over this share of a variable's length, a straight line is exact to rounding.
cdef const double STRAIGHT_SHARE = 3e-8
# If more than this share of the way is outside, a parabola would magnify the noise too much.
cdef const double CRAMPED_SHARE = 0.5


cdef double lagrange_at_zero(int count, int k, double first, double spacing) noexcept nogil:
    """The weight of node k, for the value at 0 of the polynomial through first + j * spacing."""
    cdef int j
    cdef double weight = 1
    for j in range(count):
        if j != k:
            weight *= (first + j * spacing) / ((j - k) * spacing)
    return weight


@cython.final
cdef class Relay(Part):
    """Posts feasible points in its `outlet`, and turns their values into those of the probes.

    A batch that is feasible as it stands does not pass through it.
    """

    def __init__(self, Probes probes, kept):
        self.set_size(probes.d)
        self.declare_state(&self.state, sizeof(self.state))
        self.kept = kept
        self.room = Room(kept)
        rows = max(min(MOST_NODES * probes.capacity + 1, batch_limit(probes.width)), MOST_NODES)
        loss = None if probes.residuals is None else probes.residuals.loss
        self.outlet = Probes(probes.prox, rows, loss=loss, capacity=rows)
        self.withdraw()
        self.nodes = self.saved_indices("nodes", rows)
        self.weights = self.saved("weights", rows)
        self.move = self.scratch(self.d)
        self.outputs = self.scratch(probes.width - self.d)

    def parts(self):
        return {"room.": self.room, "outlet.": self.outlet}

    cdef bint is_sound(self) noexcept:
        return 0 <= self.state.taken <= self.outlet.cursor() and self.outlet.has_points()

    cdef int refill(self, Probes probes) except -1 nogil:
        """See to it that the oracle gets feasible points, if any probes wait."""
        self.gather(probes)
        if self.outlet.waiting():
            return 0
        if not probes.waiting():
            self.withdraw()
            return 0
        if self.state.plan == UNPLANNED:
            self.state.plan = RELAYED if probes.count() and self.survey(probes) else DIRECT
        return self.post(probes) if self.state.plan == RELAYED else 0

    cdef void withdraw(self) noexcept nogil:
        self.state = RelayState(plan=UNPLANNED, taken=0)
        self.outlet.ask_points_alone(0)

    cdef bint survey(self, Probes probes) except -1 nogil:
        """Find an anchor for the batch, if it needs one. Return whether any probe is infeasible."""
        cdef Py_ssize_t j
        cdef bint is_tilted = False
        cdef bint is_outside = False
        self.room.centre_on(probes.base, probes.lower, probes.upper)
        for j in range(max(probes.cursor(), 0), probes.count()):
            is_tilted |= self.find_move(probes, j, self.move)
            is_outside |= self.room.note_excess()
        if is_outside:
            self.room.place_anchor(probes.base, probes.lengths)
        return is_tilted or is_outside

    cdef bint find_move(self, Probes probes, Py_ssize_t j, double* point) except -1 nogil:
        """Write probe j, and measure its move. Return whether it was off the equalities."""
        cdef Py_ssize_t i
        probes.write_point(j, point)
        for i in range(self.d):
            self.move[i] = point[i] - probes.base[i]
        return self.room.flatten(self.move)

    cdef int post(self, Probes probes) except -1 nogil:
        """Fill the outlet with the nodes of as many probes as fit."""
        cdef Py_ssize_t j
        cdef Py_ssize_t row = 0
        self.room.centre_on(probes.base, probes.lower, probes.upper)
        for j in range(probes.cursor(), probes.count()):
            if row + MOST_NODES > self.outlet.most_points():
                break
            self.nodes[row] = self.write_nodes(probes, j, row)
            row += self.nodes[row]
        self.state.taken = 0
        self.outlet.ask_points_alone(row)
        return 0

    cdef int write_nodes(self, Probes probes, Py_ssize_t j, Py_ssize_t row) except -1 nogil:
        """Write the nodes of probe j from this row on, and return how many there are."""
        cdef int k
        cdef bint is_tilted = self.find_move(probes, j, self.outlet.direction(row))
        cdef double first = self.room.entry()
        cdef int count = self.count_nodes(probes, first)
        cdef double spacing = min(NODE_SPACING * first, (1 - first) / max(count - 1, 1))
        self.weights[row] = 1 if first < 1 else NAN  # With no room at all, the probe fails.
        if first == 0 and not is_tilted:
            return 1
        for k in range(count):
            self.write_node(probes, first + k * spacing, self.outlet.direction(row + k))
            if k:
                self.weights[row + k] = lagrange_at_zero(count, k, first, spacing)
        return count

    cdef int count_nodes(self, Probes probes, double first) noexcept nogil:
        cdef Py_ssize_t i
        cdef double length
        cdef double way = 0
        if first == 0 or first == 1:
            return 1
        for i in range(self.d):
            length = probes.lengths.of(i, probes.base[i]) or 1
            way = max(way, first * fabs(self.room.anchor[i] - self.move[i]) / length)
        if way <= CANCELLED_SUM:
            return 1
        return 2 if way <= STRAIGHT_SHARE or first > CRAMPED_SHARE else MOST_NODES

    cdef void write_node(self, Probes probes, double share, double* out) noexcept nogil:
        cdef Py_ssize_t i
        cdef double move
        for i in range(self.d):
            move = self.move[i] + share * (self.room.anchor[i] - self.move[i])
            out[i] = clip(probes.base[i] + move, probes.lower[i], probes.upper[i])

    cdef void gather(self, Probes probes) noexcept nogil:
        """Count the evaluations of nodes, and answer each probe whose nodes all have values."""
        cdef Py_ssize_t count
        cdef int64_t nfev = probes.evaluations() + self.outlet.evaluations()
        while self.state.plan == RELAYED and probes.waiting():
            count = self.outlet.cursor() - self.state.taken
            if not (count and 0 < self.nodes[self.state.taken] <= count):
                break
            count = self.nodes[self.state.taken]
            self.answer(probes, self.state.taken, count)
            self.state.taken += count
        probes.recount(nfev)
        self.outlet.recount(0)

    cdef void answer(self, Probes probes, Py_ssize_t row, Py_ssize_t count) noexcept nogil:
        """The weights add up to 1, so differences from the first node round less."""
        cdef Py_ssize_t i, k
        cdef const double* first = self.outputs_at(row)
        for i in range(max(probes.width - self.d, 1)):
            self.outputs[i] = 0
            for k in range(row + 1, row + count):
                self.outputs[i] += self.weights[k] * (self.outputs_at(k)[i] - first[i])
            self.outputs[i] += self.weights[row] * first[i]
        if probes.residuals is None:
            probes.store(self.outputs[0])
        else:
            probes.store_outputs(self.outputs)

    cdef const double* outputs_at(self, Py_ssize_t row) noexcept nogil:
        if self.outlet.residuals is None:
            return self.outlet.values + row
        return self.outlet.residuals.outputs(self.outlet.cursor() - 1 - row)
