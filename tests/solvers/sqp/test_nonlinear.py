"""Nonlinear constraints, against closed forms, planted optima and SLSQP."""

import collections

import numpy as np
import pytest
from scipy import optimize
from support import Curves, Quadratic, Recorder, traced

import zolk
from bench.suites import planted
from zolk import Constraint, Status, prox

F = Quadratic(5)
DISC = Constraint(lambda x: x @ x, upper=1)


def slsqp(f, x0, *constraints, **options):
    rows = [optimize.NonlinearConstraint(c.fun, c.lower, c.upper) for c in constraints]
    return optimize.minimize(f, x0, jac="3-point", constraints=rows, tol=1e-12, **options)


def volume(x):
    return x[0] ** 2 * x[1]


@pytest.mark.parametrize(
    "spelling",
    [
        Constraint(volume, 16, 16),
        optimize.NonlinearConstraint(volume, 16, 16),
        [{"type": "eq", "fun": lambda x, wanted: volume(x) - wanted, "args": (16,)}],
    ],
)
def test_the_can(spelling):
    f = Recorder(lambda x: x[0] ** 2 + x[0] * x[1])
    result = zolk.minimize(f, [1, 1], bounds=(0.1, 9), constraints=spelling)
    assert result.success
    assert result.fun == pytest.approx(12, abs=1e-7)
    assert result.violation == abs(volume(result.x) - 16) < 1e-7
    np.testing.assert_allclose(result.x, [2, 4], atol=1e-4)
    np.testing.assert_allclose(result.multipliers[0], [-0.5], atol=1e-4)
    assert result.nfev == len(f.points)
    assert 0.1 <= np.min(f.points) <= np.max(f.points) <= 9


def test_stress_limits_on_a_cantilever_in_si_units():
    """Five round segments, each of which is best at its own limit."""
    moments = 5e4 * np.arange(5, 0, -1)
    stress = Constraint(lambda r: 4 * moments / (np.pi * r**3), upper=2e8)
    result = zolk.minimize(
        lambda r: 7850 * np.pi * r @ r, np.full(5, 0.3), bounds=(0.01, 1), constraints=stress
    )
    assert result.success
    np.testing.assert_allclose(result.x, np.cbrt(4 * moments / (np.pi * 2e8)), rtol=1e-7)


def test_a_limit_on_volatility():
    rng = np.random.default_rng(0)
    returns, factors = rng.uniform(0.02, 0.12, 12), rng.normal(0, 0.08, (12, 12))
    risk = Constraint(lambda w: np.linalg.norm(factors @ w), upper=0.08)
    f, x0 = lambda w: -returns @ w, np.full(12, 1 / 12)
    result = zolk.minimize(f, x0, prox=prox.Simplex(), constraints=risk)
    best = slsqp(f, x0, risk, Constraint(np.sum, 1, 1), bounds=[(0, 1)] * 12)
    assert result.success
    assert result.multipliers[0] > 0
    assert result.fun == pytest.approx(best.fun, abs=1e-9)
    np.testing.assert_array_equal(result.x == 0, best.x < 1e-8)


def test_planted_optima_and_multipliers():
    ends = collections.Counter(planted.judge(planted.Planted(seed)) for seed in range(96))
    assert ends["false success"] == ends["wrong multipliers"] == 0
    assert ends["infeasible: INFEASIBLE"] == 12
    assert ends["success"] >= 81


def test_many_constraints_need_no_matrix_each():
    p, results = planted.plain(0, 120, 100), []
    _, peak = traced(lambda: results.append(p.solve()))
    assert results[0].success
    assert abs(p.value(results[0].x - p.centre)) < 1e-6
    assert peak < 8 * 100 * 120**2 / 2


@pytest.mark.parametrize("scale", [2.0**-40, 2.0**40])
def test_units_do_not_matter(scale):
    plain = zolk.minimize(F, F.x0, constraints=DISC)
    disc = Constraint(lambda x: x @ x / scale, upper=1 / scale)
    result = zolk.minimize(lambda x: scale * F(x), F.x0, constraints=disc)
    assert result.success
    assert result.nfev == plain.nfev
    np.testing.assert_allclose(result.x, plain.x, atol=1e-6)
    np.testing.assert_allclose(result.multipliers[0] / scale**2, plain.multipliers[0], 1e-4)


