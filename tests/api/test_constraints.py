"""SciPy's `constraints`, through `scipy_method`."""

import numpy as np
import pytest
from scipy import optimize, sparse
from scipy.optimize import LinearConstraint, NonlinearConstraint
from support import Quadratic, Recorder

import zolk

F = Quadratic(6)
SECTOR = np.array([1.0, 0, 1, 0, 0, 1])
BUDGET = {"type": "eq", "fun": lambda w: w.sum() - 1}
FORMS = {
    "matrix": LinearConstraint([np.ones(6), SECTOR], [1, -np.inf], [1, 0.3]),
    "sparse": [BUDGET, LinearConstraint(sparse.csr_array([SECTOR]), ub=0.3)],
    "dicts": (BUDGET, {"type": "ineq", "fun": lambda w, cap: cap - SECTOR @ w, "args": (0.3,)}),
    "function": NonlinearConstraint(lambda w: [w.sum() + 5, SECTOR @ w], [6, -np.inf], [6, 0.3]),
    "scaled": [BUDGET, {"type": "ineq", "fun": lambda w: 1e-12 * (0.3 - SECTOR @ w)}],
}


def minimize(constraints, f=F, **keywords):
    x0 = np.full(6, 1 / 6)
    return optimize.minimize(f, x0, method=zolk.scipy_method, constraints=constraints, **keywords)


@pytest.mark.parametrize("bounds", [None, [(0, 1)] * 6])
@pytest.mark.parametrize("form", FORMS)
def test_it_agrees_with_slsqp(form, bounds):
    ours = minimize(FORMS[form], bounds=bounds)
    theirs = optimize.minimize(
        F, F.x0, jac=F.gradient, bounds=bounds, constraints=FORMS["dicts"], tol=1e-12
    )
    assert ours.success
    assert ours.maxcv < 1e-13
    assert SECTOR @ ours.x == pytest.approx(0.3, abs=1e-13)
    assert ours.x.sum() == pytest.approx(1, abs=1e-13)
    np.testing.assert_allclose(ours.x, theirs.x, atol=1e-5)


def test_it_joins_a_prox():
    term = zolk.prox.L1(0.5)
    direct = zolk.minimize(F, F.x0, prox=term + zolk.prox.Affine(np.ones(6), 1))
    np.testing.assert_allclose(minimize(BUDGET, options={"prox": term}).x, direct.x, atol=1e-5)


def test_a_function_needs_to_be_linear_only_within_the_bounds():
    gross = Recorder(lambda w: np.abs(w).sum() - 1)
    result = minimize({"type": "eq", "fun": gross}, bounds=[(0, 1)] * 6)
    assert result.success
    assert result.x.sum() == pytest.approx(1)
    assert 0 <= np.min(gross.points) <= np.max(gross.points) <= 1


KINKED = [lambda w: 2 - np.abs(w).sum(), lambda w: 1 - w.max()]


@pytest.mark.parametrize(
    "fun",
    [
        lambda w: 1 - w @ w,
        lambda w: 1 - w[0] * w[1],
        lambda w: np.log(w[0]),
        lambda w: w.sum() + 1e-6 * w[3] ** 3,
        *KINKED,
    ],
)
def test_a_nonlinear_one_is_not_taken_for_linear(fun):
    constraints = [BUDGET, {"type": "ineq", "fun": fun}]
    with np.errstate(all="ignore"):
        ours = minimize(constraints)
        theirs = optimize.minimize(
            F, np.full(6, 1 / 6), jac=F.gradient, constraints=constraints, tol=1e-12
        )
    assert ours.multipliers[1].shape == (1,)
    assert ours.maxcv < 1e-8
    assert ours.fun <= theirs.fun + 1e-6 if ours.success else "smooth" in ours.message
    assert ours.success or fun in KINKED


def test_a_function_is_checked_again_at_the_answer():
    dented = {"type": "ineq", "fun": lambda w: 9 - w[0] - 20 * (np.abs(w - F.center).max() < 0.01)}
    result = minimize(dented)
    assert not result.success
    assert "constraints[0] seemed linear" in result.message


def test_a_conflict_is_a_failure_that_names_both_entries():
    result = minimize([BUDGET, LinearConstraint(SECTOR, ub=5), LinearConstraint(np.ones(6), lb=2)])
    assert not result.success
    assert result.zolk_status == zolk.Status.INFEASIBLE
    assert "constraints[0] and constraints[2]" in result.message
    assert result.maxcv == pytest.approx(max(result.x.sum() - 1, 2 - result.x.sum()))
    assert 0.5 <= result.maxcv <= 1 + 1e-9


@pytest.mark.parametrize(
    "entry", [{"fun": sum}, {"type": "eq"}, sum, LinearConstraint([1, 1], 0, 1)]
)
def test_a_malformed_entry_is_named(entry):
    with pytest.raises((TypeError, ValueError), match=r"constraints\[1\]"):
        minimize([BUDGET, entry])


def test_keep_feasible_is_honoured_or_refused():
    f, cap = Recorder(F), LinearConstraint(-SECTOR, ub=-0.5, keep_feasible=True)
    assert minimize(cap, f).success
    assert min(f.points @ SECTOR) >= 0.5 - 1e-13
    assert minimize(cap, f, options={"prox": zolk.prox.L1Ball(2)}).success
    assert min(f.points @ SECTOR) >= 0.5 - 1e-13
    with pytest.raises(ValueError, match="keep_feasible"):
        minimize(cap, options={"method": "katyusha"})
    with pytest.raises(ValueError, match="keep_feasible needs a linear constraint"):
        minimize(NonlinearConstraint(lambda w: w @ w, 0, 1, keep_feasible=True))


@pytest.mark.parametrize(
    "constraint",
    [
        {"type": "ineq", "fun": lambda w: 0.5 - w @ w},
        {"type": "eq", "fun": lambda w: 0.5 - w @ w},
        {"type": "eq", "fun": lambda w: w @ w - 0.5},
        NonlinearConstraint(lambda w: w @ w, -np.inf, 0.5),
    ],
)
def test_multipliers_have_the_sign_of_slsqp(constraint):
    constraints = [BUDGET, constraint]
    theirs = optimize.minimize(F, F.x0, jac=F.gradient, constraints=constraints, tol=1e-12)
    assert np.abs(theirs.multipliers).min() > 0.1
    ours = np.concatenate(minimize(constraints).multipliers)
    np.testing.assert_allclose(ours, theirs.multipliers, rtol=1e-3)


def test_a_constant_that_rounds_the_values_of_a_linear_function():
    offset = {"type": "ineq", "fun": lambda x: (1e9 + 1) - (1e9 + x.sum())}
    result = optimize.minimize(
        lambda x: ((x - 2) ** 2).sum(), [0, 0], method=zolk.scipy_method, constraints=offset
    )
    assert result.success
    np.testing.assert_allclose(result.x, 0.5, atol=1e-3)
    assert result.maxcv < 1e-6
