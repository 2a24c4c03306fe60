"""A run leaves a saddle, and claims nothing on a plateau or in a valley that still falls."""

import numpy as np
import pytest
from scipy import optimize

import zolk
from bench.helpers import nonconvex
from bench.suites import sweep
from zolk import Constraint, Status, prox

T = np.linspace(0, 4, 60)
E = np.random.default_rng(0).normal(size=60)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def saddle(x):
    return x @ x - 3 * x[0] * x[1] + x[0] ** 4 + x[1] ** 4


@pytest.mark.parametrize(
    ("f", "x0"),
    [
        (lambda x: 1e10 if x @ x > 1 else x.sum(), [3, 3]),
        (lambda x: 1 - np.exp(-((x - 10) ** 2).sum()), [0, 0]),
    ],
)
def test_a_start_on_a_plateau(f, x0):
    result = zolk.minimize(f, x0, rng=0)
    assert result.fun < 1e-6 or (result.status is Status.STALLED and "plateau" in result.message)


@pytest.mark.parametrize("d", [4, 13, 300])
def test_a_start_on_a_saddle(method, d):
    result = zolk.minimize(saddle, np.zeros(d), method=method, rng=0)
    assert result.success
    assert result.fun == pytest.approx(-0.125)


@pytest.mark.parametrize("d", [4, 40, 80])
def test_a_saddle_under_a_constraint(d):
    result = zolk.minimize(saddle, np.zeros(d), constraints=Constraint(lambda x: x @ x, upper=9))
    assert result.success
    assert result.fun == pytest.approx(-0.125)


def test_a_factorisation_from_zeros():
    target = np.outer(np.arange(1, 8), np.ones(7)) / 7
    result = zolk.least_squares(lambda x: (np.outer(x[:7], x[7:]) - target).ravel(), np.zeros(14))
    assert result.success
    assert result.fun < 1e-12


def test_a_saddle_on_a_ball():
    result = zolk.minimize(lambda x: -x @ x - 3 * x[1] * x[2], [1, 0, 0], prox=prox.L2Ball(1))
    assert result.success
    assert result.fun == pytest.approx(-2.5)


@pytest.mark.parametrize("noise", [1e-2, 1e-6])
def test_a_saddle_on_a_bound(noise):
    t = np.array([-32, -16, -8, 4, 4, 8, 16, 32])
    true, sides = [-2, 0.4, -1, -5, 9.5], ([-3, 0, -2, -10, 0], [0, 3, 3, 0, 10])

    def hyperbola(p, y=0):
        left, right, centre, height, width = p
        bend = np.hypot(t - centre, width / 2)
        return height + (right - left) / 2 * (t - centre) + (left + right) / 2 * bend - y

    for seed in range(30):
        y = hyperbola(true) + noise * np.random.default_rng(seed).normal(size=8)
        x0 = [-2.5 / 3, 4 / 3, 1, -4, 0.5]
        result = zolk.least_squares(hyperbola, x0, (y,), prox=prox.Box(*sides), rng=0)
        tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
        best = optimize.least_squares(hyperbola, true, bounds=sides, args=(y,), **tight)
        assert result.success, seed
        assert result.fun < best.cost + 0.01 * noise**2, seed


def test_a_bound_that_switches_another_variable_off():
    u = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    result = zolk.least_squares(
        lambda p: p[0] * np.sin(u + p[1]) - 2 * np.sin(u + 2.75),
        [1, 0],
        bounds=[(0, None), (None, None)],
        rng=0,
    )
    assert result.success
    np.testing.assert_allclose([result.x[0], result.x[1] % (2 * np.pi)], [2, 2.75], 1e-5)


def test_a_valley_that_falls_for_ever():
    y = 20 - np.exp(0.7 * T) + 0.1 * E
    with pytest.raises(RuntimeError, match="valley") as caught:
        zolk.curve_fit(decay, T, y, [15, 1, 1], rng=0)
    assert caught.value.zolk_result.status is Status.STALLED


def test_a_start_that_makes_a_term_vanish():
    with pytest.raises(RuntimeError, match="start makes a term"):
        zolk.curve_fit(decay, 80 + 200 * T, 6 * np.exp(-T) + 1 + 0.02 * E, rng=0)


def test_one_very_flat_direction_among_many():
    rng = np.random.default_rng(0)
    axes = np.linalg.qr(rng.normal(size=(70, 70)))[0]
    best, bends = np.r_[1e4, rng.normal(size=69) / 6], np.r_[1e-10, np.ones(69)]
    result = zolk.minimize(
        lambda x: bends @ (x @ axes - best) ** 2 / 2, np.zeros(70), max_evals=8000, rng=0
    )
    assert result.fun < (1e-8 if result.success else 1e-4)


def test_a_polynomial_in_raw_powers():
    y = np.sin(3 * T) + 0.01 * E
    result = zolk.least_squares(lambda p: np.polyval(p, T) - y, np.zeros(14), rng=0)
    least = ((np.polynomial.Polynomial.fit(T, y, 13)(T) - y) ** 2).sum() / 2
    assert not result.success or result.fun == pytest.approx(least, rel=1e-3)


def test_an_exact_redundancy_is_no_falling_valley():
    y = 6 * np.exp(-T / 2) + 0.05 * E
    result = zolk.minimize(
        lambda p: ((p[0] * p[1] * np.exp(-p[2] * T) - y) ** 2).sum(), [1, 9, 1], rng=0
    )
    best = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, y)[0]
    assert result.success
    np.testing.assert_allclose([result.x[0] * result.x[1], result.x[2]], best, 1e-5)


def test_far_starts_of_exponentials_and_growth_curves():
    outcomes = [sweep.solve_nonconvex(seed, member=nonconvex.far_member) for seed in range(120)]
    assert [str(o) for o in outcomes if o.success and not o.solved] == []
    assert np.mean([o.success for o in outcomes]) >= 0.85
