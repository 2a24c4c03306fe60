import sys

import numpy as np
import pandas as pd
import pytest
from scipy import optimize
from scipy.optimize import Bounds
from support import Quadratic, Recorder

import zolk
from zolk import prox


def bowl(x):
    return ((x - 1) ** 2).sum()


def read_only():
    x = np.zeros(3)
    x.flags.writeable = False
    return x


@pytest.mark.parametrize(
    "x0",
    [
        [0, 2, 3],
        2.5,
        np.zeros(3, np.float32),
        read_only(),
        np.arange(9.0)[::3],
        pd.Series([0.0, 2.0], index=["a", "b"]),
        np.arange(6.0).reshape(2, 3).T,
    ],
    ids=["ints", "scalar", "float32", "read-only", "strided", "series", "matrix"],
)
def test_forms_of_x0(method, x0):
    before, f = np.array(x0), Recorder(bowl)
    result = zolk.minimize(f, x0, method=method, rng=0)
    assert {(x.shape, x.dtype.name) for x in [*f.points, result.x]} == {(before.shape, "float64")}
    np.testing.assert_array_equal(f.points[0], before)
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
    np.testing.assert_array_equal(x0, before)


@pytest.mark.parametrize(
    ("arguments", "best"),
    [
        ({"bounds": (-1, 0.5)}, [0.5, 0.5]),
        ({"bounds": (None, 0.5)}, [0.5, 0.5]),
        ({"bounds": [(None, 0.5), (2, None)]}, [0.5, 2]),
        ({"bounds": np.array([[0, 0.5], [2, 3]])}, [0.5, 2]),
        ({"bounds": [(np.array([0.0]), np.array([0.5]))] * 2}, [0.5, 0.5]),
        ({"bounds": [(None, np.array([0.5])), (np.array([2]), 3)]}, [0.5, 2]),
        ({"bounds": {"a": (0, 0.5), "b": (2, 3)}.values()}, [0.5, 2]),
        ({"bounds": pd.Series({"a": (0, 0.5), "b": (2, 3)})}, [0.5, 2]),
        ({"bounds": Bounds(2, 3)}, [2, 2]),
        ({"bounds": Bounds([0, 2], [0.5, np.inf])}, [0.5, 2]),
        ({"prox": prox.Box([0, 2], [0.5, 3])}, [0.5, 2]),
        ({"prox": prox.Box(upper=[0.5, 3]), "bounds": (None, 0.75)}, [0.5, 0.75]),
    ],
)
def test_forms_of_bounds(arguments, best):
    np.testing.assert_array_equal(zolk.minimize(bowl, [0, 0], **arguments).x, best)


def test_fixed_variables_cost_no_probes(method):
    f = Recorder(bowl)
    fixed = zolk.minimize(f, [0, 0, 0], bounds=[(-5, 5), (2, 2), (-5, 5)], method=method, rng=0)
    points = np.array(f.points)
    np.testing.assert_allclose(fixed.x, [1, 2, 1], atol=1e-5)
    assert (points[:, 1] == 2).all()
    first_gradient = points[:11]
    assert len(np.unique(first_gradient, axis=0)) == len(first_gradient)


def test_all_variables_fixed(method):
    result = zolk.minimize(bowl, [0, 0], bounds=(2, 2), method=method)
    assert (result.success, result.nfev, list(result.x)) == (True, 1, [2, 2])


@pytest.mark.parametrize("width", [1e-9, 1e-13, 4e-16])
def test_a_box_narrower_than_a_step(method, width):
    f = Recorder(bowl)
    result = zolk.minimize(f, [0, 0], bounds=[(2, 2 + width), (-5, 5)], method=method, rng=0)
    assert result.success
    assert result.x[1] == pytest.approx(1, abs=1e-5)
    assert all(2 <= x[0] <= 2 + width for x in f.points)


def test_x0_is_projected_first(method):
    f = Recorder(bowl)
    result = zolk.minimize(f, 10, bounds=(None, 0), method=method)
    assert (result.success, result.x, max(f.points)) == (True, 0, 0)


def test_a_linear_f_from_its_optimum(method):
    result = zolk.minimize(lambda x: -x[0], [1, 0], bounds=(-1, 1), method=method)
    assert (result.success, list(result.x), result.fun) == (True, [1, 0], -1)


@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
@pytest.mark.parametrize("constants", [{}, {"L": 10, "mu_f": 1, "beta": 0.3}])
def test_f_is_never_called_outside_the_bounds(sampling, constants):
    f, lower, upper = Recorder(Quadratic(6)), -0.1, np.linspace(-0.1, 0.7, 6)
    method = zolk.Katyusha(sampling=sampling, **constants)
    zolk.minimize(f, np.ones(6), method=method, prox=prox.Box(lower, upper), max_evals=3000, rng=0)
    assert ((lower <= np.array(f.points)) & (np.array(f.points) <= upper)).all()


