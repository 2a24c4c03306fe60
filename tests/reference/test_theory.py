"""The paper's lemmas and theorem. The lemmas are checked on the reference's estimator."""

import itertools
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats
from support import Quadratic, Recorder, Regression

import zolk
from bench.helpers import problems
from zolk._oracle.objective import Objective
from zolk._problem.options import Options
from zolk._problem.problem import Limits, read_problem, read_seed
from zolk.reference import _algorithms
from zolk.reference._minimize import read_plan
from zolk.reference._psi import Psi
from zolk.reference._run import Run

PAPER = problems.paper()


def reference_run(f, x0, method, term=None, seed=0, max_iter=np.inf, n_samples=None):
    options = Options(tol=0, method=method, prox=term, n_samples=n_samples, max_iter=max_iter)
    problem = read_problem(x0, options)
    psi = Psi(problem.penalty)
    plan = read_plan(problem, psi)
    limits = Limits(problem, options)
    objective = Objective(f, (), x0.shape, False, n_samples)
    return Run(objective, problem, psi, plan, limits, read_seed(seed)), plan


def without_d(run, plan, x, control):
    """Algorithm 1 as it is printed: the control variate lacks the factor d."""
    g, value = control.copy(), run.evaluate(x)
    for i in run.draws.coordinates(plan.batch):
        g[i] += (len(x) * run.slope(x, value, i) - control[i]) / plan.batch
    run.end_iteration()
    return g


def check_lemma(estimate, sampling, b, beta, d=6, draws=4000):
    f, rng = Quadratic(d), np.random.default_rng(1)
    x = rng.normal(size=d)
    w = x + 0.1 * rng.normal(size=d)
    run, plan = reference_run(f, x, zolk.Katyusha(f.L, 1, b, sampling, beta=beta))
    control = run.visit(w)
    errors = np.array([estimate(run, plan, x, control) for _ in range(draws)]) - f.gradient(x)
    bregman = f(w) - f(x) - f.gradient(x) @ (w - x)
    if sampling == "coordinate":
        bias, factor = f.L * beta * np.sqrt(d) / 2, 4 * d * (d - b) / ((d - 1) * b)
    else:
        bias, factor = f.L * beta, 4 * d / b
    sampling_error = 3 * np.sqrt(errors.var(axis=0).sum() / draws)
    assert np.linalg.norm(errors.mean(axis=0)) <= bias + sampling_error
    assert (errors**2).sum(axis=1).mean() <= factor * f.L * bregman + 2 * (f.L * beta * d) ** 2


@pytest.mark.parametrize("beta", [1e-6, 0.05])
@pytest.mark.parametrize("b", [1, 3])
@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
def test_lemmas_1_and_2(sampling, b, beta):
    check_lemma(_algorithms.estimate, sampling, b, beta)


def test_the_lemma_fails_without_the_factor_d():
    with pytest.raises(AssertionError):
        check_lemma(without_d, "coordinate", 1, 1e-6)


def is_unbiased(errors):
    return np.linalg.norm(errors.mean(axis=0)) <= 3 * np.sqrt(
        errors.var(axis=0).sum() / len(errors)
    )


@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
def test_the_estimator_is_unbiased_whatever_its_control_variate(sampling):
    f, x, control = Quadratic(6), np.ones(6), np.arange(6.0)
    run, plan = reference_run(f, x, zolk.Katyusha(f.L, 1, 2, sampling, beta=1e-7))
    draws = np.array([_algorithms.estimate(run, plan, x, control) for _ in range(3000)])
    assert is_unbiased(draws - f.gradient(x))
    assert not is_unbiased(draws - control)


@pytest.mark.parametrize("b", [1, 6])
@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
def test_the_lemmas_hold_on_samples_of_terms(sampling, b):
    f, x, w = Regression(6, 40), np.zeros(6), np.linspace(-0.05, 0.1, 6)
    method = zolk.Katyusha(f.L, 0.1, b, sampling, beta=1e-7)
    run, plan = reference_run(f, x, method, n_samples=f.n)
    control, gradient = run.visit(w), f.A.T @ (-f.y / np.hypot(1, f.y)) / f.n
    draws = [_algorithms.estimate_on_sample(run, plan, x, w, control) for _ in range(2000)]
    errors, bregman = np.array(draws) - gradient, f(w) - f(x) - gradient @ (w - x)
    assert is_unbiased(errors)
    assert (errors**2).sum(axis=1).mean() <= 4 * 6 / b * f.L * bregman


def iteration_steps(sampling, batch, d, iterations):
    """The compiled method's probes, less their base. No second reference point is taken."""
    f = Recorder(lambda x: x @ x)
    method = zolk.Katyusha(2, 2, batch, sampling, theta=0.1, p=1e-12, beta=0.01)
    zolk.minimize(f, np.ones(d), method=method, max_iter=iterations, rng=0)
    points = np.array(f.points[d + 1 :]).reshape(iterations, batch + 1, d)
    return (points[:, 1:] - points[:, :1]) / 0.01


