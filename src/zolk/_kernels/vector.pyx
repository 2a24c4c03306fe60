"""The vector kernels. They are compiled once for each instruction set, and all are linked into
`part`. This file is never imported as a module, so it must use no Python objects.

Sums keep eight explicit accumulators and nothing is fused or reordered, so every
instruction set gives the same bits.
"""

from zolk._kernels.table cimport Kernels

include "vector/algebra.pxi"
include "vector/updates.pxi"
include "vector/directions.pxi"
include "vector/signs.pxi"
include "vector/subspace.pxi"

cdef extern from *:
    const char* ZOLK_INSTRUCTION_SET


cdef public void zolk_fill(void* table) noexcept nogil:
    # Each build renames this function after its instruction set.
    (<Kernels*>table)[0] = Kernels(
        ZOLK_INSTRUCTION_SET, any_dot, any_weighted_dot, dots, axpy, add_products, first_loop,
        second_loop, descend, choose_pass, rotate, multiply, couple, draw_normal, to_sphere,
        centre, along, add_direction, signed_sums, sum_signs, pick_corner, fit_amplitudes,
        write_corners, aim_step, shrink_all, split_step)
