import logging
import re

import numpy as np
import pytest
from scipy import optimize
from support import Quadratic, rosenbrock, run_python

import zolk
from zolk import Status

F = Quadratic(6)


@pytest.mark.parametrize("settings", ["quasi-newton", "katyusha", zolk.Katyusha(F.L, 1)], ids=str)
def test_the_gradient_is_that_of_f_at_x(settings):
    bounds = [(0.5, 0.5), *[(-0.3, 0.3)] * 5]
    result = zolk.minimize(
        lambda x: F(x.ravel()), F.x0.reshape(2, 3), method=settings, bounds=bounds, rng=0
    )
    assert result.success
    assert result.gradient.shape == (2, 3)
    assert np.isnan(result.gradient[0, 0])
    assert np.abs(result.gradient.ravel()[1:]).max() > 0.1
    expected = F.gradient(result.x.ravel())
    np.testing.assert_allclose(result.gradient.ravel()[1:], expected[1:], atol=1e-5)


def test_no_gradient_is_given_for_another_point(method):
    budgets = [*range(1, 90), *range(90, 900, 15)]
    results = [zolk.minimize(F, F.x0, method=method, max_evals=n, rng=0) for n in budgets]
    measured = [result for result in results if result.gradient is not None]
    assert results[0].gradient is None
    assert 0 < len(measured) < len(results)
    for result in measured:
        np.testing.assert_allclose(result.gradient, F.gradient(result.x), atol=1e-4)


@pytest.mark.parametrize("sigma", [1e-7, 1e-3])
def test_the_noise_is_reported(method, sigma):
    rng = np.random.default_rng(0)
    # The default tol can be met under the weaker noise, and then no floor would be reported.
    options = {"method": method, "tol": 1e-8, "rng": 0}
    result = zolk.minimize(lambda x: F(x) + sigma * rng.normal(), F.x0, **options)
    assert sigma / 3 < result.noise < 3 * sigma
    assert result.status is Status.NOISE_FLOOR
    assert f"noise of {result.noise:.1e}" in result.message


def test_an_exact_f_has_next_to_no_noise():
    assert np.isnan(zolk.Solver(F.x0).result.noise)
    assert 0 < zolk.minimize(lambda x: 1 + F(x), F.x0).noise < 1e-14


def test_a_message_names_the_test_that_fired():
    converged = zolk.minimize(F, F.x0, tol=1e-5)
    assert f"optimality, {converged.optimality:.1e}, is within tol=1e-05" in converged.message
    assert "after 17" in zolk.minimize(F, F.x0, max_evals=17).message
    assert "rough" in zolk.minimize(lambda x: -x if x < 1 else np.inf, 0).message
    walled = zolk.minimize(lambda x: -x if x <= 1 else np.inf, 1, method="katyusha")
    assert "downhill" in walled.message
    assert (
        "kink"
        in zolk.minimize(
            lambda x: 1 + 20 * abs(x[0] - x[1]) + (x.sum() - 2) ** 2, [0, 3], rng=0
        ).message
    )


def test_one_line_is_logged_for_each_iteration(caplog):
    with caplog.at_level(logging.INFO, "zolk"):
        result = zolk.minimize(rosenbrock, [0, 0], trace=True)
    assert len(caplog.messages) == result.nit + 1
    assert [int(re.search(r"nfev=(\d+)", line)[1]) for line in caplog.messages] == list(
        result.trace.nfev[:-1]
    )
    caplog.clear()
    with caplog.at_level(logging.WARNING, "zolk"):
        zolk.minimize(rosenbrock, [0, 0])
    assert caplog.messages == []


def test_logging_is_not_even_imported_when_it_is_off():
    code = "import sys, zolk; zolk.minimize(lambda x: x * x, 1); print('logging' in sys.modules)"
    assert run_python(code) == "False\n"


def test_scipy_shows_the_lines_and_gets_the_gradient(capsys):
    seen, options = [], {"disp": True}
    result = optimize.minimize(
        F,
        F.x0,
        method=zolk.scipy_method,
        bounds=[(0, 0.1)] * 6,
        callback=seen.append,
        options=options,
    )
    assert capsys.readouterr().out.count("nfev=") == 1 + len(seen) > 1  # The first line is x0's.
    np.testing.assert_allclose(result.jac, F.gradient(result.x), atol=1e-6)