def test_simplex_probes_stay_non_negative(method):
    f = Recorder(Quadratic(6))
    assert zolk.minimize(f, np.ones(6), prox=prox.Simplex(), method=method, rng=0).success
    assert 0 <= np.min(f.points) < 1e-12


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("x0", {"x0": []}),
        ("x0", {"x0": [0, np.nan, 0]}),
        ("x0", {"x0": [0, np.inf, 0]}),
        ("x0", {"x0": np.broadcast_to(0.0, 10**10)}),
        ("bounds", {"bounds": (1, 0)}),
        ("bounds", {"bounds": [(0, 1)] * 4}),
        ("bounds", {"bounds": (0, np.nan)}),
        ("bounds", {"bounds": Bounds([0, 0], [1, 1])}),
        ("weight", {"prox": prox.L1([1, 2])}),
        ("groups", {"prox": prox.GroupL2(1, [0, 1])}),
        ("empty", {"prox": prox.Simplex() + prox.L2Ball(0.5)}),
        ("empty", {"prox": prox.Simplex(), "bounds": (0, 0.1)}),
        ("empty", {"prox": prox.L2Ball(), "bounds": (1, 2)}),
        ("empty", {"prox": prox.Halfspace([1, 1, 1], -1), "bounds": (0, 2)}),
        ("empty", {"prox": prox.Affine([[1, 1, 1], [2, 2, 2]], [1, 3])}),
        ("empty", {"prox": prox.Affine([[1, 1, 0], [0, 1, 1]], [2, 0]), "bounds": (0, 1)}),
        ("no finite limit", {"constraints": zolk.Constraint(lambda x: 1 - x @ x)}),
        ("no finite limit", {"constraints": zolk.Constraint(None, [None, -np.inf])}),
        ("no finite limit", {"constraints": optimize.LinearConstraint(np.eye(3))}),
        (
            "keep_feasible",
            {"constraints": optimize.NonlinearConstraint(bowl, 0, 9, keep_feasible=True)},
        ),
        ("method", {"method": "newton"}),
        ("batch_size", {"method": zolk.Katyusha(batch_size=4)}),
        ("memory", {"method": zolk.QuasiNewton(memory=10**13)}),
        ("tol", {"tol": -1}),
        ("target", {"target": np.nan}),
        ("max_evals", {"max_evals": 0}),
        ("max_iter", {"max_iter": 1.5}),
        ("max_time", {"max_time": -1}),
        ("noise", {"noise": -1}),
        ("rng", {"rng": -1}),
        ("workers", {"workers": 0}),
    ],
)
def test_bad_values_are_named_before_any_call(name, arguments):
    f = Recorder(bowl)
    with pytest.raises(ValueError, match=name):
        zolk.minimize(f, **{"x0": np.zeros(3)} | arguments)
    assert f.points == []


@pytest.mark.parametrize(
    "arguments",
    [
        {"fun": 3},
        {"x0": [1j]},
        {"method": zolk.Katyusha},
        {"prox": "l1"},
        {"tol": "small"},
        {"callback": 1},
        {"trace": "yes"},
        {"workers": "all"},
        {"checkpoint": 3.5},
    ],
    ids=lambda arguments: next(iter(arguments)),
)
def test_bad_types_are_named(arguments):
    with pytest.raises(TypeError, match=next(iter(arguments))):
        zolk.minimize(**{"fun": bowl, "x0": [0.0]} | arguments)


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("weight", lambda: prox.L1(-1)),
        ("weight", lambda: prox.SquaredL2([1, -1])),
        ("radius", lambda: prox.L2Ball(-1)),
        ("no finite limit", lambda: prox.Linear([1, 1])),
        ("total", lambda: prox.Simplex(0)),
        ("lower", lambda: prox.Box(1, 0)),
        ("L", lambda: zolk.Katyusha(L=0)),
        ("mu_f", lambda: zolk.Katyusha(L=1, mu_f=2)),
        ("theta", lambda: zolk.Katyusha(theta=0.6)),
        ("sampling", lambda: zolk.SVRG(sampling="cube")),
    ],
)
def test_bad_settings_are_named(name, make):
    with pytest.raises(ValueError, match=name):
        make()


@pytest.mark.parametrize(
    "bounds",
    [
        (np.zeros(2), np.full(2, 5.0)),
        [np.array([0, 1]), np.array([4, 5])],
        ([0, 1], [4, 5]),
        [(0, 0), (5, 5)],
    ],
)
def test_bounds_with_two_readings_are_refused_with_both_spelt_out(bounds):
    lower, upper = np.array(bounds, float).tolist()
    with pytest.raises(ValueError, match="bounds can be read in two ways") as caught:
        zolk.minimize(np.sum, [1.0, 1.0], bounds=bounds)
    assert f"Box({lower}, {upper})" in str(caught.value)
    assert f"Box({[lower[0], upper[0]]}, {[lower[1], upper[1]]})" in str(caught.value)
    # SciPy's `minimize` has only one reading.
    result = optimize.minimize(np.sum, [1.0, 1.0], method=zolk.scipy_method, bounds=bounds)
    assert list(result.x) == [lower[0], upper[0]]


