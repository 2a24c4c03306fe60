"""Constraints that are rough, printed to a few digits or noisy, where CMA-ES takes over."""

import numpy as np
import pytest
from support import finish

import zolk
from zolk import Constraint, Status

WEIGHTS = np.arange(1, 7)
HIGHEST = Constraint(np.max, upper=2)


def pull(x):
    return -x @ WEIGHTS


@pytest.mark.parametrize("seed", range(5, 10))
def test_two_printed_digits(seed):
    points = []

    def cost(x):
        points.append(x.tobytes())
        return round(x @ np.arange(1, 6) / 5, 2)

    limit = Constraint(lambda x: round(np.mean(1 / x), 2), upper=1)
    x0 = np.random.default_rng(seed).uniform(1, 3, 5)
    result = zolk.minimize(cost, x0, bounds=(0.1, 9), constraints=limit, rng=0)
    assert result.success
    assert result.fun == pytest.approx(2.81, abs=0.03)
    assert result.violation == 0
    assert len(set(points)) > 0.98 * len(points)


@pytest.mark.parametrize("method", [None, "cma-es"])
@pytest.mark.parametrize("start", [0, 5])
def test_the_largest_of_several(method, start):
    result = zolk.minimize(pull, np.full(6, start), method=method, constraints=HIGHEST, rng=0)
    assert result.success
    assert result.fun == pytest.approx(-42, abs=1e-3)
    assert result.violation < 1e-7


def test_no_run_away_excuses_a_violation():
    for seed in range(30):
        slope = np.random.default_rng(seed).uniform(0.3, 5, 2 + seed % 5)
        result = zolk.minimize(slope.dot, 0 * slope, constraints=Constraint(np.min, -2), rng=0)
        assert result.success, seed
        assert result.fun == pytest.approx(-2 * slope.sum(), rel=1e-4), seed
        assert result.violation < 1e-7, seed


def test_a_feasible_optimum_is_never_infeasible():
    ball = Constraint(lambda x: np.abs(x).sum(), upper=1)
    result = zolk.minimize(lambda x: x @ [5, 2, 1], [2, 1, 0], constraints=ball, rng=0)
    assert result.success
    assert result.fun == pytest.approx(-5, abs=1e-4)


def test_a_limit_that_shows_only_once_it_is_broken():
    for seed in range(10):
        x0, slope = np.random.default_rng(seed).normal(size=(2, 3))
        disc = Constraint(lambda x: max(x @ x, 1), upper=1)
        result = zolk.minimize(slope.dot, x0, constraints=disc, rng=0)
        assert result.success, seed
        assert result.fun == pytest.approx(-np.linalg.norm(slope), abs=1e-3), seed


def test_a_noisy_cost():
    rng = np.random.default_rng(0)
    disc = Constraint(lambda x: x @ x, upper=2)
    result = zolk.minimize(lambda x: x.sum() + 0.02 * rng.normal(), [0, 1], constraints=disc, rng=0)
    assert result.success
    assert result.violation == 0
    assert result.x.sum() < -2 + 0.06
    assert result.fun == pytest.approx(result.x.sum(), abs=0.02)


def test_limits_that_contradict_each_other_are_no_success():
    both = Constraint(lambda x: [np.max(x), -np.min(x)], upper=-1)
    result = zolk.minimize(np.sum, [1.0, 2.0], method="cma-es", constraints=both, rng=0)
    assert result.status is Status.STALLED
    assert result.violation >= 1


def test_the_strategy_gives_no_multipliers_and_no_errors():
    result = zolk.minimize(pull, np.zeros(6), constraints=HIGHEST, covariance=True, rng=0)
    assert "evolution strategy" in result.message
    assert "not smooth" in result.message
    assert np.isnan(result.multipliers[0]).all()
    assert np.isnan(result.standard_errors).all()


def test_the_strategy_refuses_an_equality():
    with pytest.raises(ValueError, match=r"cma-es.*equality"):
        zolk.minimize(pytest.fail, [1, 1], method="cma-es", constraints=Constraint(np.max, 1, 1))


def test_all_ways_in_give_the_same_bits(tmp_path):
    options = {"constraints": HIGHEST, "rng": 0}
    whole = zolk.minimize(pull, np.zeros(6), **options)
    batched = zolk.minimize(lambda X: [pull(x) for x in X], np.zeros(6), batched=True, **options)
    told = finish(zolk.Solver(np.zeros(6), **options), pull)
    for budget in (*range(100, whole.nfev, 700), None):
        resumed = zolk.minimize(
            pull, np.zeros(6), checkpoint=tmp_path / "run", max_evals=budget or 10**5, **options
        )
    for other in (batched, told, resumed):
        assert (other.x.tolist(), other.nfev) == (whole.x.tolist(), whole.nfev)


def test_many_problems_each_turn_by_themselves():
    slopes = np.array([[1.0, 2, 3], [3, 1, 1], [2, 2, 5]])
    table = zolk.minimize_many(
        lambda x, slope: -x @ slope, np.zeros((3, 3)), (slopes,), constraints=HIGHEST, rng=0
    )
    assert table.success.all()
    np.testing.assert_allclose(table.fun, -2 * slopes.sum(axis=1), atol=1e-3)
    assert (table.violation < 1e-7).all()
