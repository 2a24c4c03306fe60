import cvxpy as cp
import numpy as np
import pytest

import zolk
from zolk import prox
from zolk._problem.compile import Compiler
from zolk._problem.penalty import read_penalty
from zolk.reference._psi import Psi

CONSTRAINTS = ["l2ball", "l1ball", "simplex", "halfspace", "affine", "simplex-affine", "linear"]
KINDS = ["none", "norm", "groups", "variation", *CONSTRAINTS]


def coupled(kind, rng, d, u):
    """Return a term, and the same for cvxpy's variable u: a cost and constraints."""
    w, labels = rng.uniform(0.1, 2), rng.integers(0, 1 + d // 2, d)
    A, inside = rng.normal(size=(1 + d // 3, d)), rng.uniform(0.1, 0.3, d)
    b, total = A @ inside, inside.sum()
    groups = sum(cp.norm(u[np.flatnonzero(labels == g)]) for g in set(labels))
    return {
        "none": (prox.Box(), 0, []),
        "norm": (prox.L2Norm(w), w * cp.norm(u), []),
        "groups": (prox.GroupL2(w, labels), w * groups, []),
        "variation": (prox.TotalVariation(w), w * cp.tv(u) if d > 1 else 0, []),
        "l2ball": (prox.L2Ball(w, inside), 0, [cp.norm(u - inside) <= w]),
        "l1ball": (prox.L1Ball(total + w), 0, [cp.norm1(u) <= total + w]),
        "simplex": (prox.Simplex(total), 0, [u >= 0, cp.sum(u) == total]),
        "halfspace": (prox.Halfspace(A[0], b[0]), 0, [A[0] @ u <= b[0]]),
        "affine": (prox.Affine(A, b), 0, [A @ u == b]),
        "linear": (
            prox.Linear(A, b - 0.1, b + w) + prox.Halfspace(1, total),
            0,
            [A @ u >= b - 0.1, A @ u <= b + w, cp.sum(u) <= total],
        ),
        "simplex-affine": (
            prox.Simplex(total) + prox.Affine(A, b),
            0,
            [u >= 0, cp.sum(u) == total, A @ u == b],
        ),
    }[kind]


def draw(kind, seed):
    """A random term; odd seeds add bounds, and every other pair of seeds L1 and L2."""
    rng = np.random.default_rng(seed)
    d = int(rng.integers(1, 14))
    u = cp.Variable(d)
    term, cost, constraints = coupled(kind, rng, d, u)
    if seed % 2:
        lower, upper = rng.choice([-np.inf, -0.5, 0, 0.05], d), rng.choice([0.4, 1, np.inf], d)
        term += prox.Box(lower, upper)
        constraints += [u >= lower.clip(-1e3), u <= upper.clip(max=1e3)]
    if seed % 4 > 1:
        l1, l2 = rng.uniform(-0.3, 1, (2, d)).clip(0)
        term += prox.L1(l1) + prox.SquaredL2(l2)
        cost += l1 @ cp.abs(u) + l2 @ u**2 / 2
    return rng, u, term, cost, constraints


@pytest.mark.parametrize("kind", KINDS)
def test_against_cvxpy_with_a_step_for_each_variable(kind):
    for seed in range(12):
        rng, u, term, cost, constraints = draw(kind, seed)
        v = 2 * rng.normal(size=u.size)
        steps = np.full(u.size, 10 ** rng.uniform(-1, 1, 1 if kind == "variation" else u.size))
        problem = cp.Problem(cp.Minimize(cost + (0.5 / steps) @ (u - v) ** 2), constraints)
        problem.solve(cp.CLARABEL)
        x = Compiler(read_penalty(v.shape, None, term)).prox().prox(v, steps)
        assert term(x) + (0.5 / steps) @ (x - v) ** 2 == pytest.approx(problem.value, abs=1e-6)
        np.testing.assert_allclose(x, u.value, atol=1e-3)


@pytest.mark.parametrize("kind", KINDS)
def test_optimality_condition(kind):
    """(v - x) / step is a subgradient at x: psi lies above its plane, near and far."""
    for seed in range(60):
        rng, u, term, *_ = draw(kind, seed)
        v, step = 10 ** rng.uniform(-1, 2) * rng.normal(size=u.size), 10 ** rng.uniform(-2, 2)
        x = term.prox(v, step)
        slope = (v - x) / step
        assert np.isfinite(term(x))
        for distance in np.geomspace(1e-5, 10, 10):
            y = term.prox(x + distance * rng.normal(size=u.size), 1e-9)
            rounding = 1e-12 * (1 + term(x) + np.abs(slope) @ (1 + np.abs(x)))
            assert term(y) >= term(x) + slope @ (y - x) - rounding


@pytest.mark.parametrize("kind", KINDS)
def test_numpy_twin(kind):
    for seed in range(20):
        rng, u, term, *_ = draw(kind, seed)
        v, twin = 2 * rng.normal(size=u.size), Psi(read_penalty((u.size,), None, term))
        x = term.prox(v, 0.7)
        np.testing.assert_allclose(twin.prox(v, 0.7), x, atol=1e-9)
        assert twin(x) == pytest.approx(term(x))


@pytest.mark.parametrize("kind", KINDS)
def test_minimize_against_cvxpy(method, kind):
    for seed in range(4):
        rng, u, term, cost, constraints = draw(kind, seed)
        A, b = rng.normal(size=(20, u.size)), 3 * rng.normal(size=20)
        problem = cp.Problem(cp.Minimize(cost + cp.sum_squares(A @ u - b)), constraints)
        best = problem.solve(cp.CLARABEL)
        result = zolk.minimize(
            lambda x, A, b: ((A @ x - b) ** 2).sum(),
            np.ones(u.size),
            (A, b),
            method=method,
            prox=term,
            rng=0,
        )
        assert result.success
        assert result.fun == pytest.approx(best, rel=1e-6)
        assert result.fun == pytest.approx(((A @ result.x - b) ** 2).sum() + term(result.x))


def test_closed_forms():
    np.testing.assert_array_equal(prox.L2Ball().prox([0.1, 0]), [0.1, 0])
    np.testing.assert_allclose(prox.L2Ball().prox([3, 4]), [0.6, 0.8])
    np.testing.assert_allclose(prox.Simplex().prox([0.4, 0.5, 0.6]), np.array([7, 10, 13]) / 30)
    np.testing.assert_array_equal(prox.L1(2).prox([[3, -0.5]], 0.5), [[2, 0]])
    np.testing.assert_allclose(prox.TotalVariation(1).prox([0, 0, 3]), [0.5, 0.5, 2])
    assert sum([prox.L1(2), prox.SquaredL2(4)])([1, -2]) == 16
    assert prox.L2Ball()([1, 1]) == prox.Box(0, 1)([2]) == np.inf


@pytest.mark.parametrize("size", [1e-12, 1, 1e12])
@pytest.mark.parametrize("kind", CONSTRAINTS)
def test_psi_is_zero_at_any_projection(kind, size):
    for seed in range(0, 100, 4):
        rng, u, term, *_ = draw(kind, seed)
        assert term(term.prox(size * rng.normal(size=u.size))) == 0


def test_a_group_keeps_to_a_bound_whose_square_underflows():
    term = prox.GroupL2(1e30, [0]) + prox.Box(1e-266, 1)
    assert term.prox([1.0], 1).tolist() == [1e-266]
