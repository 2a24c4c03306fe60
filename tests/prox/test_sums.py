"""Sums of terms that have no exact prox together, and total variation on images."""

import functools
import pickle
import signal
import time

import convex
import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from scipy.optimize import LinearConstraint
from support import Recorder, fingerprint, finish, once

import zolk
from zolk import Status, prox, reference
from zolk._problem.compile import Compiler
from zolk._problem.penalty import read_penalty
from zolk._prox.prox import OutOfTime

OVERLAPPING = prox.GroupL2(1, [0, 0, 0, 1, 1, 1]) + prox.GroupL2(1, [0, 0, 1, 1, 2, 2])
PAIRS = [
    (convex.variation, convex.lasso),
    (convex.variation, convex.ridge),
    (convex.groups, convex.groups),
    (convex.rows, convex.variation),
    (convex.rows, convex.ball),
    (convex.rows, convex.norm),
    (convex.rows, convex.groups),
    (convex.lasso, convex.lasso),
    (convex.diamond, convex.diamond),
    (convex.own_penalty, convex.own_penalty),
    (convex.own_penalty, convex.own_constraint),
]
each_pair = pytest.mark.parametrize("kinds", PAIRS, ids=lambda p: "+".join(k.__name__ for k in p))


class Problem:
    def __init__(self, kinds, shape=(3, 4), seed=0):
        rng = np.random.default_rng(seed)
        self.x0 = rng.normal(size=shape) / 3
        self.M = rng.normal(size=(2 * self.x0.size, self.x0.size)) / 3
        self.b = self.M @ rng.normal(size=self.x0.size) * 2
        self.terms = [kind(rng, self.x0) for kind in kinds]
        self.prox = convex.total(self.terms)

    def residuals(self, x):
        return self.M @ x.ravel() - self.b

    def __call__(self, x):
        return (self.residuals(x) ** 2).sum() / 2

    @functools.cached_property
    def truth(self):
        return convex.Truth(self.M, self.b, self.terms)

    def check(self, x, value):
        assert self.truth.violation(x) < 1e-8
        assert value == pytest.approx(self.truth.value(x), rel=1e-10)
        assert value == pytest.approx(self.truth.least, rel=1e-6)


def compiled(term, shape):
    return Compiler(read_penalty(shape, None, term)).prox()


def test_groups_that_overlap():
    center = [3, -1, 2, 0.2, -0.1, 0.3]
    result = zolk.minimize(lambda x: ((x - center) ** 2).sum(), np.zeros(6), prox=OVERLAPPING)
    assert result.success
    assert result.fun == pytest.approx(7.608046, abs=1e-6)


@each_pair
@pytest.mark.parametrize("way", ["quasi-newton", "katyusha", "subspace", "given", "fit", "many"])
def test_each_way_finds_the_minimum(kinds, way):
    f = Problem(kinds)
    if way == "many":
        results = zolk.minimize_many(f, [0 * f.x0, f.x0], prox=f.prox)
        assert results.success.all()
        return f.check(results.x[1], results.fun[1])
    if way == "fit":
        result = zolk.least_squares(f.residuals, f.x0, prox=f.prox)
    else:
        least, *_, most = np.linalg.eigvalsh(f.M.T @ f.M)
        method = zolk.Katyusha(most, least, batch_size="full") if way == "given" else way
        result = zolk.minimize(f, f.x0, method=method, prox=f.prox, rng=0)
    assert result.success
    return f.check(result.x, result.fun)


@each_pair
def test_the_reference_finds_it_too(kinds):
    f = Problem(kinds, (2, 3))
    least, *_, most = np.linalg.eigvalsh(f.M.T @ f.M)
    method = zolk.Katyusha(most, least, batch_size="full")
    result = reference.minimize(f, f.x0, method=method, prox=f.prox, max_iter=400, rng=0)
    assert result.fun == pytest.approx(f.truth.least, rel=1e-6)


@pytest.mark.parametrize("step", [1e-3, 1.0, 1e3])
@pytest.mark.parametrize("seed", range(12))
def test_the_prox_against_cvxpy(seed, step):
    f = Problem(np.random.default_rng(seed).choice(convex.BUILT_IN, 4), seed=seed)
    v = f.b[:12] * max(step, 1)
    x = compiled(f.prox, (3, 4)).prox(v, np.full(12, step))
    truth = convex.Truth(np.eye(12) / step**0.5, v / step**0.5, f.terms)
    assert truth.violation(x) < 1e-9
    assert truth.value(x) <= truth.least + 1e-7 * abs(truth.least)


