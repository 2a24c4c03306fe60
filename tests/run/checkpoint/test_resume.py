import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time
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


def test_resuming_repeats_nothing_but_two_values_to_check_f(path):
    f, whole = Recorder(F), zolk.minimize(F, F.x0, rng=0)
    for checks in (2, 4):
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
    assert len(recorder.points) == whole.nfev + 3  # One reading is taken, and two are checked.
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
        lambda data: b"my notes",
        lambda data: data[: len(data) // 2],
        lambda data: data[:1500] + bytes([data[1500] ^ 1]) + data[1501:],
    ],
    ids=["text", "cut", "one-bit"],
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


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot move a folder that is in use")
@pytest.mark.parametrize("comes_back", [False, True])
def test_a_failed_save_ends_no_run_but_the_last_one_raises(path, tmp_path_factory, comes_back):
    moved, whole = tmp_path_factory.mktemp("elsewhere") / "moved", zolk.minimize(F, F.x0, rng=0)
    path.unlink()
    start = time.monotonic()

    def move(now):
        if now.nit == 0:
            path.parent.rename(moved)
            time.sleep(0.05 + 30 * (time.monotonic() - start))  # The next save is then due.
        if now.nit == 5 and comes_back:
            moved.rename(path.parent)

    ending = contextlib.nullcontext() if comes_back else pytest.raises(OSError, match="checkpoint")
    with pytest.warns(RuntimeWarning, match="could not be written"), ending as caught:
        zolk.minimize(F, F.x0, rng=0, checkpoint=path, callback=move)
    result = zolk.Solver.load(path).result if comes_back else caught.value.zolk_result
    assert fingerprint(result) == fingerprint(whole)


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on the size of a file")
def test_a_full_disk_keeps_the_last_checkpoint(path):
    # A limit on file size makes a write fail halfway, as a full disk does.
    before = path.read_bytes()
    printed = run_python(f"""
        import resource, zolk
        from support import Quadratic
        f = Quadratic(8, 100)
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))
        try:
            zolk.minimize(f, f.x0, checkpoint={str(path)!r})
        except OSError as error:
            print(error.zolk_result.success, error)
        try:
            zolk.minimize(f, f.x0, checkpoint={str(path)!r}, callback=lambda now: 1 / 0)
        except ZeroDivisionError as error:
            print(*error.__notes__)
    """)
    assert printed.startswith("True")
    assert printed.count("could not be written") == 2
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_a_resume_that_shows_no_trace_keeps_it(tmp_path):
    options = {"rng": 0, "checkpoint": tmp_path / "run"}
    zolk.minimize(F, F.x0, max_evals=30, trace=True, **options)
    assert zolk.minimize(F, F.x0, max_evals=60, **options).trace is None
    resumed = zolk.minimize(F, F.x0, trace=True, **options)
    np.testing.assert_equal(vars(resumed.trace), vars(zolk.minimize(F, F.x0, trace=True).trace))


def test_other_files_are_left_alone(tmp_path):
    (tmp_path / "wing.part").write_text("a CAD model")
    zolk.least_squares(lambda x: x - 1, [0.0], checkpoint=tmp_path / "wing")
    zolk.Solver([0.0]).save(tmp_path / "wing")
    assert (tmp_path / "wing.part").read_text() == "a CAD model"
    assert len(list(tmp_path.iterdir())) == 2


@pytest.mark.parametrize("make", [os.mkdir, *([os.mkfifo] if hasattr(os, "mkfifo") else [])])
def test_only_a_regular_file_is_replaced(tmp_path, make):
    make(path := tmp_path / "run")
    with pytest.raises(ValueError, match="path must be a regular file"):
        zolk.Solver([0.0]).save(path)
    with pytest.raises(ValueError, match="checkpoint must be a regular file"):
        zolk.minimize(F, F.x0, checkpoint=path)
    assert not path.is_file()


@pytest.mark.parametrize("entry", [zolk.minimize, zolk.least_squares])
def test_an_empty_file_is_a_fresh_start(tmp_path, entry):
    (path := tmp_path / "run").touch()
    with pytest.raises(ValueError, match="is empty"):
        zolk.Solver.load(path)
    assert entry(lambda x: x**2 + 1, 1.0, checkpoint=path).success
    assert zolk.Solver.load(path).result.success


def test_a_second_run_on_one_file_is_refused_before_it_evaluates(tmp_path):
    path, refused = tmp_path / "run", []

    def intrude(now):
        if now.nit == 1:
            with pytest.raises(ValueError, match="in use by another run"):
                zolk.minimize(lambda x: 1 / 0, F.x0, checkpoint=path)
            with pytest.raises(ValueError, match="in use by another run"):
                zolk.Solver(F.x0).save(path)
            code = f"import zolk; zolk.minimize(lambda x: 1 / 0, [0], checkpoint={str(path)!r})"
            refused.append(subprocess.run(python_command(code), capture_output=True).stderr)

    assert zolk.minimize(F, F.x0, checkpoint=path, callback=intrude).success
    assert b"in use by another run" in refused[0]
    assert zolk.minimize(F, F.x0, checkpoint=path).success


def test_a_build_date_before_1980(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "0")  # From Python 3.14, zipfile reads it.
    assert zolk.minimize(F, F.x0, checkpoint=tmp_path / "run").success


def interrupted_at(event, path):
    """Press Ctrl-C at this call or return of a function. Return how many there were before."""
    count = 0

    def profile(*_):
        nonlocal count
        count += 1
        if count == event:
            signal.raise_signal(signal.SIGINT)

    sys.setprofile(profile)
    try:
        zolk.minimize(F, F.x0, max_evals=90, rng=0, trace=True, checkpoint=path)
    finally:
        sys.setprofile(None)
    return count


def test_ctrl_c_at_any_moment_loses_nothing(tmp_path):
    whole = zolk.minimize(F, F.x0, rng=0, trace=True)
    events = min(interrupted_at(0, tmp_path / name) for name in "abc")
    caught = []  # A notebook keeps the traceback, so no lock may wait for the garbage collector.
    for event in [*range(1, events - 300, 37), *range(events - 300, events)]:
        path = tmp_path / str(event)
        try:
            interrupted_at(event, path)  # A run with fewer saves may end before it.
        except KeyboardInterrupt as interrupt:
            caught.append(interrupt)
        resumed = zolk.minimize(F, F.x0, rng=0, trace=True, checkpoint=path)
        assert fingerprint(resumed) == fingerprint(whole)
        np.testing.assert_equal(vars(resumed.trace), vars(whole.trace))
    assert len(caught) > 100


def slow_run(path, quadratic, seconds, options, workers="None"):
    """The command for a run that prints a dot at each evaluation. `workers` is code.

    It saves at every chance, or a slow disk would leave few states to resume from.
    """
    return python_command(f"""
        import multiprocessing, os, time, zolk
        from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
        from support import Quadratic
        from zolk._run.checkpoint import checkpoint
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
        np.testing.assert_array_equal(rest.points[1 + (saved > 0) :], whole.points[saved:])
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
    path.with_name(".run.zolk.zolk-draft").write_text("left by a killed run")
    zolk.minimize(F, F.x0, checkpoint=path)
    zolk.Solver.load(path).save(path)
    assert path.stat().st_mode == mode
    assert list(path.parent.iterdir()) == [path]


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
