import time

import numpy as np
import pytest

import zolk


def test_rows_keep_the_shape_and_nfev_counts_points():
    shapes = []

    def f(rows):
        shapes.append(rows.shape)
        return ((rows - 1) ** 2).sum(axis=(1, 2))

    result = zolk.minimize(f, np.zeros((3, 2)), batched=True)
    assert {shape[1:] for shape in shapes} == {(3, 2)}
    assert len(shapes) < sum(shape[0] for shape in shapes) == result.nfev
    np.testing.assert_allclose(result.x, 1)


def test_batches_are_capped_in_bytes():
    sizes = []

    def f(rows):
        sizes.append(rows.nbytes)
        return np.einsum("ij,ij->i", rows, rows)

    zolk.minimize(f, np.ones(50_000), batched=True, max_evals=300)
    assert 2**24 < max(sizes) <= 2**25


def test_batches_are_cut_to_the_time_left():
    def f(rows):
        time.sleep(0.01 * len(rows))
        return ((rows - 1) ** 2).sum(axis=1)

    result = zolk.minimize(f, np.zeros(500), batched=True, max_time=0.3)
    assert result.status is zolk.Status.MAX_TIME
    assert result.nfev <= 31


def test_constraints_get_single_points():
    shapes = set()
    ball = zolk.Constraint(lambda x: shapes.add(x.shape) or x @ x, upper=1)
    assert zolk.minimize(
        lambda rows: rows.sum(axis=1), [0, 0], constraints=ball, batched=True
    ).success
    assert shapes == {(2,)}


def test_the_wrong_number_of_values():
    with pytest.raises(ValueError, match="one for each row") as caught:
        zolk.minimize(lambda rows: (rows**2).sum(), np.ones(3), batched=True)
    assert caught.value.zolk_result.fun == 3


@pytest.mark.parametrize("workers", [None, map])
@pytest.mark.parametrize("kind", ["values", "residuals", "constraints"])
def test_a_number_limits_the_rows_of_a_call(kind, workers):
    sizes, buffer = [], np.empty((3, 8))

    def f(rows):
        sizes.append(len(rows))
        residuals = np.subtract(rows, np.arange(8), out=buffer[: len(rows)])
        return residuals if kind == "residuals" else (residuals**2).sum(axis=1)

    options = {"batched": 3, "workers": workers}
    if kind == "constraints":
        options["constraints"] = zolk.Constraint(lambda x: x[0] ** 2, upper=1)
    result = (zolk.least_squares if kind == "residuals" else zolk.minimize)(f, [1] * 8, **options)
    np.testing.assert_allclose(result.x, np.arange(8), atol=1e-4)
    assert 1 < max(sizes) <= 3


@pytest.mark.parametrize("batched", [-1, 2.5, "8", None])
def test_a_bad_number_of_rows(batched):
    with pytest.raises((TypeError, ValueError), match="batched must be"):
        zolk.minimize(np.sum, [0.0], batched=batched)
