import ctypes

import cffi
import numba
import numpy as np
import pytest
from objectives import SIGNATURE
from scipy import LowLevelCallable
from support import fingerprint

import zolk

CENTER = np.array([0.5, -2.0, 3.0])
PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_double, ctypes.c_int, ctypes.POINTER(ctypes.c_double), ctypes.c_void_p
)


def bowl(n, x, _):
    total = 0.0
    for i in range(n):
        total += (i + 1) * (x[i] - CENTER[i]) * (x[i] - CENTER[i])
    return total


@pytest.fixture(scope="module")
def shifted():
    @numba.cfunc(SIGNATURE)
    def f(n, x, data):
        return ((numba.carray(x, n) - numba.carray(data, n, np.float64)) ** 2).sum()

    return f


@pytest.mark.parametrize(
    "compile_function",
    [
        numba.cfunc(SIGNATURE),
        PROTOTYPE,
        cffi.FFI().callback("double(int, const double *, void *)"),
        lambda f: LowLevelCallable(PROTOTYPE(f)),
    ],
    ids=["numba", "ctypes", "cffi", "scipy"],
)
@pytest.mark.parametrize("settings", ["katyusha-qn", zolk.Katyusha(6, 2, sampling="sphere")])
def test_c_and_python_give_the_same_bits(compile_function, settings):
    options = {"x0": np.zeros(3), "bounds": (-1, 1), "method": settings, "rng": 0}
    compiled = zolk.minimize(compile_function(bowl), **options)
    assert fingerprint(compiled) == fingerprint(zolk.minimize(lambda x: bowl(3, x, 0), **options))
    np.testing.assert_allclose(compiled.x, [0.5, -1, 1], atol=1e-4)


def test_data_pointer(shifted):
    pointer = CENTER.ctypes.data_as(ctypes.c_void_p)
    for f, args in [
        (shifted, (CENTER,)),
        (shifted, (pointer,)),
        (shifted, (cffi.FFI().from_buffer(CENTER),)),
        (LowLevelCallable(shifted.ctypes, pointer), ()),
    ]:
        np.testing.assert_allclose(zolk.minimize(f, np.zeros(3), args).x, CENTER)


def test_bad_data(shifted):
    with pytest.raises(TypeError, match="args"):
        zolk.minimize(shifted, np.zeros(3), (1.0, 2.0))


def test_threads_give_the_same_bits(shifted):
    serial, threads = (
        zolk.minimize(shifted, np.zeros(3), (CENTER,), workers=n, rng=0) for n in (None, 2)
    )
    assert fingerprint(serial) == fingerprint(threads)


@pytest.mark.parametrize(
    "compile_function",
    [
        numba.cfunc("float64(float64)"),
        ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double),
        cffi.FFI().callback("float(int, double *, void *)"),
        lambda f: LowLevelCallable(ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_double)(f)),
    ],
    ids=["numba", "ctypes", "cffi", "scipy"],
)
def test_a_wrong_signature_shows_the_right_one(compile_function):
    with pytest.raises(TypeError, match=r"double f\(int n, const double \*x, void \*data\)"):
        zolk.minimize(compile_function(lambda x: x), [0.0])