def test_very_far_inputs_and_near_ones_in_turn():
    f = Problem([convex.ball, convex.rows], (12,))
    operator, v = compiled(f.prox, (12,)), f.b[:12]
    near, far = (operator.prox(scale * v, np.ones(12)) for scale in (1, 1e9))
    for scale in (1e14, 1e20, 1e40):
        np.testing.assert_allclose(operator.prox(scale * v, np.full(12, scale)), far, atol=1e-7)
        np.testing.assert_allclose(operator.prox(v, np.ones(12)), near, atol=1e-9)


@pytest.mark.parametrize("shape", [(1, 9), (9, 1), (20, 13), (3, 4, 5), (2, 1, 3, 2)])
def test_total_variation_of_any_shape(shape):
    v = np.random.default_rng(0).normal(size=shape)
    term = convex.variation(np.random.default_rng(1), v)
    truth = convex.Truth(np.eye(v.size), v.ravel(), [term])
    x = compiled(term.ours, shape).prox(v.ravel(), np.ones(v.size))
    np.testing.assert_allclose(x, truth.x.value, atol=1e-4)
    assert truth.value(x) <= truth.least + 1e-8
    assert term.ours(v) == pytest.approx(truth.value(v))


def test_a_monotone_fit_with_total_variation():
    y = np.linspace(0, 3, 30) + np.random.default_rng(0).normal(size=30)
    steps = np.diff(np.eye(30), axis=0)
    term = prox.Linear(steps, lower=0) + prox.TotalVariation(0.5)
    result = zolk.least_squares(lambda x: x - y, np.zeros(30), prox=term)
    x = cp.Variable(30)
    cp.Problem(cp.Minimize(cp.sum_squares(x - y) / 2 + cp.tv(x) / 2), [steps @ x >= 0]).solve()
    assert result.success
    np.testing.assert_allclose(result.x, x.value, atol=1e-4)


@pytest.mark.parametrize(
    "term",
    [
        prox.L2Ball(1, [3, 0]) + prox.L2Ball(1),
        prox.L2Ball(1) + prox.Halfspace([1, 1], -1.5),
        prox.L1Ball(1, [2, 2]) + prox.L1Ball(1) + prox.TotalVariation(1),
        convex.OwnCube(np.full(2, 2.0)) + prox.L2Ball(1),
    ],
)
def test_an_empty_set_is_refused_before_f_is_called(term):
    f = Recorder(np.sum)
    with pytest.raises(ValueError, match="feasible set is empty"):
        zolk.minimize(f, [0, 0], prox=term)
    assert not f.points


def test_multipliers_beside_other_terms():
    f, row = Problem([convex.norm, convex.variation], (6,)), np.arange(6.0)

    def run(level):
        limit = LinearConstraint(row, level, level)
        return zolk.minimize(f, f.x0, prox=f.prox, constraints=limit, tol=1e-8)

    slope = (run(1.001).fun - run(0.999).fun) / 0.002
    assert run(1).multipliers[0][0] == pytest.approx(-slope, rel=1e-3)


@pytest.mark.parametrize("kinds", [PAIRS[3], PAIRS[-1]])
def test_a_pickled_solver_goes_on_to_the_same_bits(kinds):
    f = Problem(kinds)
    solver = zolk.Solver(f.x0, prox=f.prox, rng=0)
    while not solver.done:
        solver.tell([f(x) for x in solver.ask()])
        solver = pickle.loads(pickle.dumps(solver))
    whole = finish(zolk.Solver(f.x0, prox=f.prox, rng=0), f)
    assert fingerprint(solver.result) == fingerprint(whole)


def test_a_checkpoint_notices_a_change_of_any_term(tmp_path):
    run = functools.partial(zolk.minimize, np.sum, np.ones(6), checkpoint=tmp_path / "run")
    run(prox=OVERLAPPING + prox.L2Ball(3), max_evals=5)
    with pytest.raises(ValueError, match="differs in prox"):
        run(prox=OVERLAPPING + prox.L2Ball(4))


def test_a_long_prox_hears_the_deadline():
    v = np.random.default_rng(0).normal(size=10**6)
    penalty = read_penalty((1000, 1000), None, prox.TotalVariation(1))
    with pytest.raises(OutOfTime):
        Compiler(penalty, time.monotonic()).prox().prox(v, np.ones(v.size))


