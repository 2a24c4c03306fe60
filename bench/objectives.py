"""C objectives, compiled by numba."""

from numba import types

SIGNATURE = types.float64(types.intc, types.CPointer(types.float64), types.voidptr)
