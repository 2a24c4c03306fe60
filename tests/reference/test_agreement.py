"""The compiled methods and the numpy reference evaluate the same points.

The two round differently, by about eps * |f| in a value. A difference quotient divides that
by beta, and the methods are stable, so points drift apart by about iterations * eps * |f| /
(beta * L): 1e-12 here. 1e-10 leaves room for the 1e-14 to which the reference solves a sum
of terms by iteration. A wrong constant moves the points by 1e-4 or more.
"""

import numpy as np
import pytest
from support import Quadratic, Recorder, Regression, run_python

import zolk
from zolk import prox

D, BETA, TOLERANCE = 9, 0.01, 1e-10
F = Quadratic(D)
RAMP = np.linspace(0, 1, D)
TERMS = {
    "none": None,
    "box": prox.Box(-0.5, RAMP),
    "fixed-variable": prox.Box(0, RAMP),
    "elastic-box": prox.Box(-0.5, 0.5) + prox.L1(0.3) + prox.SquaredL2(0.2),
    "weighted": prox.L1(RAMP) + prox.SquaredL2(1 - RAMP),
    "norm": prox.L2Norm(0.5),
    "groups": prox.GroupL2(1, np.arange(D) // 2) + prox.Box(-0.5, 0.5),
    "l2ball": prox.L2Ball(1, 0.1),
    "l1ball": prox.L1Ball(2),
    "simplex": prox.Simplex(2),
    "halfspace": prox.Halfspace(RAMP, -1),
    "affine": prox.Affine([RAMP, RAMP**2], [1, 0]),
    "variation": prox.TotalVariation(0.5) + prox.L1(0.1),
}


def both(**options):
    runs = []
    for minimize in (zolk.minimize, zolk.reference.minimize):
        f = Recorder(F)
        runs.append((minimize(f, RAMP, rng=3, trace=True, **options), np.array(f.points)))
    return runs


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("batch", [1, 4, "full"])
@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
@pytest.mark.parametrize("kind", [zolk.Katyusha, zolk.SVRG, zolk.ProjectedGradient])
def test_every_point_agrees(kind, sampling, batch, term):
    convexity = {"mu_f": 1} if kind is zolk.Katyusha else {}
    method = kind(L=F.L, sampling=sampling, batch_size=batch, beta=BETA, **convexity)
    (ours, points), (theirs, expected) = both(method=method, prox=TERMS[term], tol=0, max_iter=40)
    assert (ours.nit, ours.nfev, ours.status) == (40, theirs.nfev, theirs.status)
    np.testing.assert_allclose(points, expected, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=TOLERANCE)
    np.testing.assert_array_equal(ours.trace.nfev, theirs.trace.nfev)


@pytest.mark.parametrize("term", TERMS)
@pytest.mark.parametrize("batch", [1, 4, "full"])
@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
@pytest.mark.parametrize(("reference", "n"), [("rolling", None), ("rolling", 50), ("full", 50)])
def test_rolling_and_sampled_points_agree(reference, n, sampling, batch, term):
    data, runs = Regression(D, 50), []
    method = zolk.Katyusha(data.L, 0.5, batch, sampling, p=0.08, beta=BETA, reference=reference)
    options = {"method": method, "prox": TERMS[term], "tol": 0, "max_iter": 45, "n_samples": n}
    for minimize in (zolk.minimize, zolk.reference.minimize):
        f = Recorder(data)
        runs.append((minimize(f, RAMP, rng=3, trace=True, **options), f))
    (ours, seen), (theirs, expected) = runs
    assert (ours.nit, ours.nfev, ours.status) == (45, theirs.nfev, theirs.status)
    assert ours.passes == pytest.approx(theirs.passes)
    assert seen.samples == expected.samples
    np.testing.assert_allclose(seen.points, expected.points, rtol=0, atol=TOLERANCE)
    np.testing.assert_allclose(ours.x, theirs.x, rtol=0, atol=TOLERANCE)
    np.testing.assert_array_equal(ours.trace.nfev, theirs.trace.nfev)


def test_constants_can_be_overridden():
    method = zolk.Katyusha(M=200, theta=0.2, p=0.3, mu_f=0.5, beta=BETA)
    (_, points), (_, expected) = both(method=method, max_evals=300)
    np.testing.assert_allclose(points, expected, rtol=0, atol=TOLERANCE)


@pytest.mark.parametrize("stop", [{"tol": 1e-3}, {"target": 0.01}])
def test_stops_agree(stop):
    (ours, _), (theirs, _) = both(method=zolk.Katyusha(L=F.L, mu_f=1, beta=1e-6), **stop)
    assert ours.success
    assert (ours.status, ours.nfev) == (theirs.status, theirs.nfev)


def test_the_reference_needs_constants():
    with pytest.raises(ValueError, match="constants"):
        zolk.reference.minimize(F, F.x0, method=zolk.Katyusha())


def test_the_reference_runs_no_compiled_code():
    run_python("""
        import zolk.reference, zolk._problem.compile, zolk._run.run
        from support import Quadratic
        term = zolk.prox.Simplex() + zolk.prox.SquaredL2()
        for module in (zolk._problem.compile, zolk._run.run, zolk._run.assemble):
            vars(module).clear()
        f = Quadratic(4)
        assert zolk.reference.minimize(f, f.x0, method=zolk.Katyusha(10), prox=term).success
    """)
