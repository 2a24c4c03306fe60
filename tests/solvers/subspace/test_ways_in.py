"""Every way of evaluating gives the subspace method the same bits, through all its stages."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from support import Quadratic, drop_cache, fingerprint, finish, read_checkpoint

import zolk
from zolk import prox

F = Quadratic(5, 3)
LARGE = Quadratic(100, 3)


def seeded(x, seed):
    return F(x) + np.random.default_rng(seed).normal()


def disagreeing(x, seed):
    """At a loose tol, its replications gain too much, and hand the run back."""
    return F(x) + np.random.default_rng(seed).normal(0, 3, 5) @ x


RUNS = {
    "exact": (F, {"x0": F.x0, "method": "subspace", "prox": prox.Simplex()}, {"subspace", None}),
    "rounded": (lambda x: round(F(x), 3), {"x0": F.x0, "method": "subspace"}, {"subspace", None}),
    "seeded": (
        seeded,
        {"x0": F.x0, "seeded": True, "prox": prox.L1(0.5) + prox.Box(-0.5, 1)},
        {"subspace", "replication"},
    ),
    "handed back": (
        disagreeing,
        {"x0": F.x0, "seeded": True, "tol": 0.4, "max_evals": 2200},
        {"subspace", "replication"},
    ),
    "chosen": (LARGE, {"x0": LARGE.x0, "max_evals": 300}, {"subspace"}),
    "katyusha": (
        LARGE,
        {"x0": LARGE.x0, "method": "katyusha", "max_evals": 1200},
        {"subspace", None},
    ),
}


@pytest.mark.parametrize("name", RUNS)
def test_serial_batched_workers_and_ask_tell(name):
    f, options, _ = RUNS[name]
    options = options | {"rng": 1}

    def batched(rows, *seed):
        return [f(x, *seed) for x in rows]

    with ThreadPoolExecutor(2) as pool:
        results = [
            zolk.minimize(batched, batched=True, **options),
            zolk.minimize(batched, batched=2, **options),
            zolk.minimize(batched, batched=2, workers=pool, **options),
            zolk.minimize(f, workers=map, **options),
            zolk.minimize(f, workers=pool, **options),
            zolk.minimize(f, progress=True, trace=True, callback=id, **options),
            finish(zolk.Solver(**options), f),
        ]
    assert set(map(fingerprint, results)) == {fingerprint(zolk.minimize(f, **options))}


def test_processes_take_seeds():
    options = {"seeded": True, "max_evals": 100, "rng": 0}
    result = zolk.minimize(seeded, F.x0, workers=2, **options)
    assert fingerprint(result) == fingerprint(zolk.minimize(seeded, F.x0, **options))


@pytest.mark.parametrize("name", RUNS)
def test_a_solver_is_copied_at_every_batch(name):
    f, options, stages = RUNS[name]
    solver, seen = zolk.Solver(**options, rng=1), set()
    while not solver.done:
        points = solver.ask()
        solver = pickle.loads(pickle.dumps(solver))
        seen.add(solver._run.method.stage)
        seed = [] if solver.seed is None else [solver.seed]
        solver.tell([f(x, *seed) for x in points])
    assert seen == stages
    assert fingerprint(solver.result) == fingerprint(zolk.minimize(f, **options, rng=1))


@pytest.mark.parametrize("name", RUNS)
def test_resumed_in_the_middle_of_batches(name, tmp_path):
    f, options, _ = RUNS[name]
    whole = zolk.minimize(f, **options, rng=1)
    for budget in [*range(1, whole.nfev, 1 + whole.nfev // 70), options.get("max_evals")]:
        changed = {"max_evals": budget, "checkpoint": tmp_path / "run", "rng": 1}
        resumed = zolk.minimize(f, **options | changed)
    assert fingerprint(resumed) == fingerprint(whole)


@pytest.mark.parametrize("name", ["exact", "seeded"])
def test_the_record_alone_is_enough(name, tmp_path):
    f, options, stages = RUNS[name]
    whole, seen = zolk.minimize(f, **options, rng=1), set()
    for budget in [*range(1, whole.nfev, 1 + whole.nfev // 30), whole.nfev - 5]:
        path = tmp_path / str(budget)
        stopped = zolk.minimize(f, **options, max_evals=budget, rng=1, checkpoint=path)
        seen.add(read_checkpoint(path)[0]["stage"])
        drop_cache(path)
        assert fingerprint(zolk.Solver.load(path).result) == fingerprint(stopped)
        result = zolk.minimize(f, **options, checkpoint=path)
        assert result.success
        np.testing.assert_allclose(result.x, whole.x, atol=1e-4)
    assert seen == stages


def test_a_changed_seeded_f_is_refused(tmp_path):
    options = {"seeded": True, "max_evals": 200, "checkpoint": tmp_path / "run"}
    zolk.minimize(seeded, F.x0, **options)
    with pytest.raises(ValueError, match="must have changed"):
        zolk.minimize(lambda x, seed: seeded(x, seed) + 1e-3, F.x0, **options)
    with pytest.raises(ValueError, match="differs in seeded"):
        zolk.minimize(F, F.x0, method="subspace", checkpoint=tmp_path / "run")


@pytest.mark.parametrize("batched", [False, 3])
@pytest.mark.parametrize("name", ["exact", "chosen", "katyusha"])
def test_many_problems(name, batched):
    f, options, _ = RUNS[name]
    options = options | {"rng": 1}
    starts = options.pop("x0") + np.arange(3)[:, None] / 10

    def in_batches(rows):
        assert len(rows) <= 3
        return [f(x) for x in rows]

    results = zolk.minimize_many(in_batches if batched else f, starts, batched=batched, **options)
    for result, x0 in zip(results, starts, strict=True):
        alone = zolk.minimize(f, x0, **options)
        assert fingerprint(result) == fingerprint(alone)
        assert (result.message, result.settings) == (alone.message, alone.settings)
