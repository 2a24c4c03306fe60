import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
import zlib
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import pytest
from support import (
    KILLED,
    Quadratic,
    Recorder,
    drop_cache,
    edit_checkpoint,
    fingerprint,
    finish,
    python_command,
    run_python,
)

import zolk
from zolk import prox

F = Quadratic(8, 100)


@pytest.fixture
def path(tmp_path):
    """A checkpoint, 40 evaluations into a run."""
    zolk.minimize(F, F.x0, max_evals=40, rng=0, checkpoint=tmp_path / "run.zolk")
    return tmp_path / "run.zolk"


def test_resuming_repeats_nothing_but_one_value_to_check_f(path):
    f, whole = Recorder(F), zolk.minimize(F, F.x0, rng=0)
    for checks in (1, 2):
        assert fingerprint(zolk.minimize(f, F.x0, checkpoint=path)) == fingerprint(whole)
        assert len(f.points) == whole.nfev - 40 + checks


def test_an_exception_saves(tmp_path):
    recorder, options = Recorder(F), {"rng": 0, "trace": True, "checkpoint": tmp_path / "run"}

    def f(x):
        if len(recorder.points) == 33:
            raise KeyboardInterrupt
        return recorder(x)

    with pytest.raises(KeyboardInterrupt):
        zolk.minimize(f, F.x0, **options)
    resumed, whole = (
        zolk.minimize(recorder, F.x0, **options),
        zolk.minimize(F, F.x0, rng=0, trace=True),
    )
    assert fingerprint(resumed) == fingerprint(whole)
    assert len(recorder.points) == whole.nfev + 1
    np.testing.assert_array_equal(resumed.trace.fun, whole.trace.fun)


@pytest.mark.parametrize(
    "term",
    [
        prox.GroupL2(0.5, list("aabbccdd")),
        prox.Affine(np.ones(8), 1) + prox.Box(-1, 1),
        prox.TotalVariation(0.5),
        prox.L2Ball(1, 0.1),
    ],
)
def test_a_solver_is_saved_between_ask_and_tell(method, term, tmp_path):
    options = {"method": method, "prox": term, "max_evals": 120, "rng": 0}
    solver = zolk.Solver(F.x0, **options)
    while not solver.done:
        points = solver.ask()
        solver.save(tmp_path / "run")
        solver = zolk.Solver.load(tmp_path / "run")
        solver.tell([F(x) for x in points])
    assert fingerprint(solver.result) == fingerprint(zolk.minimize(F, F.x0, **options))


def test_load_takes_new_limits(path):
    assert zolk.Solver.load(path).done
    resumed = finish(zolk.Solver.load(path, max_evals=None), F)
    assert fingerprint(resumed) == fingerprint(zolk.minimize(F, F.x0, rng=0))


def test_load_asks_for_an_own_prox(tmp_path):
    class Positive:
        def prox(self, x, step):
            return x.clip(0)

    zolk.Solver(F.x0, prox=Positive()).save(tmp_path / "run")
    with pytest.raises(ValueError, match="prox="):
        zolk.Solver.load(tmp_path / "run")
    result = finish(zolk.Solver.load(tmp_path / "run", prox=Positive()), F)
    assert result.fun == pytest.approx(zolk.minimize(F, F.x0, bounds=(0, None)).fun)


def check_refused(path, words, **changes):
    before, f = path.read_bytes(), Recorder(F)
    with pytest.raises(ValueError, match=words):
        zolk.minimize(f, **{"x0": F.x0, "checkpoint": path} | changes)
    assert (path.read_bytes(), f.points) == (before, [])


@pytest.mark.parametrize(
    "change",
    [
        {"x0": np.ones(8)},
        {"x0": np.zeros(9)},
        {"args": (1.5,)},
        {"bounds": (-9, 9)},
        {"prox": prox.L2Norm()},
        {"method": "svrg"},
        {"tol": 0.1},
    ],
    ids=lambda change: next(iter(change)),
)
def test_another_problem_is_refused(path, change):
    check_refused(path, f"another problem: it differs in {next(iter(change))}", **change)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"my notes",
        lambda data: data[: len(data) // 2],
        lambda data: data[:-1500] + bytes([data[-1500] ^ 1]) + data[-1499:],
    ],
    ids=["empty", "text", "cut", "one-bit"],
)
def test_a_damaged_file_is_refused(path, damage):
    path.write_bytes(damage(path.read_bytes()))
    check_refused(path, "damaged")


