"""Standard errors are the true scatter, or are not finite with a reason."""

import _thread
import itertools
import threading
import traceback

import numpy as np
import pytest
from scipy import optimize

import zolk
from zolk import Constraint, Status, prox

T = np.linspace(0, 4, 60)
E = np.random.default_rng(0).normal(size=60)


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def fit(model, t, y, p0, covariance=True, **options):
    return zolk.least_squares(
        lambda p: model(t, *p) - y, p0, covariance=covariance, rng=0, **options
    )


def test_a_likelihood_with_faint_noise():
    rng = np.random.default_rng(0)
    counts = rng.poisson(100 * decay(T, 2.5, 1.3, 0.5))

    def f(p, noise):
        mean = 100 * decay(T, *p)
        return (mean - counts * np.log(mean)).sum() + noise * rng.normal()

    exact, noisy = (zolk.minimize(f, [2, 1, 0.6], (s,), covariance=True, rng=0) for s in (0, 1e-3))
    np.testing.assert_allclose(noisy.standard_errors, exact.standard_errors, 0.1)


@pytest.mark.parametrize("loss", ["huber", "soft_l1", "cauchy", "arctan"])
def test_a_robust_fit_gives_its_true_scatter(loss):
    results = []
    for seed in range(200):
        rng = np.random.default_rng(seed)
        scatter = np.where(rng.random(60) < 0.1, 1, 0.05)
        y = decay(T, 2.5, 1.3, 0.5) + scatter * rng.normal(size=60)
        results.append(fit(decay, T, y, [2.5, 1.3, 0.5], loss=loss, f_scale=0.05))
    errors = np.median([result.standard_errors for result in results], axis=0)
    quartiles = np.percentile([result.x for result in results], [25, 75], axis=0)
    np.testing.assert_allclose(errors, (quartiles[1] - quartiles[0]) / 1.349, 0.25)


def test_the_mean_of_the_terms_of_a_likelihood():
    y = 2 * np.random.default_rng(0).normal(size=2500)
    result = zolk.minimize(
        lambda x, index: ((y[index] - x[0]) ** 2).mean() / 8, [1], n_samples=2500, covariance=True
    )
    assert result.standard_errors == pytest.approx(0.04)


def test_a_bound_on_a_redundant_variable_holds_nothing():
    y, box = 6 * np.exp(-T / 2) + 0.05 * E, prox.Box([1, 1, 0], [2, 10, 5])
    result = fit(lambda t, a, b, k: a * b * np.exp(-k * t), T, y, [1, 9, 1], prox=box)
    covariance = optimize.curve_fit(lambda t, a, k: a * np.exp(-k * t), T, y)[1]
    np.testing.assert_allclose(
        result.standard_errors, [np.inf, np.inf, covariance[1, 1] ** 0.5], 0.01
    )


def test_the_curvature_of_a_constraint_counts():
    circle = Constraint(lambda x: x @ x, 1, 1)
    result = zolk.least_squares(
        lambda x: (x - [0.2, 0]) / 0.01, [0.5, 0.5], covariance="absolute", constraints=circle
    )
    assert result.standard_errors[1] == pytest.approx(0.05, rel=1e-3)


def test_the_curvature_of_a_penalty_counts():
    design = np.c_[T, np.ones(60)]
    result = fit(lambda t, a, b: a * t + b, T, T + E, [0, 0], "absolute", prox=prox.SquaredL2(50))
    response = np.linalg.solve(design.T @ design + 50 * np.eye(2), design.T)
    np.testing.assert_allclose(result.covariance, response @ response.T, 1e-4)


def test_a_variable_on_a_kink_spoils_no_other():
    u = np.arange(11.0)
    y = 1 + 2 * np.maximum(u - 4, 0) - 0.5 * (u == 4) + 0.01 * np.cos(3 * u)
    result = fit(lambda u, a, b, c: a + b * np.maximum(u - c, 0), u, y, [0, 1, 3.3])
    assert ((result.standard_errors[:2] > 0.01) & (result.standard_errors[:2] < 0.1)).all()


def test_the_levels_of_a_step():
    t = np.arange(60.0)
    y = np.where(t < 20.5, 1, 4) + 0.1 * E
    result = fit(lambda t, c, a, b: np.where(t < c, a, b), t, y, [30, 1, 1])
    np.testing.assert_allclose(result.standard_errors[1:], [0.020, 0.014], 0.05)


@pytest.mark.parametrize(
    ("residuals", "batched"),
    [
        (lambda p, y: decay(T, *p) - y, False),
        (lambda p, y: (decay(T, *p) - y).filled(0), False),
        (lambda points, rows: decay(T, *points.T[:, :, None]) - rows, True),
    ],
)
def test_masked_data_is_left_out_of_many_fits(residuals, batched):
    y = decay(T, 2.5, 1.3, 0.5) + 0.05 * E
    rows = np.ma.array([y, y], mask=[np.arange(60) % 4 > 0, np.zeros(60, bool)])
    results = zolk.minimize_many(
        residuals, [[1, 1, 1]], rows, n_residuals=60, covariance=True, batched=batched
    )
    for errors, step in zip(results.standard_errors, (4, 1), strict=True):
        covariance = optimize.curve_fit(decay, T[::step], y[::step])[1]
        np.testing.assert_allclose(errors, np.sqrt(np.diag(covariance)), 1e-3)


def test_a_mask_that_the_model_makes_is_a_failure():
    rows = np.ma.array([np.log(T + 0.01)], mask=[T > 3])
    results = zolk.minimize_many(lambda p, y: np.ma.log(T + p) - y, [[2]], rows, n_residuals=60)
    assert results.x[0] == pytest.approx(0.01)


def test_a_budget_that_ends_at_the_optimum_says_what_the_errors_need():
    y = decay(T, 2.5, 1.3, 0.5) + 0.05 * E

    def f(p):
        return ((decay(T, *p) - y) ** 2).sum()

    bare, whole = (zolk.minimize(f, [1, 1, 1], covariance=wanted).nfev for wanted in (False, True))
    result = zolk.minimize(f, [1, 1, 1], covariance=True, max_evals=bare)
    assert result.status is Status.MAX_EVALS
    assert f"about {whole - bare} more evaluations" in result.message


def test_the_errors_of_a_smooth_fit_take_no_evaluations():
    y = decay(T, 2.5, 1.3, 0.5) + 0.05 * E
    bare, whole = (fit(decay, T, y, [1, 1, 1], wanted) for wanted in (False, True))
    assert bare.nfev == whole.nfev
    assert np.isfinite(whole.standard_errors).all()


def test_the_algebra_of_a_large_covariance_hears_ctrl_c():
    y, calls = 30 * np.random.default_rng(0).normal(size=2000), itertools.count(1)
    options = {"x0": np.zeros(len(y)), "prox": prox.TotalVariation(1), "rng": 0}
    answer = zolk.minimize(lambda x: ((x - y) ** 2).sum(), **options).nfev

    def f(x):
        if next(calls) == answer + len(y) + 1:  # the last probe before it finds the face
            threading.Timer(0.3, _thread.interrupt_main).start()
        return ((x - y) ** 2).sum()

    with pytest.raises(KeyboardInterrupt) as caught:
        zolk.minimize(f, covariance=True, **options)
    assert "Watch.look" in "".join(traceback.format_tb(caught.tb))