@pytest.mark.parametrize("seed", range(5))
def test_noise_in_f_and_in_the_constraint(seed):
    rng = np.random.default_rng(seed)
    disc = Constraint(lambda x: x @ x + 1e-6 * rng.normal(), upper=1)
    result = zolk.minimize(lambda x: F(x) + 1e-6 * rng.normal(), F.x0, constraints=disc)
    assert result.status == Status.NOISE_FLOOR
    assert F(result.x) == pytest.approx(slsqp(F, F.x0, DISC).fun, abs=1e-4)
    assert result.x @ result.x < 1 + 1e-5


@pytest.mark.parametrize("way", ["function", "kept", "beside a function"])
def test_degenerate_corners_from_starts_that_are_nearly_zero(way):
    successes = 0
    for seed in range(150):
        rng = np.random.default_rng(seed)
        d = rng.integers(2, 9)
        f, A = Quadratic(d, 100, seed), rng.integers(-2, 3, (rng.integers(1, 3 * d), d))
        upper = A @ rng.integers(-1, 2, d) + rng.integers(0, 2, len(A))
        x0 = rng.integers(-1, 3, d) + rng.choice([0, 1e-16, 1e-9, 1e-5], d)
        rows = prox.Linear(A, upper=upper, keep_feasible=way == "kept")
        options = {
            "function": {"constraints": Constraint(A.dot, upper=upper)},
            "kept": {"prox": rows},
            "beside a function": {"prox": rows, "constraints": Constraint(DISC.fun, upper=99)},
        }
        result = zolk.minimize(f, x0, bounds=(-1, 2), **options[way])
        best = zolk.minimize(f, f.x0, bounds=(-1, 2), prox=prox.Linear(A, upper=upper))
        assert not result.success or result.fun == pytest.approx(best.fun, rel=1e-6, abs=1e-6)
        successes += result.success
    assert successes >= 148


def test_a_start_on_the_constrained_maximum_is_left():
    circle = Constraint(lambda x: x @ x, 1, 1)
    result = zolk.minimize(lambda x: x[0], [1, 0], constraints=circle)
    assert result.success
    assert result.fun == pytest.approx(-1)


def test_a_kink_is_never_a_false_success():
    for seed in range(30):
        f = Quadratic(4, seed=seed)
        ball = Constraint(lambda x: abs(x).sum(), upper=3)
        result = zolk.minimize(f, f.x0, constraints=ball, rng=0)
        best = zolk.minimize(f, f.x0, prox=prox.L1Ball(3))
        assert result.success
        assert result.fun < best.fun + 1e-6 * f(f.x0)
        assert result.violation < 1e-7


def test_each_entry_has_its_own_multipliers():
    rows = optimize.LinearConstraint(np.eye(3)[:2], [1, -9], 9)
    pair = Constraint(lambda x: [x[2] ** 2, x[1] ** 2], upper=[4, 100])
    result = zolk.minimize(
        lambda x: ((x - [0, 1, 5]) ** 2).sum(), [2, 2, 1], constraints=[rows, pair]
    )
    np.testing.assert_allclose(result.multipliers, [[-2, 0], [1.5, 0]], atol=1e-4)


def test_a_fit_and_its_covariance_on_a_sphere():
    r = Curves()
    sphere = Constraint(lambda x: x @ x, *2 * [r.truth @ r.truth])
    result = zolk.least_squares(r, r.x0, constraints=sphere, covariance="absolute")
    assert result.success
    np.testing.assert_allclose(result.x, slsqp(r.f, r.x0, sphere).x, atol=1e-5)
    np.testing.assert_array_equal(result.residuals, r(result.x))
    face = np.linalg.svd([result.x])[2][1:].T
    J = r.jacobian(result.x) @ face
    multiplier = -(r(result.x) @ r.jacobian(result.x) @ result.x) / (2 * result.x @ result.x)
    inverse = face @ np.linalg.inv(J.T @ J + 2 * multiplier * np.eye(3))
    np.testing.assert_allclose(result.covariance, inverse @ J.T @ J @ inverse.T, 0, 1e-6)


