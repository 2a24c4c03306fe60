"""Each kernel gives the very bits of a formula in numpy.

IEEE 754 fixes each single operation. So wherever these tests pass, the kernels agree with those of
every other platform.
"""

import ctypes
from ctypes import CFUNCTYPE, c_double, c_int, c_ssize_t, c_void_p

import numpy as np
import pytest

from zolk._kernels.part import TABLE_ADDRESS

SIZE, REAL, AT = c_ssize_t, c_double, c_void_p
PASS = CFUNCTYPE(None, SIZE, AT, AT)
KERNELS = {  # in the order of table.pxd
    "dot": CFUNCTYPE(REAL, SIZE, AT, AT),
    "weighted_dot": CFUNCTYPE(REAL, SIZE, AT, AT, AT),
    "dots": CFUNCTYPE(None, SIZE, SIZE, AT, AT, AT),
    "axpy": CFUNCTYPE(None, SIZE, REAL, AT, AT),
    "add_products": CFUNCTYPE(None, SIZE, SIZE, AT, AT, AT, AT),
    "first_loop": CFUNCTYPE(None, SIZE, AT, AT),
    "second_loop": CFUNCTYPE(None, SIZE, AT, AT),
    "descend": CFUNCTYPE(None, SIZE, AT, AT, AT),
    "katyusha": CFUNCTYPE(PASS, SIZE, REAL, AT),
    "rotate": CFUNCTYPE(None, SIZE, AT, AT, AT, AT),
    "multiply": CFUNCTYPE(None, SIZE, AT, AT, AT),
    "couple": CFUNCTYPE(None, SIZE, REAL, AT, AT, AT, AT, AT, AT),
    "draw_normal": CFUNCTYPE(None, AT, SIZE, AT),
    "to_sphere": CFUNCTYPE(None, SIZE, AT, AT),
    "centre": CFUNCTYPE(None, SIZE, AT, AT, AT, AT, AT),
    "along": CFUNCTYPE(None, SIZE, AT, REAL, AT, AT, AT, AT),
    "add_direction": CFUNCTYPE(None, SIZE, REAL, AT, AT, AT, AT),
}

pytestmark = pytest.mark.parametrize("n", [8, 24, 136, 648])


def address(value):
    if isinstance(value, np.ndarray):
        return value.ctypes.data
    return ctypes.addressof(value) if isinstance(value, ctypes.Structure) else value


def call(name, *arguments):
    pointers = (AT * (1 + len(KERNELS))).from_address(TABLE_ADDRESS)
    return KERNELS[name](pointers[1 + list(KERNELS).index(name)])(*map(address, arguments))


def struct(*values):
    kinds = {bool: c_int, int: SIZE, float: REAL}
    fields = [(f"_{k}", kinds.get(type(value), AT)) for k, value in enumerate(values)]
    return type("Struct", (ctypes.Structure,), {"_fields_": fields})(*map(address, values))