def test_a_newer_file_is_refused(path):
    with zipfile.ZipFile(path, "w") as file:
        file.writestr("header.json", json.dumps({"format": "zolk-checkpoint", "version": 1000}))
    check_refused(path, "newer")


def test_a_missing_folder_shows_before_any_evaluation(tmp_path):
    f = Recorder(F)
    with pytest.raises(FileNotFoundError, match="checkpoint"):
        zolk.minimize(f, F.x0, checkpoint=tmp_path / "missing" / "run")
    assert f.points == []


def test_a_folder_that_goes_missing_does_not_end_the_run(path, tmp_path_factory):
    moved = tmp_path_factory.mktemp("elsewhere") / "moved"

    def f(x):
        if not moved.exists():
            path.parent.rename(moved)
        return F(x)

    with pytest.warns(RuntimeWarning, match="could not be written"):
        assert zolk.minimize(f, F.x0, checkpoint=path).success
    assert zolk.Solver.load(moved / path.name).result.nfev == 40


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a file")
def test_a_full_disk_keeps_the_last_checkpoint(path):
    # A limit on file size makes a write fail halfway, as a full disk does.
    before = path.read_bytes()
    printed = run_python(f"""
        import resource, warnings, zolk
        from support import Quadratic
        f = Quadratic(8, 100)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        with warnings.catch_warnings(record=True) as caught:
            print(zolk.minimize(f, f.x0, checkpoint={str(path)!r}).success, caught[0].message)
    """)
    assert printed.startswith("True the run goes on")
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def slow_run(path, quadratic, seconds, options, workers="None"):
    """The command for a run that prints a dot at each evaluation. `workers` is code.

    With workers it saves at every chance, or a slow disk would leave few states to resume from.
    """
    return python_command(f"""
        import multiprocessing, os, time, zolk
        from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
        from support import Quadratic
        from zolk._checkpoint import checkpoint
        if {workers != "None"}:
            checkpoint._SHARE = 1
        f = Quadratic(*{quadratic})
        def slow(x):
            os.write(1, b".")
            time.sleep({seconds})
            return f(x)
        zolk.minimize(slow, f.x0, checkpoint={str(path)!r}, workers={workers}, **{options})
    """)


def test_sigkill_at_twenty_random_moments(tmp_path):
    path, rng = tmp_path / "run", np.random.default_rng(0)
    options = {"method": "katyusha", "tol": 0, "max_evals": 8000, "rng": 0}
    command = slow_run(path, (30, 1e4), 0.001, options)
    f, saved = Quadratic(30, 1e4), 0
    whole = Recorder(f)
    expected = fingerprint(zolk.minimize(whole, f.x0, **options))
    for _ in range(20):
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            calls = len(child.stdout.read(rng.integers(1, 200)))
            child.kill()
            calls += len(child.stdout.read())
        assert child.returncode == KILLED
        last, saved = saved, zolk.Solver.load(path).result.nfev
        assert last <= saved <= last + calls
        rest, copy = Recorder(f), shutil.copy(path, tmp_path / "copy")
        assert fingerprint(zolk.minimize(rest, f.x0, checkpoint=copy, **options)) == expected
        np.testing.assert_array_equal(rest.points[saved > 0 :], whole.points[saved:])
    assert saved > 0


def kill_with_workers(child):
    if sys.platform != "win32":
        os.killpg(child.pid, signal.SIGKILL)
        return
    workers = psutil.Process(child.pid).children(recursive=True)
    child.kill()
    for worker in workers:
        with contextlib.suppress(psutil.NoSuchProcess):
            worker.kill()


