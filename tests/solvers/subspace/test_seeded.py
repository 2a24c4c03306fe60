"""An f that is the mean of a random function, and takes a seed."""

import numpy as np
import pytest
from support import Quadratic

import zolk
from zolk import Status, prox

F = Quadratic(10, 5)


def additive(x, seed):
    return F(x) + np.random.default_rng(seed).normal()


def relative(x, seed):
    return F(x) * np.random.default_rng(seed).uniform(0.2, 1.8)


def shifted(x, seed):
    """Each seed has a minimum of its own. The mean is F."""
    return F(x + np.random.default_rng(seed).normal(size=10)) - np.trace(F.H) / 2


def test_a_batch_shares_a_seed_and_each_step_has_a_new_one():
    solver = zolk.Solver(np.zeros(100), seeded=True, max_evals=3000, rng=0)
    seeds = []
    while not solver.done:
        points, seed = solver.ask(), solver.seed
        assert type(seed) is int
        assert 0 <= seed < 2**32
        seeds += [seed] * (len(points) == 11)
        solver.tell([shifted(x[:10], seed) for x in points])
    assert len(set(seeds)) == len(seeds) > 100
    assert solver.seed is zolk.Solver([0.0]).seed is None


def test_the_seed_comes_before_the_args():
    def f(x, seed, centre):
        return ((x - centre) ** 2).sum() + seed % 7

    result = zolk.minimize(f, [0, 0], (3.0,), seeded=True, rng=0)
    np.testing.assert_allclose(result.x, 3, atol=1e-5)


@pytest.mark.parametrize(
    ("f", "term"),
    [
        (additive, None),
        (relative, None),
        (additive, prox.L1(1) + prox.Box(-0.5, 1)),
        (additive, prox.Simplex()),
    ],
)
def test_seeds_that_agree_on_the_minimum_give_a_success(f, term):
    best = zolk.minimize(F, F.x0, prox=term).x
    for rng in range(4):
        result = zolk.minimize(f, F.x0, prox=term, seeded=True, rng=rng)
        assert result.success
        np.testing.assert_allclose(result.x, best, atol=1e-4)


def test_seeds_that_disagree_give_an_average_and_no_success():
    results = [zolk.minimize(shifted, F.x0, seeded=True, max_evals=20_000, rng=k) for k in range(5)]
    assert {result.status for result in results} == {Status.MAX_EVALS}
    # One seed's minimum is trace(H) / 2 too high, and the run is worth 2,000 gradients.
    assert np.median([F(result.x) for result in results]) < 10 * np.trace(F.H) / 2 / 2000


def test_never_a_false_success():
    true = 0
    for k in range(60):
        rng = np.random.default_rng(k)
        f = Quadratic(int(rng.integers(1, 9)), 10 ** rng.uniform(0, 4), k)
        spread, rarity = rng.choice([0, 0, 1e-9, 1e-4, 1]), rng.choice([1, 20])

        def random(x, seed, f=f, spread=spread, rarity=rarity):
            rng = np.random.default_rng(seed)
            shift = spread * rng.normal(size=x.size) * (seed % rarity == 0)
            return f(x + shift) + rng.normal()

        result = zolk.minimize(random, f.x0, seeded=True, max_evals=6000, rng=k)
        assert not result.success or f(result.x) < 1e-8 * f(f.x0), k
        true += result.success
    assert true >= 15


def test_one_seed_in_twenty_that_pulls_elsewhere_is_not_missed():
    def f(x, seed):
        return ((x - 1 - 5 * (seed % 20 == 0)) ** 2).sum()

    results = [zolk.minimize(f, [0.0, 0.0], seeded=True, max_evals=9000, rng=k) for k in range(30)]
    assert not any(result.success for result in results)
    assert np.median([result.x for result in results]) == pytest.approx(1.25, abs=0.1)


@pytest.mark.parametrize(
    ("f", "least"),
    [(lambda x: x @ x - 3 * x[0] * x[1] + x[0] ** 4 + x[1] ** 4, -0.125), (lambda x: 2.0, None)],
)
def test_a_saddle_and_a_plateau_are_no_successes(f, least):
    result = zolk.minimize(lambda x, seed: f(x) + seed % 3, np.zeros(6), seeded=True, rng=0)
    assert result.success == (least is not None)
    assert "plateau" in result.message if least is None else f(result.x) == pytest.approx(least)


