"""Centres, an L1 ball with rows, and data of a coarse dtype."""

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import LinearConstraint
from support import Quadratic

import zolk
from zolk import prox

F = Quadratic(8)
HELD = np.arange(1, 9) / 36


def solve(objective, *constraints):
    cp.Problem(cp.Minimize(objective), constraints).solve(cp.CLARABEL, tol_gap_abs=1e-10)


def test_a_limit_on_leverage(method):
    term = prox.L1Ball(1.6) + prox.Affine([[1, 1, 1]], [1])
    result = zolk.minimize(
        lambda x: ((x - [2, -1, 0.5]) ** 2).sum(), np.zeros(3), prox=term, method=method, rng=0
    )
    assert result.success
    np.testing.assert_allclose(result.x, [1.3, -0.3, 0], atol=1e-9)


@pytest.mark.parametrize("is_limit", [False, True])
def test_turnover_on_a_simplex(is_limit, method):
    term = prox.L1Ball(0.3, center=HELD) if is_limit else prox.L1(4, center=HELD)
    result = zolk.minimize(F, HELD, prox=prox.Simplex() + term, method=method, rng=0)
    w = cp.Variable(8, nonneg=True)
    risk, turnover = cp.quad_form(w - F.center, F.H) / 2, cp.norm1(w - HELD)
    solve(
        risk + 4 * turnover * (not is_limit), cp.sum(w) == 1, turnover <= (0.3 if is_limit else 2)
    )
    assert result.success
    np.testing.assert_allclose(result.x, w.value, atol=1e-4)
    untouched = np.abs(w.value - HELD) < 1e-6
    assert untouched.any()
    np.testing.assert_array_equal(result.x[untouched], HELD[untouched])


@pytest.mark.parametrize("seed", range(12))
def test_the_prox_of_all_of_them_together(seed):
    rng = np.random.default_rng(seed)
    v, kink, a, b = 2 * rng.normal(size=(4, 6))
    A, radius = rng.normal(size=(3, 6)), rng.uniform(0.5, 6)
    term = prox.L1(0.3, kink) + prox.SquaredL2(0.5, a) + prox.SquaredL2(0.2, b)
    term += prox.L1Ball(radius, kink) + prox.Linear(A, upper=A @ kink) + prox.Box(kink - 1)
    x = cp.Variable(6)
    psi = 0.3 * cp.norm1(x - kink) + 0.25 * cp.sum_squares(x - a) + 0.1 * cp.sum_squares(x - b)
    inside = cp.norm1(x - kink) <= radius, A @ x <= A @ kink, x >= kink - 1
    solve(psi + cp.sum_squares(x - v) / 1.4, *inside)
    np.testing.assert_allclose(term.prox(v, 0.7), x.value, atol=1e-4)
    x.value = term.prox(v, 0.7)
    assert term(x.value) == pytest.approx(psi.value)


def test_linear_constraints_alone_have_multipliers_too():
    result = zolk.minimize(F, F.x0, constraints=LinearConstraint(np.ones(8), 1, 1))
    assert result.violation < 1e-14
    np.testing.assert_allclose(F.gradient(result.x), -result.multipliers[0][0], atol=1e-4)


def test_a_transport_plan_whose_sums_agree_only_in_float32():
    plan = np.random.default_rng(0).uniform(size=(3, 4))
    A = np.vstack([np.kron(np.eye(3), np.ones(4)), np.tile(np.eye(4), 3)])
    sums = (A @ plan.ravel()).astype(np.float32)

    def run(b):
        return zolk.minimize(lambda x: (x**2).sum(), plan, bounds=(0, 1), prox=prox.Affine(A, b))

    assert abs(sums[:3].sum(dtype=float) - sums[3:].sum(dtype=float)) > 5e-8
    result = run(sums)
    assert result.success
    np.testing.assert_allclose(A @ result.x.ravel(), sums, rtol=2e-7)
    np.testing.assert_allclose(result.x, run(A @ plan.ravel()).x, atol=1e-5)
    for wrong in (sums.astype(np.float64), sums + np.eye(7, dtype=np.float32)[0] / 1e4):
        with pytest.raises(ValueError, match="empty"):
            run(wrong)
