"""An answer does not depend on the origins, the units or the magnitudes of a start."""

import numpy as np
import pytest
from scipy import optimize
from support import Recorder, rosenbrock

import zolk
from zolk import Constraint, Status, prox

T = np.linspace(0, 4, 60)
E = np.random.default_rng(0).normal(size=60)
SELF_TUNING = ["quasi-newton", "katyusha", "svrg", "projected-gradient", "cma-es"]

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


def fit(model, t, y, p0, **options):
    return zolk.least_squares(lambda p: model(t, *p) - y, p0, covariance=True, rng=0, **options)


class Disguise:
    """The user's variables are `origin + unit * x`, and their values are `factor` times ours."""

    def __init__(self, seed, d):
        rng = np.random.default_rng(seed)
        self.unit = 10.0 ** rng.integers(-9, 10, d)
        self.origin = self.unit * rng.choice([0, 1e3, 1e6], d) * rng.uniform(-1, 1, d)
        self.factor = 10.0 ** rng.integers(-9, 10, 2)

    def theirs(self, x):
        return self.origin + self.unit * x

    def ours(self, x):
        return (x - self.origin) / self.unit


@pytest.mark.parametrize("method", SELF_TUNING)
def test_a_likelihood_in_disguise(method):
    counts = np.random.default_rng(1).poisson(100 * decay(T, 2.5, 1.3, 0.5))

    def f(p):
        mean = 100 * decay(T, *p)
        return (mean - counts + counts * np.log(counts / mean)).sum()

    x0 = np.array([2.3, 1.4, 0.55])
    plain = zolk.minimize(f, x0, covariance=True)
    for seed in range(8):
        mask = Disguise(seed, 3)
        result = zolk.minimize(
            lambda x, mask=mask: f(mask.ours(x)),
            mask.theirs(x0),
            method=method,
            covariance=True,
            rng=0,
        )
        assert result.success, seed
        misses = (mask.ours(result.x) - plain.x) / plain.standard_errors
        np.testing.assert_allclose(misses, 0, atol=0.02, err_msg=seed)
        errors = result.standard_errors / mask.unit
        np.testing.assert_allclose(errors, plain.standard_errors, 0.03, err_msg=seed)


@pytest.mark.parametrize("method", SELF_TUNING)
def test_values_in_any_unit(method):
    best = np.array([1.5, -2, 0.7])
    for seed in range(8):
        mask = Disguise(seed, 3)

        def f(x, mask=mask):
            away = mask.ours(x) - best
            return mask.factor[0] * (np.cosh(away).sum() + away.sum() ** 2)

        result = zolk.minimize(f, mask.theirs(np.ones(3)), method=method, rng=0)
        assert result.success, seed
        np.testing.assert_allclose(mask.ours(result.x), best, atol=2e-3, err_msg=seed)


@pytest.mark.parametrize("seed", range(20))
def test_a_fit_in_disguise(seed):
    y, x0, mask = decay(T, 2.5, 1.3, 0.5) + 0.03 * E, np.array([2, 1, 0.7]), Disguise(seed, 3)
    best, covariance = optimize.curve_fit(decay, T, y, x0)
    result = zolk.least_squares(
        lambda x: mask.factor[0] * (decay(T, *mask.ours(x)) - y), mask.theirs(x0), covariance=True
    )
    errors = np.sqrt(np.diag(covariance))
    assert result.success
    np.testing.assert_allclose((mask.ours(result.x) - best) / errors, 0, atol=0.01)
    np.testing.assert_allclose(result.standard_errors / mask.unit, errors, 0.01)


@pytest.mark.parametrize("seed", range(20))
def test_a_constraint_in_disguise(seed):
    mask, pull = Disguise(seed, 3), np.array([1, 2, -2])
    ball = Constraint(
        lambda x: mask.factor[1] * ((mask.ours(x) - 2) ** 2).sum(), upper=mask.factor[1]
    )
    result = zolk.minimize(
        lambda x: mask.factor[0] * (pull @ mask.ours(x)),
        mask.theirs(np.array([2.5, 1.8, 3])),
        constraints=ball,
    )
    assert result.success
    np.testing.assert_allclose(mask.ours(result.x), 2 - pull / 3, atol=2e-3)
    multiplier = result.multipliers[0] * mask.factor[1] / mask.factor[0]
    np.testing.assert_allclose(multiplier, 1.5, 0.01)


def test_precise_data_in_small_units():
    y = 1e-6 * (decay(T, 2.5, 1.3, 0.5) + 1e-4 * E)
    np.testing.assert_allclose(
        zolk.curve_fit(decay, T, y)[0], optimize.curve_fit(decay, T, y)[0], 1e-5
    )