def test_subsets_of_coordinates_are_uniform_and_independent():
    chosen = np.sort(iteration_steps("coordinate", 2, 5, 20_000).argmax(axis=2))
    subsets, labels = np.unique(chosen, axis=0, return_inverse=True)
    labels = labels.ravel()
    assert subsets.tolist() == [list(pair) for pair in itertools.combinations(range(5), 2)]
    assert stats.chisquare(np.bincount(10 * labels[::2] + labels[1::2])).pvalue > 0.01


def test_directions_are_uniform_on_the_sphere():
    directions = iteration_steps("sphere", 1, 3, 10_000)[:, 0]
    np.testing.assert_allclose(np.linalg.norm(directions, axis=1), 1)
    # In three dimensions, the projection on any axis is uniform.
    for axis in [*np.eye(3), np.ones(3) / np.sqrt(3)]:
        assert stats.kstest(directions @ axis, stats.uniform(-1, 2).cdf).pvalue > 0.01


@pytest.mark.parametrize(("sampling", "b"), [("coordinate", 1), ("coordinate", 2), ("sphere", 1)])
def test_theorem_1(sampling, b):
    d, mu, beta, iterations = 4, 2.0, 1e-7, 150
    f, term = Quadratic(d, 5), zolk.prox.SquaredL2(1)
    best = np.linalg.solve(f.H + np.eye(d), f.H @ f.center)
    method = zolk.Katyusha(f.L, 1, b, sampling, beta=beta)

    def gap(x):
        return f(x) - f(best) + (x @ x - best @ best) / 2

    def lyapunov(seed):
        run, plan = reference_run(f, f.x0, method, term, seed, iterations + 1)
        states = itertools.islice(_algorithms.katyusha(run, plan), iterations)
        M, theta, p = plan.M, plan.theta, plan.p
        return [
            (mu + 3 * theta * M) / 2 * (z - best) @ (z - best)
            + gap(y) / theta
            + (1 + theta) / (2 * p * theta) * gap(w)
            for y, z, w in states
        ]

    mean = np.mean([lyapunov(seed) for seed in range(30)], axis=0)
    _, plan = reference_run(f, f.x0, method, term)
    M, theta, p, A = plan.M, plan.theta, plan.p, 3 * plan.M / f.L - 1
    rate = min(mu / (2 * mu + 6 * theta * M), theta / 2, p * theta / (1 + theta))
    floor = (beta * d) ** 2 * f.L / rate * (f.L / (d * mu) + 1 / (A * theta))
    bound = (1 - rate) ** np.arange(iterations) * mean[0] + floor
    assert bound[-1] < 0.2 * bound[0]
    assert (mean <= bound).all()


def test_the_error_floor_goes_with_beta_squared():
    f = Quadratic(5)

    def floor(beta):
        recorder, method = Recorder(f), zolk.Katyusha(f.L, 1, "full", beta=beta)
        zolk.minimize(recorder, f.x0, method=method, tol=0, max_iter=500, rng=0)
        return f(recorder.points[-6])

    assert floor(1e-2) / floor(1e-3) == pytest.approx(100, rel=0.01)
    assert floor(1e-3) / floor(1e-4) == pytest.approx(100, rel=0.01)


@pytest.mark.parametrize("d", [5, 50, 300])
def test_three_evaluations_an_iteration(d):
    method = zolk.Katyusha(L=1e6, mu_f=1e-6)
    result = zolk.minimize(lambda x: x @ x, np.ones(d), method=method, max_iter=200 * d, rng=0)
    assert result.nit == 200 * d
    assert result.nfev / result.nit == pytest.approx(3, abs=0.3)


def paper_gap(minimize, **settings):
    method = zolk.Katyusha(L=PAPER.L, **settings)
    options = {"prox": PAPER.term, "tol": 0, "max_evals": 50_000, "rng": 0}
    result = minimize(PAPER.f, PAPER.x0, method=method, target=PAPER.optimum + 1e-10, **options)
    return SimpleNamespace(gap=result.fun - PAPER.optimum, x=result.x)


@pytest.mark.parametrize("settings", [{}, {"sampling": "sphere"}, {"batch_size": "full"}], ids=str)
def test_the_papers_problem(settings):
    outcome = paper_gap(zolk.minimize, **settings)
    assert -1e-13 < outcome.gap <= 1e-10
    assert (np.abs(outcome.x) > 0.3 - 1e-6).sum() >= 3


def test_the_papers_problem_stalls_without_the_factor_d(monkeypatch):
    monkeypatch.setattr(_algorithms, "estimate", without_d)
    assert paper_gap(zolk.reference.minimize).gap > 1e-6
