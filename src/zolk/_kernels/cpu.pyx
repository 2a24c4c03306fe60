"""Which instruction sets this processor has."""

cdef extern from *:
    """
    #ifdef ZOLK_X86_DISPATCH
    #define zolk_has_avx2() __builtin_cpu_supports("avx2")
    #define zolk_has_avx512() __builtin_cpu_supports("avx512f")
    #else
    #define zolk_has_avx2() 0
    #define zolk_has_avx512() 0
    #endif
    """
    bint zolk_has_avx2()
    bint zolk_has_avx512()


def supported():
    """Return the usable builds of the kernels, the fastest last."""
    builds = {"baseline": True, "avx2": zolk_has_avx2(), "avx512": zolk_has_avx512()}
    return [name for name, usable in builds.items() if usable]
