"""With keep_feasible, the linear constraints hold at every call of f."""

import math
import pickle

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import LinearConstraint
from support import Quadratic, Recorder, drop_cache, fingerprint, finish, rosenbrock

import zolk
from zolk import Status, prox

F = Quadratic(8)


def compare(f, x0, A, lower=-np.inf, upper=np.inf, run=zolk.minimize, **options):
    """Return a run that keeps the rows and one that need not, once the first has been checked."""
    recorder = Recorder(f)
    kept = run(recorder, x0, prox=prox.Linear(A, lower, upper, True), rng=0, **options)
    free = run(f, x0, prox=prox.Linear(A, lower, upper), rng=0, **options)
    levels = np.array(recorder.points) @ np.atleast_2d(A).T
    assert np.maximum(lower - levels, levels - upper).max() < 1e-12
    assert kept.success
    assert kept.nfev == len(levels)
    assert any(np.array_equal(kept.x, point) for point in recorder.points)
    return kept, free


def corner(seed, m=10):
    rng = np.random.default_rng(seed)
    A, upper = rng.normal(size=(m, 8)), rng.uniform(0, 1, m)
    return A, np.r_[upper[:2], np.full(m - 2, -np.inf)], upper


@pytest.mark.parametrize("seed", range(10))
def test_equalities_and_corners(seed):
    kept, free = compare(F, F.x0, *corner(seed), bounds=(-2, 2))
    assert kept.fun == pytest.approx(free.fun)


def test_beside_max_step():
    def f(x):
        return ((x - [0, -2, 2]) ** 2).sum()

    kept, _ = compare(f, [3, 3, 3], [[0, 3, -1], [-3, -3, 1]], -1, 1, max_step=0.05)
    assert kept.fun == pytest.approx(4.9)


@pytest.mark.parametrize("is_fit", [False, True])
def test_one_row_costs_about_nothing(is_fit):
    center, weights = np.random.default_rng(0).normal(size=100), np.geomspace(1, 10, 100)

    def f(x):
        return weights**0.5 * (x - center) if is_fit else weights @ (x - center) ** 2

    run = zolk.least_squares if is_fit else zolk.minimize
    kept, free = compare(f, -np.ones(100), np.ones(100), upper=-1, run=run)
    assert kept.fun == pytest.approx(free.fun)
    assert kept.nfev < 1.2 * free.nfev


def test_a_simplex_costs_about_double():
    f = Quadratic(40)
    kept, free = compare(f, f.x0, np.ones(40), 1, 1, bounds=(0, 1))
    assert kept.fun == pytest.approx(free.fun)
    assert kept.nfev < 3 * free.nfev


def test_a_root_that_ends_on_the_limit():
    def f(x):
        return ((x - [0.7, 0.6]) ** 2).sum() + math.sqrt(1 + 1e-12 - x.sum()) ** 3

    result = zolk.minimize(f, [0.1, 0.1], prox=prox.Linear([1, 1], upper=1, keep_feasible=True))
    assert result.success
    assert result.fun == pytest.approx(0.045)


def test_a_root_that_ends_on_a_row_of_scipy():
    def f(x):
        return (x[0] - 2) ** 2 + x[1] ** 2 + math.sqrt(x[1] - x[0] + 1e-12) ** 3

    row = LinearConstraint([[1, -1]], ub=0, keep_feasible=True)
    result = zolk.minimize(f, [0, 1], constraints=row)
    assert result.success
    np.testing.assert_allclose(result.x, 1, atol=1e-5)


def test_many_banded_rows_heed_a_short_time():
    steps = sparse.eye_array(1499, 1500) - sparse.eye_array(1499, 1500, k=1)
    f = Recorder(lambda x: ((x - np.cos(np.arange(1500))) ** 2).sum())
    rows = prox.Linear(steps, upper=0, keep_feasible=True)
    result = zolk.minimize(f, np.zeros(1500), prox=rows, max_evals=10, max_time=5)
    assert (result.status, len(f.points)) == (Status.MAX_EVALS, 10)
    assert np.diff(f.points).min() > -1e-12


@pytest.mark.parametrize("seed", range(40))
def test_a_linear_program_with_too_many_rows_on_its_vertex(seed):
    rng = np.random.default_rng(seed)
    A, cost = rng.integers(1, 4, (4, 5)), rng.integers(1, 9, 5)
    kept, _ = compare(lambda x: cost @ x, np.zeros(5), A, -A.sum(axis=1), bounds=(-1, 3))
    np.testing.assert_allclose(kept.x, -1, atol=1e-9)