def test_a_line_through_time_stamps():
    result = fit(lambda t, a, b: a * t + b, 1.7e9 + 900 * T, T + 0.1 * E, [1, 1])
    assert result.success
    assert result.standard_errors[0] == pytest.approx(1.097e-5, rel=1e-3)


def test_a_parabola_in_raw_powers_of_time_stamps():
    y = (T - 2) ** 2 + 0.1 * E
    result = fit(lambda t, a, b, c: a * t**2 + b * t + c, 1.7e9 + 151200 * T, y, [1, 1, 1])
    assert not result.success or 2 * result.fun == pytest.approx(0.467, abs=1e-3)


def test_a_peak_at_a_julian_date():
    def peak(t, a, c, w):
        return a * np.exp(-(((t - c) / w) ** 2))

    date = 2459000.5
    result = fit(peak, T + date, peak(T, 2, 2.1, 0.5) + 0.05 * E, [1.5, 2 + date, 0.6])
    np.testing.assert_allclose(result.standard_errors, [0.0176, 0.00372, 0.00526], 5e-3)
    assert result.nfev < 60


@pytest.mark.parametrize(
    ("f", "x0", "bounds", "best"),
    [
        (lambda x: (x[0] - 1) ** 2, [1e-30], None, [1]),
        (lambda x: ((x - [0.5, -1]) ** 2).sum(), [1e-12, 1e-12], (0, 1), [0.5, 0]),
        (lambda x: ((x - [3, -9]) ** 2).sum(), [0, 0], [(1, 1 + 1e-10), (-1, 1)], [1, -1]),
        (
            lambda x: [3, 1, 4] @ (x - [1, -5, 2]) ** 2 + (x[0] - 1) ** 4,
            [1, 1e15, -(1e15**0.5)],
            None,
            [1, -5, 2],
        ),
    ],
    ids=["nearly zero", "nearly zero in a box", "a thin box", "from afar"],
)
def test_a_start_that_says_nothing_of_the_lengths(f, x0, bounds, best):
    result = zolk.minimize(f, x0, bounds=bounds, rng=0)
    assert result.success
    np.testing.assert_allclose(result.x, best, atol=1e-5)


def test_a_constraint_around_a_time_stamp():
    stamp = 1.7e9
    ball = Constraint(lambda x: ((x - stamp) ** 2).sum(), upper=1)
    result = zolk.minimize(lambda x: (x - stamp) @ [1, 2], [stamp + 0.5, stamp], constraints=ball)
    assert result.success
    assert result.fun == pytest.approx(-(5**0.5), abs=1e-4)


@pytest.mark.parametrize("unit", [1e-8, 1e8])
def test_a_constraint_from_zeros_in_any_unit(unit):
    ball = Constraint(lambda x: ((x / unit - [3, 4]) ** 2).sum(), upper=1)
    result = zolk.minimize(lambda x: x @ [1, 2] / unit, [0, 0], constraints=ball)
    assert result.success
    assert result.fun == pytest.approx(11 - 5**0.5)


@pytest.mark.parametrize("volume", [1e-2, 1e-9])
def test_a_corner_at_which_the_constraint_has_no_slope(volume):
    least = Constraint(np.prod, lower=volume)
    result = zolk.minimize(np.sum, np.ones(3), bounds=(0, None), constraints=least)
    assert result.success
    assert result.fun == pytest.approx(3 * volume ** (1 / 3), rel=1e-5)


@pytest.mark.parametrize("edge", [0, 1e-9, 1e-6])
def test_a_jump_beside_the_start_is_no_length(edge):
    def f(x):
        return 50 + (x[0] - 3) ** 2 + np.abs(np.ceil(100 * (x[1] - edge)) / 100 - 2)

    result = zolk.minimize(f, [0, 0], rng=0)
    assert result.success
    assert result.fun == pytest.approx(50, abs=1e-4)


def beale(x):
    return (([1.5, 2.25, 2.625] - x[0] + x[0] * x[1] ** np.arange(1, 4)) ** 2).sum()


@pytest.mark.parametrize(
    ("f", "x0"),
    [
        (rosenbrock, [-1.2, 1]),
        (beale, [1, 1]),
        (lambda x: ((x - [1, 2, 3]) ** 2).sum(), [0, 0, 0]),
        (lambda x: x**2 @ [1, 2, 3], [1, 1, 1]),
    ],
)
def test_a_second_run_from_the_answer_costs_no_more(f, x0):
    first = zolk.minimize(f, x0, rng=0)
    second = zolk.minimize(f, first.x, rng=0)
    assert second.success
    assert second.nfev <= first.nfev
    np.testing.assert_allclose(second.x, first.x, atol=1e-5)


