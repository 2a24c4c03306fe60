"""Noise so loud that differences fail: the rise test, and CMA-ES with its averaged answer."""

import functools

import numpy as np
import pytest
from support import finish

import zolk
from bench.helpers import rough
from bench.suites import loud
from zolk import Status, prox


def noisy(f, level, seed):
    rng = np.random.default_rng(seed)
    return lambda x: f(x) + level * rng.normal()


def ring(x):
    return 80 * (x @ x - 4) ** 2 + x[0] + 2


def circuit(x):
    a, b = x
    mixed = 3 * np.sin(4 * b) * np.sin(a) * np.cos(a) ** 2
    return -3 - mixed + 1.5 * (np.sin(2 * a) * np.sin(2 * b)) ** 2


def waves(x):
    return np.cos(4 * x[0]) * np.cos(3 * x[1]) + np.sin(2 * x[0] + x[1])


def chance(x):
    return 1 / (1 + ((x - 2) ** 2).sum() / 4)


def test_a_curved_valley_is_followed_to_its_end():
    ends = [zolk.minimize(noisy(ring, 0.05, seed), [3, 3], rng=seed) for seed in range(40)]
    assert not any(end.success and ring(end.x) > 0.25 for end in ends)
    assert sum(end.success and ring(end.x) < 0.05 for end in ends) >= 30


def test_relative_noise_ends_far_below_the_start():
    weights = np.geomspace(1, 1e3, 8)
    for seed in range(10):
        rng = np.random.default_rng(seed)

        def f(x, rng=rng):
            return weights @ (x - 1) ** 2 * np.exp(0.6 * rng.normal())

        result = zolk.minimize(f, np.zeros(8), rng=seed)
        assert weights @ (result.x - 1) ** 2 < 1e-4 * weights.sum(), seed


def test_a_circuit_leaves_the_saddle_on_which_it_starts():
    ends = [zolk.minimize(noisy(circuit, 0.015, seed), [0, 0], rng=seed) for seed in range(10)]
    assert all(circuit(end.x) < -3.698 + 0.03 for end in ends)
    assert sum(end.success for end in ends) >= 9


def test_a_steep_slope_is_no_success():
    successes = 0
    for seed in range(60):
        x0 = np.random.default_rng(seed).uniform(0, 1, 2)
        result = zolk.minimize(noisy(waves, 0.03, seed), x0, rng=seed)
        assert not result.success or waves(result.x) < zolk.minimize(waves, result.x).fun + 0.1
        assert "no minimum" not in result.message
        successes += result.success
    assert successes >= 55


def test_a_chain_of_cosines_gets_as_far_as_spsa():
    def chain(x):
        return np.cos(np.diff(x)).sum()

    starts = np.random.default_rng(0).uniform(0, 1, (9, 10))
    ends = [zolk.minimize(noisy(chain, 0.5, k), x0, rng=k).x for k, x0 in enumerate(starts)]
    assert np.median([chain(x) for x in ends]) < -8


@pytest.mark.parametrize("method", [None, "cma-es"])
def test_counts_that_repeat_by_chance_are_no_plateau(method):
    for seed in range(10):
        rng = np.random.default_rng(seed)

        def wins(x, rng=rng):
            return -rng.binomial(10, chance(x)) / 10

        result = zolk.minimize(wins, np.zeros(6), method=method, rng=seed)
        assert chance(result.x) > 0.95, seed
        assert result.fun == pytest.approx(-chance(result.x), abs=0.1), seed


@pytest.mark.parametrize("method", [None, "cma-es"])
@pytest.mark.parametrize("d", [2, 6])
def test_single_wins_mislead_no_run(method, d):
    """The noise is half of the whole gap, so progress is slow."""
    gains = []
    for seed in range(150):
        rng = np.random.default_rng(seed)

        def wins(x, rng=rng):
            return -rng.binomial(1, chance(x))

        result = zolk.minimize(wins, np.zeros(d), method=method, max_evals=3000, rng=seed)
        assert chance(result.x) > 0.7 if result.success else result.status is Status.MAX_EVALS
        gains.append(chance(result.x))
    assert d > 2 or np.median(gains) > 0.7


def test_a_cache_of_the_last_point_hides_no_noise():
    for seed in range(20):
        f = noisy(lambda x: ((np.array(x) - 1) ** 2).sum(), 0.01, seed)
        cached = functools.lru_cache(1)(f)
        result = zolk.minimize(lambda x, f=cached: f(tuple(x)), np.zeros(3), rng=seed)
        assert result.success, seed
        assert ((result.x - 1) ** 2).sum() < 0.01, seed