@pytest.mark.parametrize("f", [additive, shifted])
def test_fun_is_a_mean_over_fresh_seeds(f):
    results = [zolk.minimize(f, F.x0, seeded=True, max_evals=1500, rng=k) for k in range(40)]
    errors = np.array([result.fun - F(result.x) for result in results])
    noise = np.std([f(F.center, seed) for seed in range(400)])
    assert abs(errors.mean()) < 3 * errors.std() / 40**0.5
    assert errors.std() < noise / 2.5
    assert np.median([result.noise for result in results]) == pytest.approx(noise, rel=0.3)


def test_luck_does_not_reach_a_target():
    def run(target, rng):
        return zolk.minimize(shifted, F.x0, seeded=True, target=target, max_evals=3000, rng=rng)

    assert not any(run(-0.5, rng).success for rng in range(20))
    reached = [run(F(F.x0) / 2, rng) for rng in range(20)]
    assert all(F(result.x) < F(F.x0) / 2 for result in reached if result.success)
    assert sum(result.status is Status.TARGET_REACHED for result in reached) >= 15


def test_a_minibatch_with_no_minimum_does_not_carry_x_off():
    rng = np.random.default_rng(0)
    A = rng.normal(size=(500, 30))
    A *= np.sign(A[:, 0] + rng.logistic(size=500) / 2)[:, None]

    def loss(x, seed=None):
        rows = A if seed is None else A[np.random.default_rng(seed).integers(500, size=4)]
        return np.logaddexp(0, -rows @ x).mean()

    def watched(x, seed):
        assert np.abs(x).max() < 20
        return loss(x, seed)

    best = zolk.minimize(loss, np.zeros(30))
    for k in range(5):
        result = zolk.minimize(watched, np.zeros(30), seeded=True, max_evals=30_000, rng=k)
        assert loss(result.x) - best.fun < 0.5 * (np.log(2) - best.fun)


def test_a_good_start_is_kept():
    results = [
        zolk.minimize(shifted, F.center, seeded=True, max_evals=200, rng=k) for k in range(40)
    ]
    assert sum(np.array_equal(result.x, F.center) for result in results) >= 34


@pytest.mark.parametrize("beyond", [np.nan, 1e30])
def test_a_cliff_is_not_the_answer(beyond):
    def f(x, seed):
        return shifted(x, seed) if np.abs(x - F.center / 2).max() < 1.3 else beyond

    for k in range(5):
        result = zolk.minimize(f, F.x0, seeded=True, max_evals=5000, rng=k)
        assert np.abs(result.x - F.center / 2).max() < 1.3
        assert F(result.x) < 0.5 * F(F.x0)


def test_an_f_that_does_not_repeat_is_treated_as_noisy():
    rng = np.random.default_rng(0)
    options = {"seeded": True, "max_evals": 5000, "rng": 0}
    result = zolk.minimize(lambda x, seed: F(x) + 0.05 * rng.normal(), F.x0, **options)
    assert F(result.x) < 0.05
    assert 0.02 < result.noise < 0.12


@pytest.mark.parametrize(
    ("f", "options", "words"),
    [
        (lambda x: 0, {}, r"fun must take a seed, as fun\(x, seed, \*args\)"),
        (lambda x, data: 0, {"args": (1,)}, "fun must take a seed"),
        (additive, {"n_samples": 5}, "seeded=True cannot be combined with n_samples"),
        (additive, {"covariance": True}, "seeded=True cannot be combined with covariance"),
        (additive, {"max_step": 1}, "seeded=True cannot be combined with max_step"),
        (additive, {"method": "cma-es"}, "method='cma-es' cannot take seeds"),
        (additive, {"method": "quasi-newton"}, "method='quasi-newton' cannot take seeds"),
        (additive, {"method": zolk.Katyusha(5, 1)}, "method='katyusha' cannot take seeds"),
        (additive, {"seeded": 7}, "seeded must be True or False"),
    ],
)
def test_bad_input_is_named(f, options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        zolk.minimize(f, F.x0, **{"seeded": True} | options)