def test_the_covariance_of_a_scalar_follows_the_bend_of_the_constraint():
    circle = Constraint(lambda x: x @ x, 1, 1)
    result = zolk.minimize(lambda x: -4 * x[0], [0, 1], constraints=circle, covariance=True)
    assert result.standard_errors[1] == pytest.approx(0.5, rel=1e-2)


def test_constraints_that_contradict_each_other():
    far = Constraint(lambda x: ((x - [3, 0]) ** 2).sum(), upper=1)
    result = zolk.minimize(np.sum, [5, 5], constraints=[DISC, far])
    assert (result.success, result.status) == (False, Status.INFEASIBLE)
    assert result.violation == max(DISC.fun(result.x), far.fun(result.x)) - 1 < 3.01
    assert np.isnan(result.multipliers).all()


@pytest.mark.parametrize("budget", range(1, 60, 4))
def test_a_run_that_is_cut_short_gives_its_best_point(budget):
    f = Recorder(F)
    result = zolk.minimize(f, np.full(5, 2), constraints=DISC, max_evals=budget)
    excess = np.array([max(x @ x - 1, 0) for x in f.points])
    assert result.nfev == len(f.points) <= budget
    assert result.fun == F(result.x)
    assert result.violation == max(result.x @ result.x - 1, 0) <= max(excess.min(), 1e-7)
    assert all(result.fun <= F(x) + 1e-6 for x in f.points if x @ x <= 1)


def test_a_target_counts_only_at_a_feasible_point():
    result = zolk.minimize(F, F.center, constraints=DISC, target=F(F.x0))
    assert result.status == Status.TARGET_REACHED
    assert result.violation < 1e-7


def test_nan_marks_a_failed_point():
    guarded = Recorder(lambda x: x @ x if x @ x < 1.2 else np.nan)
    result = zolk.minimize(F, F.x0, constraints=Constraint(guarded, upper=1))
    assert max(x @ x for x in guarded.points) > 1.2
    assert result.success
    assert result.fun == pytest.approx(slsqp(F, F.x0, DISC).fun)


def test_an_exception_keeps_the_best_point():
    f = Recorder(F)
    broken = Constraint(lambda x: 1 / (len(f.points) < 30), upper=2)
    with pytest.raises(ZeroDivisionError) as caught:
        zolk.minimize(f, F.x0, constraints=[DISC, broken])
    assert "constraints[1]" in caught.value.__notes__[0]
    assert caught.value.zolk_result.fun < F(F.x0)
    assert caught.value.zolk_result.violation < 1e-7


@pytest.mark.parametrize(
    "entry",
    [
        Constraint(np.sum, 2, 1),
        Constraint(np.sum, np.nan),
        Constraint(np.sin, upper=[1, 1]),
        Constraint(lambda x: x[: 1 + x.any()], upper=1),
        Constraint(lambda x: None, upper=1),
        Constraint(lambda x: 1j, upper=1),
        Constraint(3, upper=1),
        np.sum,
    ],
)
def test_a_bad_one_is_named(entry):
    with pytest.raises((TypeError, ValueError), match=r"constraints\[1\]"):
        zolk.minimize(F, F.x0, constraints=[DISC, entry])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "katyusha"}, "method"),
        ({"n_samples": 9}, "n_samples"),
        ({"prox": prox.L1Ball()}, "L1Ball"),
        ({"prox": prox.L2Norm()}, "L2Norm"),
    ],
)
def test_what_it_cannot_combine_with_is_refused_by_name(options, words):
    with pytest.raises(ValueError, match=f"{words}.*nonlinear constraints"):
        zolk.minimize(pytest.fail, F.x0, constraints=DISC, **options)
