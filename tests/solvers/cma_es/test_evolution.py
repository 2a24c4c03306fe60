"""CMA-ES on its own, beside its twin, and with every other feature."""

import itertools
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import Quadratic, Recorder, drop_cache, fingerprint, finish, rosenbrock

import zolk
from zolk import Status, prox

F = Quadratic(5, 100)
BOTH = pytest.mark.parametrize("settings", ["quasi-newton", "cma-es"])


def kinked(x, *_):
    """Its minimum is 0.5, at (0.5, 0.5, 1)."""
    return (x[0] - 1) ** 2 + x[1] ** 2 + 5 * abs(x[0] - x[1]) + (x[2] - 1) ** 2


def is_solved(result):
    return result.success and result.fun == pytest.approx(0.5, abs=1e-5) and result.nfev_epochs > 0


@pytest.mark.parametrize("d", [1, 2, 10])
def test_a_badly_conditioned_quadratic(d):
    f = Quadratic(d, 1e6)
    result = zolk.minimize(f, f.x0, method="cma-es", rng=0)
    assert result.status is Status.CONVERGED
    assert result.optimality <= 1e-6
    assert "restart" in result.message
    np.testing.assert_allclose(result.x, f.center, atol=1e-5)


@pytest.mark.parametrize(
    "term",
    [
        prox.Box([-1, 0.2, 0, -1, -1], [0.3, 0.2, 1, 1, 1]),
        prox.L1(20) + prox.SquaredL2(1),
        prox.L2Norm(20),
        prox.GroupL2(30, [0, 0, 1, 1, 2]),
        prox.TotalVariation(10),
        prox.L2Ball(0.5),
        prox.L1Ball(0.5),
        prox.Simplex(),
        prox.Linear(np.eye(2, 5) + 1, [-1, 0.3], [1, 0.3]) + prox.L1(5),
    ],
    ids=lambda term: type(term).__name__,
)
def test_every_prox(term):
    f = Recorder(F)
    result = zolk.minimize(f, F.x0, method="cma-es", prox=term, rng=0)
    best = zolk.minimize(F, F.x0, prox=term)
    assert result.success
    assert result.fun == pytest.approx(best.fun, rel=1e-9)
    np.testing.assert_array_equal(result.x == 0, best.x == 0)
    assert np.isfinite([term(x) for x in f.points[::20]]).all()


def test_a_prox_of_the_users_own():
    class Ball:
        def prox(self, x, step):
            return x / max(1, 2 * np.linalg.norm(x))

    result = zolk.minimize(F, F.x0, method="cma-es", prox=Ball(), rng=0)
    assert result.success
    assert result.fun == pytest.approx(zolk.minimize(F, F.x0, prox=prox.L2Ball(0.5)).fun)


def test_a_variable_whose_start_says_nothing_of_its_size():
    result = zolk.minimize(
        lambda x: abs(x[0] - 2) + abs(x[1] - 3) + abs(x[2] / 1e6 - 1),
        [1, 1e-14, 0],
        method="cma-es",
        rng=0,
    )
    assert result.success
    np.testing.assert_allclose(result.x, [2, 3, 1e6], rtol=1e-4)


def test_random_noise_gets_a_good_point_and_its_mean():
    rng = np.random.default_rng(0)
    result = zolk.minimize(
        lambda x: kinked(x) + 1e-4 * rng.normal(), [0, 1, 0], method="cma-es", rng=0
    )
    assert result.status is Status.NOISE_FLOOR
    assert kinked(result.x) < 0.5 + 3e-4
    assert result.fun == pytest.approx(kinked(result.x), abs=1e-4)


def test_an_unbounded_f_and_a_fixed_x():
    assert zolk.minimize(np.sum, [1, 1], method="cma-es", rng=0).status is Status.UNBOUNDED
    fixed = zolk.minimize(np.sum, [1, 1], method="cma-es", bounds=(1, 1))
    assert (fixed.success, fixed.nfev) == (True, 1)


def test_a_generation_is_one_batch_of_the_given_size_and_spread():
    solver = zolk.Solver(np.zeros(3), method=zolk.CMAES(sigma=7, population=400), rng=0)
    solver.tell([kinked(x) for x in solver.ask()])
    assert solver.ask().shape == (400, 3)
    np.testing.assert_allclose(solver.ask().std(axis=0), 7, rtol=0.15)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *itertools.product(["sigma"], [0, -1, np.nan, np.inf, "big", [1, 2]]),
        *itertools.product(["population"], [0, 3, 4.5, "many"]),
    ],
    ids=str,
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        zolk.CMAES(**{name: value})


def test_a_population_that_cannot_fit_is_named():
    with pytest.raises((MemoryError, ValueError), match="population"):
        zolk.minimize(F, F.x0, method=zolk.CMAES(population=10**13))


def test_many_variables_keep_only_a_diagonal():
    x0, population = np.ones(10_000), 31
    tracemalloc.start()
    result = zolk.minimize(lambda x: x @ x, x0, method="cma-es", max_iter=10, rng=0)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.nfev == 2 + 10 * population  # with x0, and one repeat
    assert peak < 12 * population * x0.nbytes