def test_a_diode_whose_parameters_span_ten_orders():
    volts, true = np.linspace(0.1, 0.6, 11), [1e-9, 0.029, 30]

    def current(p):
        return p[0] * np.expm1(volts / p[1]) + volts / p[2]

    result = zolk.minimize(
        lambda p: ((current(p) - current(true)) ** 2).sum(), [1e-7, 0.045, 100], rng=0
    )
    assert result.success
    np.testing.assert_allclose(result.x, true, 1e-3)


def test_an_f_that_fails_on_its_bounds():
    energies = np.arange(0, 25, 5)
    result = zolk.minimize(
        lambda x: x @ (energies + np.log(x)),
        np.full(5, 0.2),
        bounds=(0, None),
        constraints=Constraint(np.sum, 1, 1),
    )
    assert result.success
    assert result.fun == pytest.approx(-np.log(np.exp(-energies).sum()), abs=1e-6)


def entropy(x):
    return x @ np.log(x)


def test_a_start_that_is_projected_to_where_f_fails():
    f = Recorder(entropy)
    result = zolk.minimize(f, [3, 1, 1], prox=prox.Simplex(), rng=0)
    assert result.success
    assert result.fun == pytest.approx(-np.log(3))
    solver = zolk.Solver([3, 1, 1], prox=prox.Simplex(), rng=0)
    while solver.result.status is Status.RUNNING:
        solver.tell([entropy(x) for x in solver.ask()])
    assert (solver.result.fun, solver.result.nfev) == (result.fun, result.nfev)


@pytest.mark.parametrize(("x0", "budget"), [([1, 0, 0], 99), ([3, 1, 1], 1)])
def test_a_start_that_is_to_blame(x0, budget):
    with pytest.raises(ValueError, match="NaN at x0"):
        zolk.minimize(entropy, x0, prox=prox.Simplex(), max_evals=budget)


def wave(x):
    """One basin a millisecond wide, which the magnitude of a start near 1 cannot foretell."""
    return -np.cos(1e3 * (x - 1)).sum()


@pytest.mark.parametrize("method", SELF_TUNING)
def test_a_scale_keeps_the_first_steps_short(method):
    points = []
    result = zolk.minimize(
        lambda x: points.append(x) or wave(x), [1.001, 0.9995], scale=1e-3, method=method, rng=0
    )
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-7)
    assert np.abs(np.array(points) - 1).max() < 0.02


def test_every_way_in_takes_a_scale():
    x0, options = np.array([1.001, 0.9995]), {"scale": [1e-3, 2e-3], "rng": 0}
    alone = zolk.minimize(wave, x0, **options)
    assert alone.nfev != zolk.minimize(wave, x0, rng=0).nfev
    assert zolk.minimize_many(wave, [x0], **options).nfev[0] == alone.nfev
    assert optimize.minimize(wave, x0, method=zolk.scipy_method, options=options).nfev == alone.nfev
    solver = zolk.Solver(x0, **options)
    while solver.result.status is Status.RUNNING:
        solver.tell([wave(x) for x in solver.ask()])
    assert solver.result.nfev == alone.nfev
    phase = zolk.curve_fit(
        lambda t, c: np.sin(1e3 * (t - c)), T, np.sin(1e3 * (T - 1)) + 0.01 * E, [1.001], scale=1e-3
    )[0]
    assert phase == pytest.approx(1, abs=1e-5)


def test_a_checkpoint_keeps_its_scale(tmp_path):
    options = {"x0": [1.001, 0.9995], "checkpoint": tmp_path / "run.zolk", "rng": 0}
    zolk.minimize(wave, scale=1e-3, max_evals=9, **options)
    with pytest.raises(ValueError, match="scale"):
        zolk.minimize(wave, scale=1e-2, **options)
    assert zolk.minimize(wave, scale=1e-3, **options).success


@pytest.mark.parametrize(
    "options",
    [{"scale": 0}, {"scale": np.inf}, {"scale": [1, 2, 3]}, {"method": zolk.Katyusha(1, 1)}],
)
def test_a_bad_scale_is_refused(options):
    with pytest.raises(ValueError, match="scale"):
        zolk.minimize(wave, [1, 1], **{"scale": 1} | options)


@pytest.mark.parametrize("origin", [1e7, 1.7e9])
@pytest.mark.parametrize("d", [4, 10])
@pytest.mark.parametrize("power", [2, 4])
def test_a_bowl_that_is_tiny_beside_its_origin(origin, d, power):
    offsets = np.arange(1, d + 1) / 3
    result = zolk.minimize(lambda x: ((x - origin - offsets) ** power).sum(), np.full(d, origin))
    assert result.success
    assert result.fun < 1e-8