def draw(*shape, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def total(terms):
    s = np.cumsum(terms.reshape(-1, 8), axis=0)[-1]
    h = s[:4] + s[4:]
    return (h[0] + h[2]) + (h[1] + h[3])


def shrunk(v, threshold, factor, lower, upper):
    return ((v - v.clip(-threshold, threshold)) * factor).clip(lower, upper)


def test_sums(n):
    a, b, w = draw(3, n)
    assert call("dot", n, a, b) == total(a * b)
    assert call("weighted_dot", n, a, b, w) == total(a * b * w)
    call("dots", n, 2, a, np.r_[b, w], sums := np.zeros(2))
    assert sums.tolist() == [total(a * b), total(a * w)]


def test_updates(n):
    (p, out), (Y, V) = draw(2, n), draw(2, 3, n, seed=1)
    expected = out + 0.3 * p
    for y, v in zip(Y, V, strict=True):
        expected = expected + total(y * p) * y - total(v * p) * v
    call("axpy", n, 0.3, p, out)
    call("add_products", n, 3, Y, V, p, out)
    np.testing.assert_array_equal(out, expected)


@pytest.mark.parametrize("curved", [False, True])
def test_two_loops(n, curved):
    (q, mask, c), (S, Y), (rho, alpha) = draw(3, n), draw(2, 3, n, seed=1), draw(2, 3, seed=2)
    c, expected, weights = c * curved, q.copy(), np.zeros(3)
    for k in (2, 1, 0):
        a = weights[k] = rho[k] * total(S[k] * expected)
        expected = expected - a * Y[k] * mask - a * S[k] * c
    for k in (0, 1, 2):
        beta = total(Y[k] * expected) + total(S[k] * expected * c)
        expected = expected + (weights[k] - rho[k] * beta) * S[k] * mask
    by = struct(3, S, Y, rho, mask, c if curved else None, alpha)
    call("first_loop", n, by, q)
    call("second_loop", n, by, q)
    np.testing.assert_array_equal(q, expected)


@pytest.mark.parametrize("kind", ["uneven", "uniform", "ridge"])
def test_steps(n, kind):
    (x, y, z, shift), uniform, theta = draw(4, n), kind != "uneven", 0.3
    prox = np.abs(draw(4, 1 if uniform else n, seed=1)) * np.ones(n) * [[0.3], [1], [-1], [1]]
    prox[0] *= kind != "ridge"
    pull, shrinkage = 0.1 * (kind != "ridge"), struct(*prox, uniform, uniform)
    z_next = shrunk(z + pull * (x - z) - shift, *prox)
    y_next = x + theta * (z_next - z)
    x_next = (y_next + (0.5 - theta) * (y_next - y)).clip(*prox[2:])
    iterates = struct(x, y, z, shift, pull, theta, True)
    call("katyusha", n, pull, shrinkage)(n, address(iterates), address(shrinkage))
    np.testing.assert_array_equal([x, y, z], [x_next, y_next, z_next])
    call("descend", n, x, shift, shrinkage)
    np.testing.assert_array_equal(x, shrunk(x_next - shift, *prox))


def test_line_2(n):
    (z, w, y, x), (lower, upper) = draw(4, n), np.sort(draw(2, n, seed=1), axis=0)
    call("couple", n, 0.3, z, w, y, lower, upper, x)
    np.testing.assert_array_equal(x, (z + 0.5 * (w - z) + (0.5 - 0.3) * (y - z)).clip(lower, upper))


@pytest.mark.parametrize("fewer", [0, 1, 6])
def test_normal_draws_are_box_muller_pairs_on_the_stream_of_numpy(n, fewer):
    """These agree to rounding alone, since numpy has its own logarithm, cosine and sine."""
    bits, size, out = np.random.SFC64(n), n - fewer, np.full(n + 1, 7.0)
    stream = bits.state["state"]["state"].copy()
    u, v = np.random.Generator(bits).random(((size + 1) // 2, 2)).T
    radius, angle = np.sqrt(-2 * np.log(1 - u)), 2 * np.pi * v
    expected = np.c_[radius * np.cos(angle), radius * np.sin(angle)].ravel()[:size]
    call("draw_normal", stream, size, out)
    assert (np.abs(out[:size] - expected) <= 2**-50 * radius.repeat(2)[:size]).all()
    assert (out[size:] == 7).all()
    np.testing.assert_array_equal(stream, bits.state["state"]["state"])


def test_the_passes_over_a_direction(n):
    (x, u, t, G, weight), (lower, upper) = draw(5, n), np.sort(draw(2, n, seed=1), axis=0)
    radius, (base, shift), point = (upper - lower) / 4, np.empty((2, n)), np.zeros(n)
    scaled = u * (1 / np.sqrt(total(u * u))) * radius
    call("to_sphere", n, radius, u)
    np.testing.assert_array_equal(u, scaled)
    call("centre", n, x, radius, lower, upper, base)
    np.testing.assert_array_equal(base, x.clip(lower + radius, upper - radius))
    call("along", n - 3, base, 9.0, u, lower, upper, point)
    np.testing.assert_array_equal(point, [*(base + 9 * u).clip(lower, upper)[:-3], 0, 0, 0])
    call("multiply", n, t, G, shift)
    call("add_direction", n, 0.7, t, u, weight, shift)
    np.testing.assert_array_equal(shift, t * G + t * 0.7 * (u * weight))


def test_rotate(n):
    (row, column, size), (pivot, keep, gain, share) = draw(3, n - 3), (0.7, 0.6, 0.9, 0.1)
    largest = np.maximum(size, np.abs(pivot * row))
    pairs = [(keep * row + gain * column, np.abs(keep * row)), (column - pivot * row, largest)]
    expected = [np.where(np.abs(v) > share * terms, v, 0) for v, terms in pairs]
    call("rotate", n - 3, struct(pivot, keep, gain, share), row, column, size)
    np.testing.assert_array_equal([row, column, size], [*expected, largest])