def test_the_diagonal_learns_the_variables_scales():
    h = np.where(np.arange(320) % 2, 1, 1e4)
    result = zolk.minimize(lambda x: h @ (x * x), np.ones(320), method="cma-es", target=3, rng=0)
    assert result.nfev < 60_000


@pytest.mark.parametrize("bounds", [None, (-0.5, 0.8)], ids=str)
@pytest.mark.parametrize("settings", [zolk.CMAES(), zolk.CMAES(0.3, 7)], ids=str)
@pytest.mark.parametrize("d", [2, 6, 50])
def test_the_twin_asks_for_the_same_points(d, settings, bounds):
    ours, twin = Recorder(rosenbrock), Recorder(rosenbrock)
    options = {"method": settings, "bounds": bounds, "max_evals": min(70 * d, 600), "rng": d}
    zolk.minimize(ours, np.linspace(-0.4, 0.3, d), **options)
    zolk.reference.minimize(twin, np.linspace(-0.4, 0.3, d), **options)
    np.testing.assert_allclose(ours.points, twin.points, atol=1e-9)


@pytest.mark.parametrize("term", [None, prox.Halfspace([1, 1, 1], 1)], ids=str)
def test_the_twin_ends_at_the_same_minimum(term):
    ours, twin = (
        solve(kinked, [0, 1, 0], method="cma-es", prox=term, rng=0)
        for solve in (zolk.minimize, zolk.reference.minimize)
    )
    assert ours.success
    assert twin.success
    assert ours.fun == pytest.approx(twin.fun, abs=1e-6)


@BOTH
def test_every_way_of_evaluating_gives_the_same_bits(settings):
    x0, options = [0, 1, 0], {"method": settings, "rng": 1}
    serial = zolk.minimize(kinked, x0, **options)
    with ThreadPoolExecutor(2) as pool:
        results = [
            zolk.minimize(lambda rows: [kinked(x) for x in rows], x0, batched=True, **options),
            zolk.minimize(kinked, x0, workers=pool, **options),
            finish(zolk.Solver(x0, **options), kinked),
            *zolk.minimize_many(kinked, [x0, x0], **options),
            *zolk.minimize_many(
                lambda rows: [kinked(x) for x in rows], [x0], batched=True, **options
            ),
        ]
    assert is_solved(serial)
    assert {(*fingerprint(r), r.message) for r in results} == {
        (*fingerprint(serial), serial.message)
    }


@BOTH
@pytest.mark.parametrize("term", [None, prox.Halfspace([1, 1, 1], 1) + prox.L1(0.1)], ids=str)
def test_a_checkpoint_resumes_to_the_same_bits_in_every_phase(settings, term, tmp_path):
    options = {"x0": [0, 1, 0], "method": settings, "prox": term, "rng": 1}
    solver, stops, last = zolk.Solver(**options), [], None
    while not solver.done:
        points, phase = solver.ask(), solver._run.method.state["phase"]
        if phase != last or solver.result.nit % 25 == 0:
            stops += [solver.result.nfev + n for n in (1, len(points) // 2, len(points))]
        last = phase
        solver.tell([kinked(x) for x in points])
    for budget in [*sorted(set(stops) - {0}), None]:
        resumed = zolk.minimize(kinked, max_evals=budget, checkpoint=tmp_path / "run", **options)
    assert len(set(stops)) >= 9
    assert (*fingerprint(resumed), resumed.nfev_epochs) == (
        *fingerprint(solver.result),
        solver.result.nfev_epochs,
    )


@BOTH
def test_a_checkpoint_without_its_cache_finishes(settings, tmp_path):
    options = {"x0": [0, 1, 0], "method": settings, "checkpoint": tmp_path / "run", "rng": 1}
    early = zolk.minimize(kinked, max_evals=403, **options)
    drop_cache(tmp_path / "run")
    opened = zolk.Solver.load(tmp_path / "run").result
    assert (opened.fun, opened.nfev, opened.nfev_epochs) == (early.fun, 403, early.nfev_epochs)
    assert early.nfev_epochs > 0
    assert is_solved(zolk.minimize(kinked, **options))


@BOTH
def test_a_rough_finite_sum(settings):
    y = np.random.default_rng(0).laplace(size=(501, 2)) + np.array([3, -1])
    result = zolk.minimize(
        lambda x, index: np.abs(y[index] - x).mean(), [0, 0], method=settings, n_samples=501, rng=0
    )
    assert result.success
    assert result.fun == pytest.approx(np.abs(y - np.median(y, axis=0)).mean(), abs=1e-5)


@BOTH
def test_max_step(settings):
    solver = zolk.Solver([-2, 3, 0], method=settings, max_step=[0.1, 0.2, 0.05], rng=0)
    while not solver.done:
        points, iterate = solver.ask(), solver._run.method.arrays()["x"]
        assert (np.abs(points - iterate) <= [0.1, 0.2, 0.05]).all()
        solver.tell([kinked(x) for x in points])
    assert is_solved(solver.result)


@BOTH
def test_max_evals_cuts_a_generation_short(settings):
    f = Recorder(kinked)
    result = zolk.minimize(f, [0, 1, 0], method=settings, max_evals=403, rng=1)
    assert (result.status, result.nfev, len(f.points)) == (Status.MAX_EVALS, 403, 403)
    assert ("rough" in result.message) == (settings == "quasi-newton")
