# Puts a set of parts back as they were, byte for byte, so that they can serve another run.
#
# Scratch is restored too, since a run that overflowed may have left NaN in its padding.

cimport cython
from cpython.object cimport Py_TYPE, PyObject
from libc.string cimport memcpy, memset

import gc


cdef list reachable(roots):
    """Return these parts, and all that they refer to."""
    found = {id(part): part for part in roots if part is not None}
    members = list(found.values())
    for part in members:
        for other in gc.get_referents(part):
            if isinstance(other, Part) and id(other) not in found:
                found[id(other)] = other
                members.append(other)
    return members


cdef Py_ssize_t count_chunks(Part part) noexcept:
    cdef Py_ssize_t count = 0
    cdef Chunk* chunk = part.last_chunk
    while chunk != NULL:
        chunk, count = chunk.previous, count + 1
    return count


cdef bint is_zero(const char* start, Py_ssize_t size) noexcept:
    cdef Py_ssize_t j
    for j in range(size):
        if start[j]:
            return False
    return True


@cython.final
cdef class Snapshot(Part):
    """A part must never change which objects it refers to, because their references are copied."""

    def __init__(self, *roots):
        cdef Part part
        cdef Chunk* chunk
        self.members = reachable(roots)
        self.marks = <Mark*>self.scratch(len(self.members) * sizeof(Mark) // 8)
        self.regions = <Region*>self.scratch(
            sum([1 + count_chunks(member) for member in self.members]) * sizeof(Region) // 8)
        for part in self.members:
            self.marks[self.mark_count] = Mark(<void*>part, part.last_chunk)
            self.mark_count += 1
            self.keep(<PyObject*>part + 1, Py_TYPE(part).tp_basicsize - sizeof(PyObject))
            chunk = part.last_chunk
            while chunk != NULL:
                self.keep(chunk.start, chunk.used)
                chunk = chunk.previous

    cdef int keep(self, void* start, Py_ssize_t size) except -1:
        cdef void* copy = NULL
        if not is_zero(<char*>start, size):
            copy = memcpy(self.scratch(size // 8 + 1), start, size)
        self.regions[self.region_count] = Region(start, size, copy)
        self.region_count += 1
        return 0

    cdef void restore(self) noexcept nogil:
        cdef Py_ssize_t j
        cdef Region region
        for j in range(self.mark_count):
            free_chunks(<Part>self.marks[j].part, self.marks[j].last_chunk)
        for j in range(self.region_count):
            region = self.regions[j]
            if region.copy == NULL:
                memset(region.start, 0, region.size)
            else:
                memcpy(region.start, region.copy, region.size)
