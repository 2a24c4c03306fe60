"""`curve_fit` beside SciPy's."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from scipy import optimize

import zolk

T = np.linspace(0, 4, 40)
ERRORS = 0.02 + 0.02 * T
Y = 2.5 * np.exp(-1.3 * T) + 0.5 + ERRORS * np.random.default_rng(0).normal(size=40)
MATRIX = np.outer(ERRORS, ERRORS) * 0.6 ** np.abs(np.subtract.outer(range(40), range(40)))
GAPS = {"xdata": np.where(T == 0, np.nan, T), "ydata": np.where(T > 3.5, np.nan, Y)}
FRAME = pd.DataFrame({"t": T, "y": Y, "error": ERRORS}, index=range(100, 140))


def decay(t, height, rate, floor):
    return height * np.exp(-rate * t) + floor


@pytest.mark.parametrize(
    "change",
    [
        {},
        {"p0": [5, 0.1, -1]},
        {"sigma": ERRORS},
        {"sigma": ERRORS, "absolute_sigma": True},
        {"sigma": MATRIX},
        {"sigma": MATRIX, "absolute_sigma": True},
        GAPS | {"nan_policy": "omit"},
        {"bounds": (0, [4, 3, 2])},
        {"bounds": optimize.Bounds([-1] * 3, np.inf), "p0": (1, 1, 1)},
        {"xdata": T.tolist(), "ydata": Y.tolist(), "sigma": ERRORS.tolist()},
        {"xdata": FRAME.t, "ydata": FRAME.y, "sigma": FRAME.error},
    ],
    ids=lambda change: "-".join(change),
)
def test_it_agrees_with_scipy(change):
    arguments = {"xdata": T, "ydata": Y} | change
    popt, pcov = zolk.curve_fit(decay, **arguments)
    best, covariance = optimize.curve_fit(decay, **arguments, xtol=1e-14, ftol=1e-14)
    np.testing.assert_allclose(popt, best, rtol=1e-5)
    np.testing.assert_allclose(pcov, covariance, rtol=1e-4)


@pytest.mark.parametrize("sigma", [ERRORS, MATRIX])
def test_missing_and_masked_points_take_their_errors_along(sigma):
    keep = (T > 0) & (T <= 3.5)
    kept = sigma[np.ix_(*[keep] * sigma.ndim)]
    expected = zolk.curve_fit(decay, T[keep], Y[keep], sigma=kept)
    masked = {"xdata": T, "ydata": np.ma.array(Y, mask=~keep)}
    for data in (GAPS | {"nan_policy": "omit"}, masked):
        np.testing.assert_equal(zolk.curve_fit(decay, **data, sigma=sigma), expected)


def test_several_inputs_and_a_table():
    def surface(rows, a, b):
        return a * rows["t"] + np.exp(b * rows["error"])

    expected = zolk.curve_fit(lambda x, a, b: a * x[0] + np.exp(b * x[1]), (T, ERRORS), Y)
    np.testing.assert_equal(zolk.curve_fit(surface, FRAME, Y), expected)


COUNTS = np.arange(0, 250, 10)
POWERS = 2.0 * COUNTS**4.0 + 7


@pytest.mark.parametrize(
    ("xdata", "column"),
    [
        (pl.Series(COUNTS, dtype=pl.Int32), ...),
        (xr.DataArray(COUNTS.astype(np.uint8)), ...),
        (xr.DataArray(COUNTS.astype(np.uint8)[None]), 0),
        (pd.Series(COUNTS, dtype="UInt8"), ...),
        (pd.DataFrame({"n": COUNTS.astype(np.int16), "name": "a"}), "n"),
        (pl.DataFrame({"n": COUNTS.astype(np.int16), "name": "a"}), "n"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_narrow_integers_do_not_overflow(xdata, column):
    popt, _ = zolk.curve_fit(lambda x, a: a * x[column] ** 4 + 7, xdata, POWERS)
    assert popt == pytest.approx(2)


@pytest.mark.parametrize(
    "wrap", [pl.Series, lambda v: pd.Series(v, dtype="Float64"), lambda v: [*pd.array(v)]]
)
def test_missing_values_of_tables_are_nan(wrap):
    gap = [None, *T[1:]]
    expected = zolk.curve_fit(decay, T[1:], Y[1:])
    np.testing.assert_equal(zolk.curve_fit(decay, wrap(gap), Y, nan_policy="omit"), expected)


@pytest.mark.parametrize("kind", [tuple, list])
def test_masks_inside_a_sequence(kind):
    def surface(x, a, b):
        return a * x[0] + b * x[1] ** 2

    spoilt = np.ma.masked_equal(np.r_[99, T[1:]], 99)
    expected = zolk.curve_fit(surface, (T[1:], T[1:]), Y[1:])
    np.testing.assert_equal(zolk.curve_fit(surface, kind([spoilt, T]), Y), expected)
    with pytest.raises(ValueError, match="residuals have masked entries"):
        zolk.least_squares(lambda p: kind([spoilt - p, T - p]), [0.0])


@pytest.mark.parametrize("table", [False, True])
def test_a_model_may_change_its_xdata(table):
    def peak(x, c):
        if table:
            x["t"] -= c
            return np.exp(-(x["t"] ** 2))
        x -= c
        return np.exp(-(x**2))

    xdata = pd.DataFrame({"t": T}) if table else T.copy()
    assert zolk.curve_fit(peak, xdata, np.exp(-((T - 2) ** 2)))[0] == pytest.approx(2)
    np.testing.assert_array_equal(np.ravel(xdata), T)


def test_an_active_bound_warns():
    with pytest.warns(UserWarning, match=r"holds x\[2\]"):
        popt, pcov = zolk.curve_fit(decay, T, Y, bounds=(0, [4, 3, 0.4]))
    np.testing.assert_allclose(
        popt, optimize.curve_fit(decay, T, Y, bounds=(0, [4, 3, 0.4]))[0], 1e-4
    )
    held = optimize.curve_fit(lambda t, a, b: decay(t, a, b, 0.4), T, Y)[1]
    np.testing.assert_allclose(pcov[:2, :2], held, rtol=1e-3)


def test_other_keywords_go_to_least_squares():
    options = {"loss": "soft_l1", "f_scale": 0.05}
    popt, _, details, _, flag = zolk.curve_fit(decay, T, Y, full_output=True, **options)
    np.testing.assert_allclose(
        popt, optimize.curve_fit(decay, T, Y, method="trf", **options)[0], 1e-4
    )
    np.testing.assert_array_equal(details["fvec"], decay(T, *popt) - Y)
    assert flag == 1
    with pytest.warns(UserWarning, match="does not use xtol"):
        zolk.curve_fit(decay, T, Y, xtol=1e-9)
    with pytest.raises(RuntimeError, match="Optimal parameters not found") as caught:
        zolk.curve_fit(decay, T, Y, maxfev=9)
    assert caught.value.zolk_result.nfev == 9


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"sigma": -ERRORS}, "sigma must be positive"),
        ({"sigma": 0}, "sigma must be positive"),
        ({"sigma": ERRORS * np.nan}, "sigma"),
        ({"sigma": ERRORS[1:]}, "sigma"),
        ({"sigma": MATRIX - 1e-3}, "sigma must be positive definite"),
        ({"sigma": np.tril(MATRIX)}, "sigma must be symmetric"),
        ({"ydata": Y[1:]}, "xdata and ydata do not match"),
        ({"ydata": Y[:, None]}, "xdata and ydata do not match"),
        ({"xdata": [], "ydata": []}, "ydata is empty"),
        (GAPS, "contains nan, in xdata"),
        (GAPS | {"nan_policy": "raise"}, "contains nan"),
        ({"nan_policy": "propagate"}, "nan_policy"),
        ({"bounds": [(0, 1)] * 3}, "bounds"),
        ({"bounds": (0, [1, 2])}, "bounds"),
        ({"f": lambda t, *p: t * p[0]}, "p0"),
        ({"f": lambda t, a: t * a * 1j}, "complex"),
        ({"args": (1,)}, "args"),
    ],
)
def test_a_bad_argument_is_named(change, words):
    with pytest.raises((TypeError, ValueError), match=words):
        zolk.curve_fit(**{"f": decay, "xdata": T, "ydata": Y} | change)


def test_the_positions_and_names_are_scipys():
    by_name = zolk.curve_fit(f=decay, xdata=T, ydata=Y, bounds=(0, 9), maxfev=0)
    by_place = zolk.curve_fit(decay, T, Y, None, None, False, True, (0, 9))
    np.testing.assert_array_equal(by_name[0], by_place[0])


def test_max_nfev_leaves_out_the_differences():
    def series(t, *p):
        return np.cos(np.outer(t, np.arange(12))) @ np.exp(p)

    t = np.linspace(0, 3, 80)
    y = series(t, *np.linspace(-2, 2, 12)) + 0.01 * np.sin(50 * t)
    popt, _, details, *_ = zolk.curve_fit(series, t, y, np.full(12, 6), max_nfev=60, full_output=1)
    assert details["nfev"] > 60
    np.testing.assert_allclose(popt, np.linspace(-2, 2, 12), atol=0.05)


def test_maxfev_counts_every_call_beside_infinite_bounds():
    with pytest.raises(RuntimeError) as raised:
        zolk.curve_fit(decay, T, Y, bounds=(-np.inf, np.inf), maxfev=9)
    assert raised.value.zolk_result.nfev == 9


def test_a_last_step_without_a_jacobian_keeps_the_digits():
    saved = 0
    for seed in range(40):
        rng = np.random.default_rng(seed)
        y = decay(T, 2.5, 1.3, 0.5) + 10 ** rng.uniform(-3, -0.5) * rng.normal(size=T.size)
        points = []
        popt, pcov, details, *_ = zolk.curve_fit(
            lambda t, *p, seen=points: seen.append(p) or decay(t, *p),
            T,
            y,
            [1, 1, 1],
            full_output=True,
        )
        exact = optimize.least_squares(
            lambda p, y=y: decay(T, *p) - y, popt, "cs", ftol=1e-15, xtol=1e-15, gtol=1e-15
        )
        assert details["result"].fun <= exact.cost * (1 + 2e-9)
        expected = np.linalg.inv(exact.jac.T @ exact.jac) * 2 * exact.cost / (T.size - 3)
        np.testing.assert_allclose(np.diag(pcov), np.diag(expected), 1e-3)
        saved += points[-1] == tuple(popt)
    assert saved >= 10


def test_one_number_as_ydata():
    popt = zolk.curve_fit(lambda t, a, k, c: decay(t, a, k, c) - Y, T, 0)[0]
    np.testing.assert_allclose(popt, zolk.curve_fit(decay, T, Y)[0], 1e-6)


def test_a_point_with_an_infinite_sigma_has_no_say():
    sigma = np.r_[np.inf, np.ones(len(T) - 1)]
    popt = zolk.curve_fit(decay, T, np.r_[99, Y[1:]], sigma=sigma)[0]
    np.testing.assert_allclose(popt, zolk.curve_fit(decay, T[1:], Y[1:])[0], 1e-5)


def test_objects_as_xdata_are_read_as_numbers_and_dates_are_refused():
    popt = zolk.curve_fit(decay, T.astype(object), Y)[0]
    np.testing.assert_array_equal(popt, zolk.curve_fit(decay, T, Y)[0])
    with pytest.raises(ValueError, match="xdata holds dates"):
        zolk.curve_fit(decay, np.datetime64("2020-01-01") + np.arange(len(T)), Y)


def test_the_options_of_scipys_least_squares(capsys):
    points, costs = [], []

    def watch(intermediate_result):
        costs.append(
            intermediate_result.cost - intermediate_result.fun @ intermediate_result.fun / 2
        )

    def tilted(t, a, k, c, *, slope):
        return decay(t, a, k, c) + slope * t

    popt = zolk.curve_fit(tilted, T, Y + T, kwargs={"slope": 1}, callback=points.append)[0]
    np.testing.assert_allclose(points[-1], popt, 1e-6)
    with pytest.warns(UserWarning, match="jac_sparsity"):
        other = zolk.curve_fit(decay, T, Y, callback=watch, verbose=1, jac_sparsity=np.eye(3))[0]
    np.testing.assert_allclose(other, popt, 1e-5)
    np.testing.assert_allclose(costs, np.zeros(max(len(costs), 3)), atol=1e-12)
    assert "Converged" in capsys.readouterr().out


def test_scipys_filter_catches_the_warning_of_a_covariance():
    with pytest.warns(optimize.OptimizeWarning, match="could not be estimated"):
        zolk.curve_fit(lambda t, a, b: a * t, T, Y)
