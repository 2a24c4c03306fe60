import copy
import pickle

import numpy as np
import pyproximal
import pytest
from support import Quadratic, fingerprint, finish

import zolk

F = Quadratic(5)


def test_misuse_changes_nothing():
    solver = zolk.Solver(F.x0, rng=0)
    assert np.isnan(solver.result.fun)
    solver.ask()
    with pytest.raises(ValueError, match="NaN at x0"):
        solver.tell([np.nan])
    while not solver.done:
        points = solver.ask()
        values = [F(x) for x in points]
        points[:] = 0
        assert [F(x) for x in solver.ask()] == values
        with pytest.raises(ValueError, match="one for each row"):
            solver.tell([*values, 1.0])
        with pytest.raises(TypeError, match="real numbers"):
            solver.tell([None] * len(values))
        solver.tell(values)
        with pytest.raises(RuntimeError, match=r"needs an ask|after the run ended"):
            solver.tell(values)
    with pytest.raises(RuntimeError, match="after the run ended"):
        solver.ask()
    assert fingerprint(solver.result) == fingerprint(zolk.minimize(F, F.x0, rng=0))


def test_points_come_as_rows_within_the_budget():
    solver, shapes = zolk.Solver(np.zeros((3, 2)), max_evals=10), []
    while not solver.done:
        shapes.append(solver.ask().shape)
        solver.tell(((solver.ask() - 1) ** 2).sum(axis=(1, 2)))
    assert {shape[1:] for shape in shapes} == {(3, 2)}
    assert sum(shape[0] for shape in shapes) == solver.result.nfev == 10


def test_an_error_in_the_callback_is_not_the_end():
    def callback(now):
        if now.nit == 2:
            raise OSError

    solver = zolk.Solver(F.x0, callback=callback, rng=0)
    with pytest.raises(OSError):  # noqa: PT011
        finish(solver, F)
    assert fingerprint(finish(solver, F)) == fingerprint(zolk.minimize(F, F.x0, rng=0))


@pytest.mark.parametrize("budget", [10, None])
@pytest.mark.parametrize(
    "limits", [{"max_evals": 2}, {"max_evals": 12}, {"max_evals": None}, {"max_time": 0}], ids=str
)
def test_asked_points_outlast_new_limits(budget, limits, tmp_path):
    f = Quadratic(8)
    solver = zolk.Solver(f.x0, max_evals=budget, rng=0)
    solver.tell([f(x) for x in solver.ask()])
    points, spent = solver.ask(), solver.result.nfev
    for _ in range(2):
        solver.save(tmp_path / "run")
        solver = zolk.Solver.load(tmp_path / "run", **limits)
    np.testing.assert_array_equal(solver.ask(), points)
    solver.tell([f(x) for x in points])
    assert solver.result.nfev == spent + len(points) > spent + 1
    assert finish(solver, f).success == (limits == {"max_evals": None})


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))])
@pytest.mark.parametrize("term", [zolk.prox.Simplex(), pyproximal.L1()], ids=["built-in", "own"])
def test_a_copy_goes_on_alone_to_the_same_bits(method, term, clone):
    f, options = Quadratic(5), {"method": method, "prox": term, "trace": True, "rng": 0}
    first = solver = zolk.Solver(f.x0, **options)
    first.label = "mine"
    while not solver.done:
        points = solver.ask()
        solver = clone(solver)
        solver.tell([f(x) for x in points])
    whole = zolk.minimize(f, f.x0, **options)
    assert fingerprint(clone(solver).result) == fingerprint(whole) == fingerprint(finish(first, f))
    assert (len(solver.result.trace), solver.label) == (len(whole.trace), "mine")


def test_a_copy_keeps_the_callback_and_its_verdict():
    def stop(result):
        raise StopIteration

    stopped = copy.deepcopy(zolk.Solver([1.0], callback=stop))
    assert finish(stopped, np.sum).status is zolk.Status.CALLBACK
    assert copy.deepcopy(stopped).result.status is zolk.Status.CALLBACK


def test_load_names_what_may_not_change(tmp_path):
    zolk.Solver([1.0]).save(tmp_path / "run")
    with pytest.raises(TypeError, match="got tol, but only target"):
        zolk.Solver.load(tmp_path / "run", tol=0.1)