def test_sigkill_at_twenty_random_moments_with_workers(tmp_path):
    path, rng = tmp_path / "run", np.random.default_rng(1)
    options = {"tol": 0, "max_evals": 4000, "rng": 0}
    kinds = ["2", "multiprocessing.Pool(2).map", "ProcessPoolExecutor(2)", "ThreadPoolExecutor(2)"]
    f, saved = Quadratic(60, 1e5), []
    expected = fingerprint(zolk.minimize(f, f.x0, **options))
    for workers in 5 * kinds:
        command = slow_run(path, (60, 1e5), 0.004, options, workers)
        with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as child:
            child.stdout.read(rng.integers(1, 160))
            kill_with_workers(child)
        assert child.returncode == KILLED
        saved.append(zolk.Solver.load(path).result.nfev)
        copy = shutil.copy(path, tmp_path / "copy")
        with ThreadPoolExecutor(2) as pool:
            resumed = zolk.minimize(f, f.x0, checkpoint=copy, workers=pool, **options)
        assert fingerprint(resumed) == expected
    assert len(set(saved)) > 5


@pytest.mark.parametrize("mode", [0o600, 0o664, 0o400])
def test_a_save_keeps_the_mode(path, mode):
    path.chmod(mode)
    mode = path.stat().st_mode  # Windows keeps only whether it is read-only.
    path.with_suffix(".zolk.part").write_text("left by a killed run")
    zolk.minimize(F, F.x0, checkpoint=path)
    zolk.Solver.load(path).save(path)
    assert path.stat().st_mode == mode


GIVEN_CONSTANTS = [
    zolk.Katyusha(F.L, 1, batch_size=2),
    zolk.Katyusha(F.L, 1, sampling="sphere"),
    zolk.Katyusha(F.L, 1, batch_size="full"),
    zolk.SVRG(F.L),
    zolk.ProjectedGradient(F.L),
]


def flaky(x):
    """NaN at about one point in twelve, always the same ones, so that every retry gets saved."""
    return np.nan if x.any() and zlib.crc32(x.tobytes()) % 12 == 0 else F(x)


def reloaded_at_every_batch(f, path, change, **options):
    solver = zolk.Solver(F.x0, **options)
    while not solver.done:
        points = solver.ask()
        solver.save(path)
        change(path)
        solver = zolk.Solver.load(path)
        solver.tell([f(x) for x in points])
    return solver.result


@pytest.mark.parametrize("f", [flaky, lambda x: np.abs(x - F.center).sum()], ids=["flaky", "kinks"])
def test_failed_steps_resume_to_the_same_bits(method, f, tmp_path):
    options = {"method": method, "prox": prox.L1Ball(4), "max_evals": 500, "rng": 0}
    result = reloaded_at_every_batch(f, tmp_path / "run", lambda path: None, **options)
    assert fingerprint(result) == fingerprint(zolk.minimize(f, F.x0, **options))


@pytest.mark.parametrize("settings", GIVEN_CONSTANTS, ids=str)
def test_given_constants_need_no_cache(settings, tmp_path):
    def f(x):  # A failed iterate would end the run, so only steps along one variable fail.
        return np.nan if np.count_nonzero(x) == 1 and x.max() > 0 else F(x)

    options = {"method": settings, "prox": prox.L1(0.1), "max_evals": 150, "rng": 0}
    result = reloaded_at_every_batch(f, tmp_path / "run", drop_cache, **options)
    assert fingerprint(result) == fingerprint(zolk.minimize(f, F.x0, **options))


def another_layout(path):
    edit_checkpoint(path, lambda header, arrays: header["cache"].update(layout="0", fields={}))


@pytest.mark.parametrize("lose_cache", [drop_cache, another_layout])
def test_a_lost_cache_costs_about_one_gradient(lose_cache, tmp_path):
    f, extra = Quadratic(20, 100), []
    whole = zolk.minimize(f, f.x0, rng=0)
    for budget in range(3, whole.nfev - 100, 37):
        path = tmp_path / str(budget)
        zolk.minimize(f, f.x0, max_evals=budget, rng=0, checkpoint=path)
        lose_cache(path)
        result = zolk.minimize(f, f.x0, checkpoint=path)
        assert result.status is zolk.Status.CONVERGED
        np.testing.assert_allclose(result.x, f.center, atol=1e-4)
        extra.append((result.nfev - whole.nfev) / (f.x0.size + 1))
    assert np.median(extra) <= 2