@pytest.mark.parametrize("method", [None, "cma-es", "katyusha"])
@pytest.mark.parametrize("budget", [150, 400, 3000])
def test_the_value_is_an_unbiased_estimate(method, budget):
    """The least of the last draws would lie two deviations too low."""
    errors = []
    for seed in range(60):
        f = noisy(lambda x: np.abs(x - 1).sum(), 0.1, seed)
        result = zolk.minimize(f, np.zeros(3), method=method, max_evals=budget, rng=seed)
        errors.append((result.fun - np.abs(result.x - 1).sum()) / 0.1)
    assert abs(np.mean(errors)) < 0.4


@pytest.mark.parametrize("budget", [100, 300, 1000])
def test_a_start_at_the_minimum_is_not_given_up(budget):
    for seed in range(20):
        f = noisy(lambda x: 1 - chance(x), 0.2, seed)
        result = zolk.minimize(f, np.full(4, 2.0), max_evals=budget, rng=seed)
        assert 1 - chance(result.x) < (0.2 if result.success else 1e-3), seed


def test_pure_noise_is_no_success():
    for seed in range(10):
        result = zolk.minimize(noisy(lambda x: 0, 1, seed), np.ones(3), max_evals=3000, rng=seed)
        assert result.status is Status.MAX_EVALS
        assert "CMA-ES took over" in result.message


def test_zeros_and_bounds_hold_in_the_average():
    f = noisy(lambda x: np.abs(x - [3, 0.5, -3]).sum() - 0.8 * abs(x[1] - 0.5), 0.05, 0)
    result = zolk.minimize(f, [1, 1, 1], bounds=(-1, 4), prox=prox.L1(0.5), rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, [3, 0, -1], atol=0.1)
    assert result.x[2] >= -1


def test_many_variables_turn_to_the_subspace_method():
    def rotors(x):
        return (1 - np.cos(x - 1)).sum()

    result = zolk.minimize(noisy(rotors, 0.5, 0), np.zeros(100), max_evals=1600, rng=0)
    assert "subspace method" in result.message
    assert rotors(result.x) < 0.05 * rotors(np.zeros(100))


def test_a_noise_that_is_zero_at_the_start_is_found_later():
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(4000, 100))
    rows *= np.sign(rows @ rng.normal(0, 0.3, 100) + rng.logistic(size=4000))[:, None]

    def loss(x):
        return np.logaddexp(0, -rows[rng.integers(4000, size=400)] @ x).mean()

    result = zolk.minimize(loss, np.zeros(100), method="subspace", max_evals=4000, rng=0)
    assert np.logaddexp(0, -rows @ result.x).mean() < 0.5


def test_a_checkpoint_resumes_to_the_same_bits(tmp_path):
    def run(stops):
        f = noisy(lambda x: np.abs(x - 1).sum(), 0.1, 0)
        solver = zolk.Solver(np.zeros(2), rng=0)
        for _ in range(stops):
            if not solver.done:
                solver.tell([f(x) for x in solver.ask()])
                solver.save(tmp_path / "run")
                solver = zolk.Solver.load(tmp_path / "run")
        return finish(solver, f)

    whole, resumed = run(0), run(150)
    assert "CMA-ES took over" in whole.message
    assert (resumed.x.tolist(), resumed.fun) == (whole.x.tolist(), whole.fun)


def test_a_family_ends_near_and_has_no_false_success():
    gaps, success, _, worse = np.array([loud.own_run(seed) for seed in range(150)]).T
    assert not (success * gaps > 5).any()
    assert not worse.any()
    assert (gaps <= 1).mean() > 0.9
    assert success.mean() > 0.5


def test_faint_noise_on_a_rough_f_still_gets_its_restarts():
    successes = 0
    for seed in (34, 61, 94, 142, 144, 165, 193, 244, 266, 355, 434, 624):
        problem = rough.member(seed, 12)
        level = 1e-8 * abs(problem.f(problem.x0))
        result = zolk.minimize(noisy(problem.f, level, seed), problem.x0, prox=problem.term, rng=0)
        assert not result.success or problem.gap(result.x) < 1e-3, seed
        successes += result.success
    assert successes >= 9
