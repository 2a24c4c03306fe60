"""The subspace method on an f that repeats its values, and the default's choice of it."""

import math

import numpy as np
import pytest
from support import Quadratic, Recorder, fingerprint, rosenbrock, traced

import zolk
from zolk import Status, prox

F = Quadratic(200, 4)
SMALL = Quadratic(12, 5)


def gap(f, x):
    return f(x) / f(f.x0)


@pytest.mark.parametrize("method", [None, "subspace", "katyusha"])
def test_it_gains_long_before_a_gradient(method):
    result = zolk.minimize(F, F.x0, method=method, max_evals=50, rng=0)
    assert result.nit >= 1
    assert result.fun == F(result.x) < 0.98 * F(F.x0)
    assert "The subspace method ran" in result.message


def test_the_gap_falls_at_the_rate_of_random_directions():
    """On a sphere, each slope takes 1 / d of the gap, which leaves exp(-2) after 2 d of them."""
    result = zolk.minimize(lambda x: x @ x, np.ones(900), max_evals=1800, rng=0)
    assert math.exp(-2.2) < result.fun / 900 < math.exp(-1.4)


@pytest.mark.parametrize("size", [None, 1, 200])
def test_the_slopes_of_a_step_are_one_batch(size):
    sizes = []

    def f(points):
        sizes.append(len(points))
        return [F(x) for x in points]

    result = zolk.minimize(f, F.x0, method=zolk.Subspace(size), batched=True, max_iter=5, rng=0)
    assert result.settings == zolk.Subspace(size or 14)
    assert sizes.count((size or 14) + 1) == result.nit == 5


def test_the_memory_makes_the_variance_vanish_at_a_bound():
    """With no control variate, the push against the bounds would keep the steps tiny."""
    target = np.where(np.arange(200) % 2, 30.0, 0.5)
    options = {"method": "subspace", "bounds": (-1, 1), "max_evals": 8000, "rng": 0}
    result = zolk.minimize(lambda x: ((x - target) ** 2).sum(), np.zeros(200), **options)
    np.testing.assert_allclose(result.x, target.clip(-1, 1), atol=2e-3)
    assert result.nfev_jumps == 0


class Positive:
    def prox(self, x, step):
        return x.clip(0)


