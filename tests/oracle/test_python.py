from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import numpy as np
import pytest
from support import Quadratic, Recorder, fingerprint

import zolk

F = Quadratic(5)


class Tensor:
    """Like a 0-d torch tensor that tracks gradients, which numpy may not read directly."""

    def __init__(self, value):
        self.value = value

    def __array__(self, *args, **kwargs):
        raise RuntimeError("call detach() first")

    def detach(self):
        return np.array(self.value)


@pytest.mark.parametrize(
    "wrap", [lambda v: int(1e12 * v), np.float32, np.atleast_1d, np.array, Tensor, Fraction]
)
def test_one_real_number_in_any_wrapping(method, wrap):
    result = zolk.minimize(lambda x: wrap(F(x)), F.x0, method=method, rng=0)
    assert type(result.fun) is float
    np.testing.assert_allclose(result.x, F.center, atol=1e-3)


@pytest.mark.parametrize(
    ("value", "named"),
    [
        (None, "None"),
        (1j, "complex"),
        (np.complex128(1), "complex"),
        (np.zeros(3), r"shape \(3,\)"),
        ((1.0, np.zeros(5)), "tuple.*no gradient"),
        ("1.0", "str"),
    ],
)
def test_anything_else_is_named(method, value, named):
    with pytest.raises(TypeError, match=f"(?s){named}"):
        zolk.minimize(lambda x: value, F.x0, method=method)


def overwrite(x):
    x[:] = np.nan


def freeze(x):
    x.flags.writeable = False


def shrink(x):
    x.resize(1, refcheck=False)


@pytest.mark.parametrize("spoil", [overwrite, freeze, shrink])
def test_f_may_change_x(method, spoil):
    def f(x):
        value = F(x)
        spoil(x)
        return value

    plain, spoiled = (zolk.minimize(g, F.x0, method=method, rng=0) for g in (F, f))
    assert fingerprint(plain) == fingerprint(spoiled)


@pytest.mark.parametrize("keep", [lambda x: x, lambda x: x[:], memoryview])
def test_f_and_the_callback_may_keep_x(method, keep):
    kept, copies, seen = [], Recorder(F), []

    def f(x):
        kept.append(keep(x))
        return copies(x)

    zolk.minimize(f, F.x0, method=method, callback=lambda now: seen.append(now), rng=0)
    np.testing.assert_array_equal(kept, copies.points)
    assert [F(now.x) for now in seen] == [now.fun for now in seen]


@pytest.mark.parametrize("args", [(3.0,), 3.0])
def test_args(args):
    assert zolk.minimize(lambda x, a: (x - a) ** 2, 0, args).x == pytest.approx(3)


def test_threads_and_nesting_change_nothing(method):
    def solve(seed, f=None):
        problem = Quadratic(12, 100, seed)
        return fingerprint(zolk.minimize(f or problem, problem.x0, method=method, rng=seed))

    def nesting(x):
        inner.add(fingerprint(zolk.minimize(F, F.x0, method=method, max_evals=30, rng=0)))
        return outer(x)

    alone, inner, outer = [solve(seed) for seed in range(6)], set(), Quadratic(12, 100, 0)
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(solve, range(6))) == alone
    assert solve(0, nesting) == alone[0]
    assert inner == {fingerprint(zolk.minimize(F, F.x0, method=method, max_evals=30, rng=0))}


def test_rng_decides_the_bits_and_leaves_numpy_alone():
    def solve(rng):
        return fingerprint(zolk.minimize(F, F.x0, method="katyusha", rng=rng))

    before = np.random.get_state()  # noqa: NPY002
    assert solve(1) == solve(1) == solve(np.random.default_rng(1)) != solve(2)
    assert solve(np.random.MT19937(1)) == solve(np.random.MT19937(1))
    assert solve(None) != solve(None)
    np.testing.assert_equal(np.random.get_state(), before)  # noqa: NPY002