@pytest.mark.parametrize("width", [0, 1e-12, 1e-9, 1e-7, 1e-5, 1e-3])
def test_opposite_rows_with_little_or_no_room_between_them(width):
    A = np.array([np.ones(8), -np.ones(8)])
    kept, free = compare(F, F.x0, A, upper=np.array([1 + width, -1]))
    assert kept.fun == pytest.approx(free.fun)


def test_a_feasible_set_of_one_point():
    kept, _ = compare(F, np.ones(8), np.ones(8), upper=0, bounds=(0, 1))
    assert kept.nfev == 1
    np.testing.assert_array_equal(kept.x, 0)


@pytest.mark.parametrize("seed", range(5))
def test_variables_in_very_different_units(seed):
    A, lower, upper = corner(seed)
    unit = np.geomspace(1e-6, 1e6, 8)
    kept, free = compare(lambda x: F(x / unit), unit, A / unit, lower, upper)
    assert kept.fun == pytest.approx(free.fun)


def test_noisy_rough_and_constrained_objectives():
    A, _, upper = corner(0)
    rng = np.random.default_rng(0)
    least = compare(F, F.x0, A, upper=upper)[1].fun
    noisy, _ = compare(lambda x: F(x) + 1e-5 * rng.normal(), F.x0, A, upper=upper)
    assert F(noisy.x) - least < 1e-4
    kept, free = compare(lambda x: np.abs(x - F.center).sum(), F.x0, A, upper=upper)
    assert kept.fun == pytest.approx(free.fun, abs=1e-4)
    disc = zolk.Constraint(lambda x: x @ x, upper=0.1)
    kept, free = compare(rosenbrock, F.x0, A, upper=upper, constraints=disc)
    assert kept.fun == pytest.approx(free.fun)


def test_only_what_probes_could_measure_is_reported():
    A = np.array([[1, 1, 0, 0, 0, 0, 0, 0], [0, 1, 1, 1, 1, 1, 1, 1]])
    kept, free = (
        zolk.minimize(F, F.x0, constraints=LinearConstraint(A, [1, 3], [1, np.inf], flag))
        for flag in (True, False)
    )
    assert np.isnan([*kept.gradient[:2], kept.multipliers[0][0]]).all()
    np.testing.assert_allclose(kept.gradient[2:], F.gradient(kept.x)[2:], atol=1e-4)
    assert kept.multipliers[0][1] == pytest.approx(free.multipliers[0][1], rel=1e-4)


def test_a_covariance_on_the_face():
    kept, free = compare(F, F.x0, *corner(1, 5), covariance=True)
    np.testing.assert_allclose(kept.covariance, free.covariance, atol=1e-4)


def options_in_a_corner():
    return {"x0": F.x0, "prox": prox.Linear(*corner(3), keep_feasible=True), "rng": 0}


def test_a_run_that_stops_at_every_evaluation_keeps_its_bits(tmp_path):
    whole = zolk.minimize(F, **options_in_a_corner())
    for budget in range(1, whole.nfev + 1):
        result = zolk.minimize(
            F, **options_in_a_corner(), max_evals=budget, checkpoint=tmp_path / "run"
        )
        assert result.nfev == budget
    assert fingerprint(result) == fingerprint(whole)


@pytest.mark.parametrize("batches", range(1, 9))
def test_points_that_are_out_survive_the_loss_of_the_cache(batches, tmp_path):
    solver = zolk.Solver(**options_in_a_corner())
    for _ in range(batches):
        solver.tell([F(x) for x in solver.ask()])
    points = solver.ask()
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solver)).ask(), points)
    solver.save(tmp_path / "run")
    drop_cache(tmp_path / "run")
    loaded, f = zolk.Solver.load(tmp_path / "run"), Recorder(F)
    np.testing.assert_array_equal(loaded.ask(), points)
    assert finish(loaded, f).fun == pytest.approx(finish(solver, F).fun)
    A, _, upper = corner(3)
    assert (np.array(f.points) @ A.T - upper).max() < 1e-12


def test_an_error_in_the_callback_lets_no_probe_out():
    def callback(now):
        raise RuntimeError

    A, _, upper = corner(3)
    solver, errors = zolk.Solver(**options_in_a_corner(), callback=callback), 0
    while not solver.done and errors < 3:
        assert (solver.ask() @ A.T - upper).max() < 1e-12
        try:
            solver.tell([F(x) for x in solver.ask()])
        except RuntimeError:
            errors += 1
    assert errors == 3
