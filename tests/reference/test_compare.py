"""`compare` agrees where the two paths are the same, and says where they part if they are not."""

import itertools
import re

import numpy as np
import pytest
from support import Quadratic, Recorder, Regression, fingerprint, traced

import zolk
from zolk import prox
from zolk._oracle.function import PROTOTYPE
from zolk._run import plan
from zolk.reference import _algorithms, _draws, _run, _tape, compare

F = Quadratic(6)
PSI = prox.Box(-0.5, 1) + prox.L1(0.1)
OPTIONS = {"method": zolk.Katyusha(F.L, 1), "prox": PSI, "rng": 0}


def in_c(f):
    return PROTOTYPE(lambda n, x, _: f(np.array(x[:n])))


def as_kind(kind, f):
    """Return f as this kind of objective, and the options that it needs."""
    if kind == "batched":
        return (lambda rows, *index: [f(x, *index) for x in rows]), {"batched": True}
    return in_c(f) if kind == "C" else f, {}


@pytest.mark.parametrize("start", [0.0, 1.0])  # Below 1, the rounding of x + beta changes.
@pytest.mark.parametrize("kind", ["C", "Python", "batched"])
@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
def test_2000_iterations_with_the_default_beta_keep_within_1e_12(sampling, kind, start):
    f, x0 = Quadratic(12, 1e4), np.full(12, start)
    fun, options = as_kind(kind, seen := Recorder(f))
    method = zolk.Katyusha(f.L, 1, sampling=sampling)
    options |= {"method": method, "bounds": (-0.5, 2), "max_iter": 2000, "rng": 1}
    found = compare(fun, x0, **options)
    assert (found.agree, found.first_difference, found.compiled.nit) == (True, None, 2000)
    assert 0 < found.distances.max() < 1e-12
    assert len(seen.points) == len(found.distances) == found.compiled.nfev == found.reference.nfev
    assert fingerprint(found.compiled) == fingerprint(zolk.minimize(fun, x0, **options))
    assert f"agree on all {found.compiled.nfev:,} evaluations" in str(found)


def troubled(trouble, f, rng):
    calls = itertools.count()

    def spoilt(x, *index):
        if next(calls) and rng.random() < {"few failures": 0.003, "failures": 0.1}.get(trouble, 0):
            return rng.choice([np.nan, np.inf])
        return f(x, *index) + (trouble == "noise") * 1e-9 * rng.normal()

    return spoilt


def test_no_run_of_any_kind_raises_a_false_alarm(monkeypatch):
    statuses = set()
    for seed in range(150):
        rng = np.random.default_rng(seed)

        def pick(*choices, rng=rng):
            return choices[rng.integers(len(choices))]

        monkeypatch.setattr(_tape, "_TAPE_NUMBERS", pick(1, 3000, 2**22))
        n = pick(None, None, 50)
        f = Regression(6, n, seed) if n else Quadratic(6, 3, seed)
        L = f.L * pick(1, 1, 1, 0.01)
        shared = {"batch_size": pick(1, 2, 5, "full"), "sampling": pick("coordinate", "sphere")}
        katyusha = zolk.Katyusha(L, 0.01, reference=pick("full", "rolling"), **shared)
        method = pick(
            katyusha, katyusha, zolk.SVRG(L, **shared), zolk.ProjectedGradient(L, **shared)
        )
        spoilt = troubled(pick(None, "noise", "few failures", "failures"), f, rng)
        fun, options = as_kind(pick("Python", "batched", "Python" if n else "C"), spoilt)
        options |= {"prox": pick(None, PSI, prox.Box(0, np.arange(6)), prox.L2Ball(1))}
        options |= {"tol": pick(0, 0.03), "max_evals": pick(1, 600, 600), "target": pick(None, 0.5)}
        found = compare(fun, np.ones(6), method=method, n_samples=n, rng=seed, **options)
        assert found.agree, f"seed {seed}: {found}"
        statuses.add(found.compiled.status.name)
    assert statuses >= {"CONVERGED", "TARGET_REACHED", "MAX_EVALS", "DIVERGED"}


def test_pauses_change_nothing_and_bound_the_memory(monkeypatch):
    monkeypatch.setattr(_tape, "_TAPE_NUMBERS", 2**15)
    options = {"method": zolk.Katyusha(9, 1), "max_iter": 1500, "rng": 0, "trace": True}
    f, x0, found = in_c(lambda x: x @ x), np.linspace(1, 2, 200), []
    _, peak = traced(lambda: found.append(compare(f, x0, **options)))
    compiled, whole = found[0].compiled, zolk.minimize(f, x0, **options)
    assert found[0].agree
    assert fingerprint(compiled) == fingerprint(whole)
    assert compiled.trace.fun.tolist() == whole.trace.fun.tolist()
    assert peak < x0.nbytes * whole.nfev / 5


