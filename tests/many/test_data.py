"""Data as it comes from instruments, files and tables."""

import sys

import cloudpickle
import many
import numba
import numpy as np
import objectives
import pandas as pd
import pytest
from support import PROCESSES, fingerprint

import zolk
from zolk import prox

cloudpickle.register_pickle_by_value(sys.modules[__name__])  # A worker cannot import this file.

X0, DATA = many.spectra(12)
FIT = {"bounds": many.BOUNDS, "rng": 0}
ROWS = np.random.default_rng(0).normal(size=(6, 33))
MASKED = np.ma.masked_greater(ROWS, 0.5)


def spread(x, row):
    return ((row - x[0]) ** 2).sum()


def weighted(x, row, weights):
    return weights @ (row - x[0]) ** 2


def along(x, row):
    return (x[0] - row @ np.sin(np.arange(33))) ** 2


def prints(results):
    return [fingerprint(result) for result in results]


@pytest.fixture(scope="module", params=["alone", "processes", "pool"])
def workers(request):
    if request.param == "pool":
        with PROCESSES.Pool(2) as pool:
            yield pool
    else:
        yield None if request.param == "alone" else 2


@pytest.mark.parametrize("data", [MASKED, list(MASKED)], ids=["array", "list"])
def test_a_mask_is_honoured(data, workers):
    results = zolk.minimize_many(spread, [[0.0]], data, workers=workers)
    np.testing.assert_allclose(results.x[:, 0], MASKED.mean(axis=1), atol=1e-6)


def test_a_batch_keeps_its_mask():
    def f(points, rows):
        return ((rows - points) ** 2).sum(axis=1)

    for data in (MASKED, list(MASKED)):
        results = zolk.minimize_many(f, [[0.0]], data, batched=True)
        np.testing.assert_allclose(results.x[:, 0], MASKED.mean(axis=1), atol=1e-6)


def test_a_c_function_cannot_take_a_mask():
    data = np.ma.masked_greater(DATA, 1)
    with pytest.raises(ValueError, match=r"data.*mask"):
        zolk.minimize_many(many.compiled, X0, data, **FIT)
    with pytest.raises(ValueError, match="mask"):
        zolk.minimize(many.compiled, X0[0], (data[0],), **FIT)


@pytest.mark.parametrize("data", [DATA.astype(">f8"), np.asfortranarray(DATA), pd.DataFrame(DATA)])
def test_a_c_function_gets_native_contiguous_rows(data):
    expected = prints(zolk.minimize_many(many.compiled, X0, DATA, **FIT))
    assert prints(zolk.minimize_many(many.compiled, X0, data, **FIT)) == expected
    swapped = zolk.minimize(many.compiled, X0[0], (DATA[0].astype(">f8"),), **FIT)
    assert fingerprint(swapped) == expected[0]


@pytest.mark.parametrize("data", [np.asfortranarray(ROWS), pd.DataFrame(ROWS), ROWS.astype(">f8")])
def test_the_layout_changes_no_bit(data, workers):
    expected = prints(zolk.minimize_many(along, [[0.0]], ROWS, rng=0))
    assert prints(zolk.minimize_many(along, [[0.0]], data, workers=workers, rng=0)) == expected


def test_each_array_of_a_tuple_is_cut_into_rows(workers):
    results = zolk.minimize_many(weighted, [[0.0]], (ROWS, ROWS**2), workers=workers)
    np.testing.assert_allclose(results.x[:, 0], np.average(ROWS, 1, ROWS**2), atol=1e-6)


def test_a_c_function_gets_a_tuple_as_one_struct():
    @numba.cfunc(objectives.SIGNATURE)
    def f(n, x, data):
        row = numba.carray(data, 34, np.float64)
        return (x[0] - row[:33].sum() * row[33]) ** 2

    results = zolk.minimize_many(f, [[0.0]], (ROWS, np.arange(6.0)))
    np.testing.assert_allclose(results.x[:, 0], ROWS.sum(axis=1) * np.arange(6), atol=1e-5)


def test_a_tuple_of_rows_is_still_one_row_for_each_start():
    results = zolk.minimize_many(spread, np.zeros((6, 1)), tuple(ROWS))
    np.testing.assert_allclose(results.x[:, 0], ROWS.mean(axis=1), atol=1e-6)


def test_bounds_for_each_problem(workers):
    lower = np.linspace(-1, 1, 6)[:, None]
    term = prox.Box(lower, lower + 0.7) + prox.SquaredL2(6)
    results = zolk.minimize_many(spread, [[0.0]], ROWS, prox=term, workers=workers)
    free = ROWS.sum(axis=1, keepdims=True) / 36
    np.testing.assert_allclose(results.x, free.clip(lower, lower + 0.7), atol=1e-6)


def test_bounds_for_each_problem_of_a_batch():
    lower = np.linspace(-1, 1, 200)[:, None] * [1, -1]
    results = zolk.minimize_many(
        lambda X: (X**2).sum(axis=1), [[1.0, 1.0]], prox=prox.Box(lower), batched=True
    )
    np.testing.assert_allclose(results.x, lower.clip(0), atol=1e-6)


def test_an_exception_says_in_which_problem(workers):
    data = [*ROWS[:4], "broken", ROWS[5]]
    with pytest.raises(TypeError) as caught:
        zolk.minimize_many(spread, [[0.0]], data, workers=workers)
    assert "in problem 4." in " ".join(caught.value.__notes__)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"x0": [0.0, 0.0]}, r"give x0 one row"),
        ({"data": (ROWS, ROWS[:5])}, "equally many rows"),
        ({"prox": prox.Box(np.zeros((5, 1)))}, "prox"),
        ({"loss": "huber"}, "n_residuals"),
    ],
)
def test_a_bad_argument_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        zolk.minimize_many(**{"fun": spread, "x0": [[0.0]], "data": ROWS} | change)


def by_length(x, word):
    return (x[0] - len(word)) ** 2


@pytest.mark.skipif(not hasattr(np.dtypes, "StringDType"), reason="needs numpy 2")
def test_strings_of_any_length(workers):
    words = np.array(["a", 30 * "b"], np.dtypes.StringDType())
    results = zolk.minimize_many(by_length, [[0.0]], words, workers=workers)
    np.testing.assert_allclose(results.x[:, 0], [1, 30])