@pytest.mark.parametrize("entry", [zolk.least_squares, zolk.reference.least_squares])
@pytest.mark.parametrize(
    "bounds",
    [((0, 0), (5, 10)), ((0, 1), (5, 10)), [[0, 1], [5, 10]], np.array([[0, 1], [5, 10]])],
)
def test_a_fit_takes_only_a_list_of_tuples_where_scipy_has_the_other_order(entry, bounds):
    with pytest.raises(ValueError, match="bounds can be read in two ways"):
        entry(lambda x: x - 2, [1, 1], bounds=bounds)
    assert list(entry(lambda x: x - 2, [1, 1], bounds=[(0, 1), (5, 10)]).x) == [1, 5]
    assert list(entry(lambda x: x - 2, [1, 1], bounds=((3, 9), (0, 1))).x) == [3, 1]


@pytest.mark.parametrize("bounds", [(np.zeros(3), 1.0), (None, [1, 2, 3]), ([0] * 3, [1] * 3)])
def test_arrays_of_bounds_are_sent_to_box(bounds):
    with pytest.raises(ValueError, match=r"bounds .* prox=zolk.prox.Box\(lower, upper\)"):
        zolk.minimize(bowl, np.zeros(3), bounds=bounds)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "bounds",
    [
        ((0, 2), (4, 5)),
        [[0, 2], [4, 5]],
        np.array([[0, 2], [4, 5]]),
        ([0, 9], [4, 5]),
        ([0, 4], [4, 5]),
    ],
)
def test_bounds_with_one_reading_are_taken(bounds):
    assert list(zolk.minimize(np.sum, [1.0, 1.0], bounds=bounds).x) == [0, 4]


def test_masked_arguments_are_refused():
    masked = np.ma.masked_equal([1.0, 2.0], 2)
    with pytest.raises(ValueError, match="x0 has masked"):
        zolk.minimize(np.sum, masked)
    with pytest.raises(ValueError, match="bounds has masked"):
        zolk.minimize(np.sum, [0.0], bounds=masked)
    assert zolk.minimize(np.sum, np.ma.array([1.0]), bounds=(0, 1)).fun == 0


@pytest.mark.parametrize("batched", [False, True])
def test_a_masked_value_is_a_failed_evaluation(batched):
    def f(x):
        return (x - np.ma.log(x)).sum(axis=-1)

    assert zolk.minimize(f, [9.0], batched=batched).fun == pytest.approx(1)


def test_quantities_with_units_are_named():
    import pint

    metre, second = pint.Quantity(1.0, "m"), pint.Quantity(2.0, "s")
    with pytest.raises(ValueError, match=r"x0 holds a quantity with units, 1\.0 meter"):
        zolk.minimize(lambda x: x @ x, [0.0, metre, second])
    with pytest.raises(ValueError, match="bounds holds a quantity with units"):
        zolk.minimize(lambda x: x @ x, [0.5], bounds=[(0, metre)])
    with pytest.raises(ValueError, match="x0 holds a quantity with units"):
        zolk.minimize(lambda x: x @ x, pint.Quantity(np.ones(2), "km"))


def test_a_dict_unpacks_an_array_of_args():
    ball = {"type": "ineq", "fun": lambda x, a, b: a * b - x @ x, "args": np.array([2.0, 1.0])}
    np.testing.assert_allclose(zolk.minimize(np.sum, [0, 0], constraints=ball).x, -1, atol=1e-5)


@pytest.mark.skipif(sys.version_info < (3, 14), reason="annotations are lazy from Python 3.14")
def test_annotations_that_only_a_type_checker_knows():
    def model(t: Unknown, a: Unknown):  # noqa: F821
        return a * t

    def callback(intermediate_result: Unknown):  # noqa: F821
        assert intermediate_result.fun >= 0

    assert zolk.curve_fit(model, [1, 2], [2, 4])[0] == pytest.approx(2)
    assert zolk.minimize_many(model, [[1.0]], [1.0], bounds=(0, 1)).success.all()
    assert optimize.minimize(bowl, [0], method=zolk.scipy_method, callback=callback).success


class Tensor:
    """It acts as those of torch do."""

    def __init__(self, value, requires_grad=False):
        self.value, self.ndim, self.requires_grad = value, np.ndim(value), requires_grad

    def item(self):
        return self.value

    def __array__(self, dtype=None, copy=None):
        if self.requires_grad:
            raise RuntimeError("numpy() is not for a tensor that tracks gradients")
        return np.array(self.value)


def test_a_tensor_serves_as_the_start_and_as_the_target():
    result = zolk.minimize(lambda x: x @ x, Tensor([3.0, 4.0]), target=Tensor(1.0, True))
    assert result.status is zolk.Status.TARGET_REACHED


@pytest.mark.parametrize("x0", [Tensor([3.0, 4.0], True), [Tensor([3.0], True)] * 2])
def test_a_torch_parameter_is_named(x0):
    with pytest.raises(TypeError, match=r"x0 is a torch parameter.*detach"):
        zolk.minimize(np.sum, x0)
