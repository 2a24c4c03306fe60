"""Scales, rounding, noise and failures that make other solvers stop early."""

import numpy as np
import pytest
from support import Quadratic, Recorder

import zolk
from bench.suites import sweep
from zolk import Status


@pytest.mark.parametrize(
    ("f", "x0", "best", "within"),
    [
        (lambda x: 1e10 + (x - 1) ** 2, 0, 1, 1e-2),
        (lambda x: 1e-12 * (x - 1) ** 2, 0, 1, 1e-4),
        (lambda x: np.round((x - 1) ** 2, 6), 0, 1, 1e-2),
        (lambda x: np.float32(x) ** 2, 1, 0, 1e-3),
        (lambda x: (x - 0.4) ** 2 if x < 0.5 else np.inf, 0, 0.4, 1e-4),
        (lambda x: (x - 0.4) ** 2 if x < 0.5 else np.nan, 0, 0.4, 1e-4),
        (lambda x: (x - 1) ** 2 - 1, 0, 1, 1e-4),
    ],
    ids=["offset", "tiny", "rounded", "float32", "inf", "nan", "zero-at-start"],
)
def test_one_variable(method, f, x0, best, within):
    result = zolk.minimize(f, x0, method=method, rng=0)
    assert result.success
    assert abs(result.x - best) <= within


def test_mixed_units(method):
    best = np.array([1e-8, 1, 1e6])
    result = zolk.minimize(lambda x: ((x / best - 1) ** 2).sum(), 2 * best, method=method, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, best, rtol=1e-3)


@pytest.mark.parametrize("told", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_gaussian_noise(method, seed, told):
    f, rng, values = Quadratic(20, seed=seed), np.random.default_rng(seed), []
    sigma = 1e-4 * f(f.x0)

    def noisy(x):
        values.append(f(x) + sigma * rng.normal())
        return values[-1]

    result = zolk.minimize(noisy, f.x0, method=method, noise=sigma if told else None, rng=0)
    assert result.status is Status.NOISE_FLOOR
    assert f(result.x) <= 1e-2 * f(f.x0)
    assert result.fun == pytest.approx(f(result.x), abs=sigma)  # It is a mean.
    assert result.nfev == len(values)


def test_the_result_is_not_the_luckiest_sample(method):
    """That would lie two to three deviations below f. A single fair one does so now and then."""
    f, rng = Quadratic(20), np.random.default_rng(0)
    sigma = 1e-4 * f(f.x0)
    results = [
        zolk.minimize(lambda x: f(x) + sigma * rng.normal(), f.x0, method=method, rng=seed)
        for seed in range(12)
    ]
    assert np.mean([result.fun - f(result.x) for result in results]) > -1.2 * sigma


def test_scale_and_offset_do_not_move_the_stop(method):
    f = Quadratic(8)
    for scale, offset in [(1, 0), (1e-12, 0), (1e12, 0), (1, 100), (1, -100)]:
        result = zolk.minimize(
            lambda x, a, b: a * f(x) + b, f.x0, (scale, offset), method=method, tol=1e-4, rng=0
        )
        assert result.status is Status.CONVERGED
        assert f(result.x) <= 1e-7 * f(f.x0)


def test_failures_here_and_there(method):
    f, rng = Quadratic(6), np.random.default_rng(0)

    def flaky(x):
        return np.nan if x.any() and rng.uniform() < 0.05 else f(x)

    result = zolk.minimize(flaky, f.x0, method=method, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, f.center, atol=1e-4)


def test_pole_next_to_the_bound(method):
    f = Recorder(lambda x: -np.log(1 + 1e-9 - x) - 50 * x)
    result = zolk.minimize(f, 1, bounds=(0, 1), method=method, rng=0)
    assert result.success
    assert result.x == pytest.approx(0.98, abs=1e-5)
    assert 0 <= min(f.points) <= max(f.points) <= 1


def test_a_hidden_wall_is_followed_or_is_no_success(method):
    def walled(x):
        return ((x - 1) ** 2).sum() if x.sum() < 1 else np.nan

    result = zolk.minimize(walled, [0.0, -2.0], method=method, rng=0)
    assert result.fun < walled(np.array([0.0, -2.0]))
    assert result.success == (method == "quasi-newton")
    assert not result.success or result.fun == pytest.approx(0.5, rel=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_kinks_in_f_give_no_false_success(method, seed):
    rng = np.random.default_rng(seed)
    A, best = rng.normal(size=(12, 5)), rng.normal(size=5)
    result = zolk.minimize(
        lambda x: np.abs(A @ (x - best)).sum(), np.zeros(5), method=method, rng=0
    )
    assert not result.success or result.fun <= 1e-4 * np.abs(A @ best).sum()
    assert result.success or method == "katyusha"


def test_an_optimum_on_a_plateau(method):
    result = zolk.minimize(
        lambda x: ((1 - x).clip(0) ** 2).sum(), np.zeros(3), method=method, rng=0
    )
    assert result.success
    assert result.fun < 1e-12


def test_a_start_on_a_plateau_is_named(method):
    assert "flat" in zolk.minimize(lambda x: 1.0, np.zeros(3), method=method).message


@pytest.mark.parametrize("seed", [27, 4407, 6463, 12555])
def test_a_steep_bend_beyond_a_rounded_plateau_is_not_noise(seed):
    assert sweep.solve_noisy(seed).solved


def test_averaging_goes_below_the_noise_of_one_gradient():
    f, rng = Quadratic(6), np.random.default_rng(0)

    def mean_gap(tol):
        options = {"tol": tol, "rng": 0}
        runs = [
            zolk.minimize(lambda x: f(x) + 0.01 * rng.normal(), f.x0, **options) for _ in range(9)
        ]
        return np.mean([f(run.x) for run in runs])

    assert mean_gap(0) < mean_gap(1e-4) / 3


@pytest.mark.parametrize(
    "f",
    [
        lambda x: 1e10 + (x - 1) ** 2,
        lambda x: np.round((x - 1) ** 2, 6),
        lambda x: np.float32((x - 1) ** 2),
        lambda x: (np.float32(x) - 1) ** 2,
    ],
)
def test_given_constants_give_no_false_success(f):
    for x0 in (0, 0.3):
        result = zolk.minimize(f, x0, method=zolk.Katyusha(L=2, mu_f=2), rng=0)
        assert not result.success or abs(result.x - 1) < 1e-2


@pytest.mark.parametrize("sigma", [1e-16, 1e-14, 1e-12])
def test_noise_that_shows_only_near_the_optimum_is_not_taken_for_curvature(method, sigma):
    successes = 0
    for seed in range(10):
        f, rng = Quadratic(4, 1e3, seed), np.random.default_rng(seed)
        first = f(f.x0)

        def noisy(x, f=f, rng=rng, level=sigma * first):
            return f(x) + level * rng.normal()

        result = zolk.minimize(noisy, f.x0, method=method, rng=0)
        assert f(result.x) < 1e-10 * first
        successes += result.success
    assert successes >= 9