def test_a_long_prox_hears_ctrl_c():
    v, started = np.random.default_rng(0).normal(size=10**6), []
    operator = compiled(prox.TotalVariation(1), (1000, 1000))
    thread = once(lambda: started, lambda: signal.raise_signal(signal.SIGINT))

    def work():
        started.append(True)
        operator.prox(v, np.ones(v.size))

    with pytest.raises(KeyboardInterrupt):
        work()
    thread.join()


# ---- Inexact proxes


def test_a_prox_of_few_inner_steps_is_named_and_f_is_not_blamed():
    outcomes = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        weights, center = rng.uniform(0.5, 2, 9), 2 * rng.normal(size=9)

        def f(x, weights=weights, center=center):
            return weights @ (x - center) ** 2

        result = zolk.minimize(f, np.zeros(9), prox=pyproximal.TV((3, 3), 1.0), rng=0)
        assert "rough" not in result.message
        assert "prox" in result.message or result.status is Status.CONVERGED
        if result.success:
            exact = pyproximal.TV((3, 3), 1.0, niter=3000, rtol=0)
            x = result.x
            for _ in range(15):
                x = exact.prox(x - weights * (x - center) / 2, 1 / 4)
            assert result.fun <= (f(x) + exact(x)) * (1 + 3e-4)
        outcomes.append(result.status)
    assert Status.STALLED in outcomes


@pytest.mark.parametrize("bounds", [None, (-0.4, 0.8)])
@pytest.mark.parametrize("seed", range(15))
def test_a_ball_by_bisection_succeeds_to_its_accuracy(seed, bounds):
    center = 2 * np.random.default_rng(seed).normal(size=7)
    theirs, ours = (
        zolk.minimize(lambda x: ((x - center) ** 2).sum(), np.zeros(7), prox=term, bounds=bounds)
        for term in (pyproximal.L1Ball(7, 1.5), prox.L1Ball(1.5))
    )
    assert theirs.success
    np.testing.assert_allclose(theirs.x, ours.x, atol=3e-4)


# ---- Beside other features


def test_a_fit_in_an_l1_ball_with_a_fixed_variable():
    term = prox.L1Ball(1.4) + prox.Box([0.3, -0.8, -0.1, 0.2], [0.3, 0.6, 0.9, 1.3])
    result = zolk.least_squares(lambda x: x - [-1, 1.5, -0.4, 2.9], np.zeros(4), prox=term)
    assert result.success
    np.testing.assert_allclose(result.x, [0.3, 0, 0, 1.1], atol=1e-9)


def test_many_problems_with_total_variation_and_a_constraint():
    def bowl(x):
        return ((x - [1, 2, 3]) ** 2).sum()

    options = {"prox": prox.TotalVariation(0.1)}
    options["constraints"] = zolk.Constraint(lambda x: x @ x, upper=1)
    results = zolk.minimize_many(bowl, np.zeros((2, 3)), **options)
    assert results.success.all()
    np.testing.assert_array_equal(results.x[1], zolk.minimize(bowl, np.zeros(3), **options).x)


def test_an_own_prox_with_all_variables_fixed_and_a_covariance():
    term = convex.OwnNorm(1, 0)
    result = zolk.minimize(np.sum, [1, 2], prox=term + prox.Box([1, 2], [1, 2]), covariance=True)
    assert result.success
    assert result.fun == pytest.approx(3 + 5**0.5)


@pytest.mark.parametrize("center", [[3, -1, 2], [0.2, 0.1, -0.1]])
def test_a_norm_beside_a_nonlinear_constraint_can_be_restated_as_the_refusal_says(center):
    def f(x):
        return ((x[:3] - center) ** 2).sum()

    disc = zolk.Constraint(lambda x: x[:3] @ x[:3], upper=4)
    with pytest.raises(ValueError, match=r"L2Norm cannot be combined .* Add a variable s"):
        zolk.minimize(f, np.ones(3), prox=prox.L2Norm(1), constraints=disc)
    cone = zolk.Constraint(lambda x: (x[:3] ** 2).sum() - x[3] ** 2, upper=0)
    bounds = [(None, None)] * 3 + [(0, None)]
    result = zolk.minimize(
        lambda x: f(x) + x[3], np.ones(4), bounds=bounds, constraints=[disc, cone]
    )
    known = zolk.minimize(f, np.ones(3), prox=prox.L2Norm(1) + prox.L2Ball(2))
    assert result.fun == pytest.approx(known.fun, abs=1e-3)