TERMS = [
    prox.Box(-0.2, [0.3, 1] * 6) + prox.L1(0.5) + prox.SquaredL2(1),
    prox.Box([0, -1] * 6, [0, 1] * 6),
    prox.Simplex(),
    prox.L1Ball(1),
    prox.L2Ball(1) + prox.Box(-0.3, 0.4),
    prox.GroupL2(1, np.arange(12) // 3),
    prox.TotalVariation(0.5),
    prox.Linear(np.tri(12), -0.5, 0.5) + prox.Box(-1, 1),
    Positive(),
]


@pytest.mark.parametrize("term", TERMS, ids=map(str, range(len(TERMS))))
def test_its_own_steps_solve_every_prox(term):
    best = zolk.minimize(SMALL, SMALL.x0, prox=term)
    options = {"method": "subspace", "prox": term, "rng": 0}
    early = zolk.minimize(SMALL, SMALL.x0, max_iter=60, trace=True, **options)
    assert early.nfev_jumps == 0
    assert early.fun - best.fun < 1e-3 * (early.trace.fun[0] - best.fun)
    result = zolk.minimize(SMALL, SMALL.x0, **options)
    assert result.success
    np.testing.assert_allclose(result.x, best.x, atol=1e-4)


def test_f_is_never_called_outside_the_bounds():
    rng = np.random.default_rng(0)
    lower = -rng.choice([0, 1e-9, 0.1, np.inf], 200)
    upper = rng.choice([0, 1e-9, 0.1, np.inf], 200)
    f = Recorder(lambda x: round(F(x), 2))
    result = zolk.minimize(f, F.x0, prox=prox.Box(lower, upper), max_evals=1000, rng=0)
    assert result.fun < F(F.x0) - 5
    assert ((lower <= f.points) & (f.points <= upper)).all()


@pytest.mark.parametrize("unit", [1e-12, 1e-6, 1e6, 1e12])
@pytest.mark.parametrize("height", [1e-30, 1e30])
def test_units_do_not_matter_from_a_start_of_zeros(unit, height):
    def f(x):
        return height * np.log1p(F(x / unit))

    assert gap(F, zolk.minimize(f, F.x0, max_evals=800, rng=0).x / unit) < 0.15


@pytest.mark.parametrize("unit", [1e-7, 1e-4, 1e4])
def test_nor_do_they_under_noise(unit):
    rng = np.random.default_rng(0)
    result = zolk.minimize(lambda x: F(x / unit) + 0.1 * rng.normal(), F.x0, max_evals=1000, rng=0)
    assert gap(F, result.x / unit) < 0.2


def test_mixed_units_are_read_from_the_start():
    rng = np.random.default_rng(0)
    units = 10 ** rng.uniform(-6, 6, 200)
    result = zolk.minimize(lambda x: F(x / units - 1), units, max_evals=800, rng=0)
    assert gap(F, result.x / units - 1) < 0.2


def test_scale_gives_mixed_units_to_a_start_of_zeros():
    units = np.geomspace(1e-6, 1e6, 200)
    result = zolk.minimize(lambda x: F(x / units), F.x0, scale=units, max_evals=800, rng=0)
    assert gap(F, result.x / units) < 0.1


def bfloat16(value):
    bits = np.asarray(value, np.float32).view(np.uint32)
    return ((bits + np.uint32(0x8000)) & np.uint32(0xFFFF0000)).view(np.float32).astype(float)


OFFSETS = np.random.default_rng(1).random(200)
FAULTS = {
    "float32": lambda x, rng: np.float32(F(x) + 1e4),
    "bfloat16": lambda x, rng: bfloat16(F(bfloat16(x + 3) - 3)),
    "rounded inputs": lambda x, rng: F(np.round(32 * x + OFFSETS) / 32),
    "and faint noise": lambda x, rng: F(np.round(32 * x + OFFSETS) / 32) + 1e-7 * rng.normal(),
    "failed calls": lambda x, rng: F(x) if rng.random() > 0.15 or not x.any() else np.nan,
    "noise": lambda x, rng: F(x) + 0.1 * rng.normal(),
}


@pytest.mark.parametrize("name", FAULTS)
def test_it_survives(name):
    result = zolk.minimize(FAULTS[name], F.x0, np.random.default_rng(0), max_evals=1000, rng=0)
    assert gap(F, result.x) < 0.2
    assert not result.success


@pytest.mark.parametrize(
    ("f", "status", "least"),
    [
        (rosenbrock, Status.CONVERGED, 0),
        (lambda x: x @ x - 3 * x[0] * x[1] + x[0] ** 4 + x[1] ** 4, Status.CONVERGED, -0.125),
        (lambda x: np.abs(x - [1, 2, 3]).sum(), Status.CONVERGED, 0),
        (lambda x: ((x / [1e-6, 1, 1e6] - 1) ** 2).sum(), Status.CONVERGED, 0),
        (lambda x: 1.0, Status.STALLED, 1),
        (lambda x: x.sum(), Status.UNBOUNDED, None),
    ],
)
def test_the_one_verdict_ends_the_run(f, status, least):
    result = zolk.minimize(f, np.zeros(3), method="subspace", rng=0)
    assert result.status is status
    assert least is None or result.fun == pytest.approx(least, abs=1e-6)


def test_a_call_that_fails_as_the_run_is_handed_over_ends_nothing():
    seen = set()

    def f(x):
        is_new = x.tobytes() not in seen
        seen.add(x.tobytes())
        return SMALL(x) if is_new or not x.any() else np.nan

    assert gap(SMALL, zolk.minimize(f, SMALL.x0, method="subspace", rng=0).x) < 1e-9


@pytest.mark.parametrize(
    ("d", "options", "is_chosen"),
    [
        (100, {"max_evals": 505}, True),
        (100, {"max_evals": 506}, False),
        (99, {"max_evals": 200}, False),
        (100, {"max_iter": 2}, False),
        (100, {"max_evals": 200, "method": "quasi-newton"}, False),
        (100, {"max_evals": 200, "max_step": 1}, False),
        (100, {"max_evals": 200, "covariance": True}, False),
    ],
)
def test_the_default_chooses_by_the_budget(d, options, is_chosen):
    result = zolk.minimize(rosenbrock, np.zeros(d), rng=0, **options)
    assert isinstance(result.settings, zolk.Subspace) == is_chosen
    assert ("subspace method" in result.message) == is_chosen
    again = zolk.minimize(rosenbrock, np.zeros(d), rng=0, **options | {"method": result.settings})
    assert fingerprint(again) == fingerprint(result)


def test_a_resume_with_a_larger_budget_goes_on_from_there(tmp_path):
    first = zolk.minimize(F, F.x0, max_evals=300, rng=0, trace=True, checkpoint=tmp_path / "run")
    result = zolk.minimize(F, F.x0, trace=True, checkpoint=tmp_path / "run")
    assert result.success
    assert gap(F, result.x) < 1e-10
    assert isinstance(result.settings, zolk.QuasiNewton)
    assert 5 * 201 < result.nfev_epochs < 6 * 201
    assert (np.diff(result.trace.fun) <= 0).all()
    np.testing.assert_array_equal(result.trace.fun[: first.nit], first.trace.fun[: first.nit])


def test_a_smaller_budget_does_not_change_the_method_of_a_resume(tmp_path):
    def stop(result):
        raise StopIteration

    zolk.minimize(F, F.x0, rng=0, callback=stop, checkpoint=tmp_path / "run")
    resumed = zolk.minimize(F, F.x0, max_evals=600, checkpoint=tmp_path / "run")
    whole = zolk.minimize(F, F.x0, max_evals=600, method="quasi-newton", rng=0)
    assert fingerprint(resumed) == fingerprint(whole)


@pytest.mark.parametrize("method", ["quasi-newton", "subspace"])
def test_the_message_says_if_there_was_no_step(method):
    assert "before its first step" in zolk.minimize(F, F.x0, method=method, max_evals=9).message
    assert "first step" not in zolk.minimize(F, F.x0, method=method, max_evals=500).message


@pytest.mark.parametrize("seeded", [False, True])
def test_it_needs_few_vectors(seeded):
    x0 = np.zeros(50_000)
    options = {"method": "subspace", "bounds": (-1, 1), "max_evals": 600, "seeded": seeded}
    zolk.minimize(lambda x, *seed: x[0], x0[:2], **options)
    peak = traced(lambda: zolk.minimize(lambda x, *seed: (x[0] - 0.5) ** 2, x0, **options))[1]
    assert peak < 40 * x0.nbytes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": zolk.Subspace(201)}, "batch_size must be at most the 200 variables"),
        ({"max_step": 1}, "method='subspace' cannot be combined with max_step"),
        ({"covariance": True}, "with covariance"),
        ({"n_samples": 9}, "with n_samples"),
        ({"constraints": zolk.Constraint(np.var, upper=1)}, "with nonlinear constraints"),
        ({"prox": prox.Linear(np.ones(200), upper=1, keep_feasible=True)}, "with keep_feasible"),
    ],
)
def test_what_it_cannot_do_is_refused_by_name(options, words):
    f = Recorder(F)
    with pytest.raises(ValueError, match=words):
        zolk.minimize(f, F.x0, **{"method": "subspace"} | options)
    assert f.points == []


@pytest.mark.parametrize("size", [0, 1.5, "full"])
def test_a_bad_batch_size(size):
    with pytest.raises((TypeError, ValueError), match="batch_size"):
        zolk.Subspace(size)