def test_a_callback_and_a_clock_end_both_runs():
    def stop(now):
        if now.nit > 20:
            raise StopIteration

    for options, status in [({"callback": stop}, "CALLBACK"), ({"max_time": 0}, "MAX_TIME")]:
        found = compare(F, F.x0, **OPTIONS | options)
        assert found.agree
        assert found.compiled.status.name == found.reference.status.name == status


def test_a_difference_names_the_evaluation_the_variable_and_both_values(monkeypatch):
    def blend(run, *arguments, right=_algorithms.blend):
        return right(run, *arguments) + 1e-6 * (np.arange(6) == 4) * (run.nit == 3)

    monkeypatch.setattr(_algorithms, "blend", blend)
    f, method = Recorder(lambda x: F(x.ravel())), zolk.Katyusha(F.L, 1, p=1e-9)
    found = compare(f, np.zeros((2, 3)), method=method, max_iter=9)
    first = 7 + 3 * 2  # after a gradient and three iterations
    assert (found.agree, found.first_difference) == (False, first)
    assert found.distances[:first].max() < 1e-15
    assert found.distances[first] == pytest.approx(1e-6)
    report = re.search(r"evaluation 13: x\[1, 1\] is (\S+) in the .* and (\S+) in", str(found))
    assert float(report[1]) == f.points[first][1, 1] == pytest.approx(float(report[2]) - 1e-6)


@pytest.mark.parametrize("constant", ["M", "theta", "p", "mu_f"])
def test_a_wrong_constant_of_the_compiled_path_shows(monkeypatch, constant):
    def spoilt(*arguments, right=plan._katyusha):
        found = right(*arguments)
        return found._replace(**{constant: 0.9 * getattr(found, constant)})

    monkeypatch.setattr(plan, "_katyusha", spoilt)
    found = compare(F, F.x0, **OPTIONS)
    assert not found.agree
    assert f"{constant}={getattr(found.reference.settings, constant)}" in str(found)


def test_other_terms_show(monkeypatch):
    monkeypatch.setattr(_draws.Draws, "terms", lambda self, count: np.arange(count))
    f = Regression(4, 50)
    found = compare(f, f.x0, method=zolk.Katyusha(f.L, 0.1), n_samples=50, max_iter=3, rng=0)
    assert found.first_difference == 5
    assert "and the reference the terms [0 1 2 ... 5 6 7]" in str(found)


@pytest.mark.parametrize(
    ("verdict", "words"),
    [("RUNNING", "CONVERGED, and the reference goes on"), ("CONVERGED", "compiled path goes on")],
)
def test_another_stop_shows(monkeypatch, verdict, words):
    monkeypatch.setattr(_run.Run, "judge", lambda *_: zolk.Status[verdict])
    found = compare(F, F.x0, **OPTIONS)
    assert found.compiled.success
    assert found.first_difference == found.reference.nfev
    assert np.isnan(found.distances).sum() == found.compiled.nfev - found.reference.nfev
    assert words in str(found)


@pytest.mark.parametrize("sampling", ["coordinate", "sphere"])
@pytest.mark.parametrize("batch", [1, 2, 3, 5, 6, "full"])
def test_both_work_out_the_same_constants(sampling, batch):
    found = compare(F, F.x0, method=zolk.Katyusha(F.L, 0.01, batch, sampling), max_iter=1)
    ours, theirs = (
        [r.settings.M, r.settings.theta, r.settings.p, r.settings.beta]
        for r in (found.compiled, found.reference)
    )
    assert ours == pytest.approx(theirs, rel=1e-14, abs=0)


@pytest.mark.parametrize("kind", ["C", "Python", "batched"])
def test_an_error_of_f_comes_out_with_the_result(kind):
    def f(x):
        if x.any():
            raise LookupError("no data")
        return 3.0

    fun, options = as_kind(kind, f)
    with pytest.raises(LookupError, match="no data") as caught:
        compare(fun, F.x0, **OPTIONS | options)
    assert caught.value.zolk_result.fun == 3


@pytest.mark.parametrize(
    ("options", "error", "words"),
    [
        ({}, ValueError, "'quasi-newton' cannot be replayed, because it tunes itself"),
        ({"method": "cma-es"}, ValueError, "cannot be replayed"),
        ({"method": zolk.Katyusha(L=3)}, ValueError, "with mu_f or a strongly convex prox"),
        (OPTIONS | {"workers": 2}, ValueError, r"compare\(\) takes no workers"),
        (OPTIONS | {"checkpoint": "run"}, ValueError, "takes no checkpoint"),
        (OPTIONS | {"maxiter": 2}, TypeError, "'maxiter', which minimize does not take"),
        (OPTIONS | {"max_iter": -1}, ValueError, "max_iter"),
    ],
)
def test_bad_input_is_refused_before_f_is_called(options, error, words):
    with pytest.raises(error, match=words):
        compare(f := Recorder(F), F.x0, **options)
    assert f.points == []


def test_the_reference_alone_takes_a_c_function():
    plain, compiled = (zolk.reference.minimize(f, F.x0, **OPTIONS) for f in (F, in_c(F)))
    assert plain.success
    assert fingerprint(plain) == fingerprint(compiled)
