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


@pytest.mark.parametrize(
    "fun",
    [
        lambda w: 1 - w @ w,
        lambda w: 1 - w[0] * w[1],
        lambda w: 2 - np.abs(w).sum(),
        lambda w: 1 - w.max(),
        lambda w: np.log(w[0]),
        lambda w: w.sum() + 1e-6 * w[3] ** 3,
    ],
)
def test_a_nonlinear_one_is_refused_by_its_position(fun):
    f = Recorder(F)
    with pytest.raises(ValueError, match=r"constraints\[1\] is not linear"):
        minimize([BUDGET, {"type": "ineq", "fun": fun}], f)
    assert f.points == []


def test_a_function_is_checked_again_at_the_answer():
    dented = {"type": "ineq", "fun": lambda w: 9 - w[0] - 20 * (np.abs(w - F.center).max() < 0.01)}
    result = minimize(dented)
    assert not result.success
    assert "constraints[0] seemed linear" in result.message


def test_a_conflict_names_both_entries():
    with pytest.raises(ValueError, match=r"empty.*constraints\[0\] and constraints\[2\]"):
        minimize([BUDGET, LinearConstraint(SECTOR, ub=5), LinearConstraint(np.ones(6), lb=2)])


@pytest.mark.parametrize(
    "entry", [{"fun": sum}, {"type": "eq"}, sum, LinearConstraint([1, 1], 0, 1)]
)
def test_a_malformed_entry_is_named(entry):
    with pytest.raises((TypeError, ValueError), match=r"constraints\[1\]"):
        minimize([BUDGET, entry])


def test_keep_feasible_draws_a_warning():
    with pytest.warns(optimize.OptimizeWarning, match="keep_feasible"):
        minimize(LinearConstraint(SECTOR, ub=1, keep_feasible=True))
