"""Fits of models that are rough or random, whose differences are as long as the standard errors."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import finish

import zolk
from bench.suites import fits

# The pelts that the Hudson's Bay Company bought from 1900 to 1920, in thousands
HARES = [30, 47.2, 70.2, 77.4, 36.3, 20.6, 18.1, 21.4, 22, 25.4, 27.1]
HARES += [40.3, 57, 76.6, 52.3, 19.5, 11.2, 7.6, 14.6, 16.2, 24.7]
LYNXES = [4, 6.1, 9.8, 35.2, 59.4, 41.7, 19, 13, 8.3, 9.1, 7.4]
LYNXES += [8, 12.3, 19.5, 45.7, 51.1, 29.7, 15.8, 9.7, 10.1, 8.6]

TIMES = np.linspace(0, 6, 60)
START = np.array([2.4, 0.6, 1.2])


def decay(p):
    return p[0] * np.exp(-p[1] * TIMES) + p[2]


DATA = decay([2, 0.8, 1]) + 0.05 * np.random.default_rng(0).normal(size=60)


def monte_carlo(seed):
    rng = np.random.default_rng(seed)
    return lambda p: decay(p) + 0.015 * rng.normal(size=60)


MODELS = {
    "printed": lambda: lambda p: decay(p).round(3),
    "remeshed": lambda: lambda p: decay(p) + 1e-3 * np.sin(TIMES * np.floor(1e3 * p).sum()),
    "float32": lambda: lambda p: decay(p.astype(np.float32)).astype(np.float32),
    "random": lambda: monte_carlo(0),
}


def test_lynxes_and_hares_at_default_tolerances():
    def misfit(p, **tolerances):
        def rates(_, u):
            return [u[0] * (p[0] - p[1] * u[1]), u[1] * (p[3] * u[0] - p[2])]

        course = solve_ivp(rates, (0, 20), p[4:], t_eval=np.arange(21), **tolerances)
        return (course.y - [HARES, LYNXES]).ravel()

    x0 = [0.5, 0.025, 0.8, 0.025, 30, 4]
    loose = zolk.least_squares(misfit, x0, covariance=True)
    tight = zolk.least_squares(lambda p: misfit(p, rtol=1e-11, atol=1e-11), x0, covariance=True)
    assert loose.success
    assert loose.nfev < 300
    assert (np.abs(loose.x - tight.x) < tight.standard_errors).all()
    np.testing.assert_allclose(loose.standard_errors, tight.standard_errors, rtol=0.15)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"bounds": [(0, 5), (0, 0.7), (0, 5)]},
        {"bounds": [(0, 5), (0, 5), (1.2, 1.2)]},
        {"loss": "soft_l1", "f_scale": 0.1},
        {"prox": zolk.prox.SquaredL2(0.1)},
        {"max_step": 0.2},
    ],
    ids=["free", "bound", "fixed", "loss", "ridge", "max_step"],
)
def test_the_answer_and_its_errors_are_those_of_the_exact_model(model, options):
    rough = MODELS[model]()
    result = zolk.least_squares(lambda p: rough(p) - DATA, START, covariance=True, **options)
    exact = zolk.least_squares(lambda p: decay(p) - DATA, START, covariance=True, **options)
    assert result.success
    assert result.nfev < 200
    assert (np.abs(result.x - exact.x) <= 0.5 * np.nan_to_num(exact.standard_errors)).all()
    np.testing.assert_allclose(result.standard_errors, exact.standard_errors, rtol=0.15)
    if not options.keys() & {"loss", "prox"}:
        assert result.fun == pytest.approx(0.5 * result.residuals @ result.residuals)


def test_a_faint_roughness_keeps_its_digits():
    rough = MODELS["float32"]()
    result = zolk.least_squares(lambda p: rough(p) - DATA, START)
    exact = zolk.least_squares(lambda p: decay(p) - DATA, START)
    np.testing.assert_allclose(result.x, exact.x, 1e-4)
    assert "measured over long steps" in result.message


def test_a_saddle_is_no_answer():
    """The two rates are equal at the start, and a step along the model's axes keeps them so."""
    data = np.exp(-0.3 * TIMES) + np.exp(-3 * TIMES) + 0.01 * np.sin(40 * TIMES)
    result = zolk.least_squares(
        lambda p: np.exp(-np.outer(TIMES, p)).sum(axis=1).round(5) - data, [1, 1], rng=0
    )
    np.testing.assert_allclose(np.sort(result.x), [0.3, 3], rtol=0.05)


def test_a_checkpoint_resumes_to_the_same_bits(tmp_path):
    def run(stops):
        model = monte_carlo(1)
        solver = zolk.Solver(START, n_residuals=60, covariance=True, rng=0)
        for _ in range(stops):
            if not solver.done:
                solver.tell([model(p) - DATA for p in solver.ask()])
                solver.save(tmp_path / "run")
                solver = zolk.Solver.load(tmp_path / "run")
        return finish(solver, lambda p: model(p) - DATA)

    whole, resumed = run(0), run(100)
    assert resumed.x.tolist() == whole.x.tolist()
    assert resumed.covariance.tolist() == whole.covariance.tolist()


@pytest.mark.parametrize("seed", [100110, 100118])
def test_a_penalty_in_one_residual_is_no_roughness(seed):
    residuals, x0, least = fits.rough(seed)
    result = zolk.least_squares(residuals, x0, rng=0)
    assert result.success
    assert result.fun == pytest.approx(least, rel=1e-5)
