"""A pool that the user passes behaves as its own `map` would, and no wait on it lasts for ever."""

import collections
import functools
import multiprocessing.pool
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
import traceback
from concurrent import futures

import numpy as np
import pytest
from distributed import Client
from support import CAN_FORK, PROCESSES, Quadratic, Recorder, fingerprint, once

import zolk

F = Quadratic(20)
FORKING = pytest.mark.skipif(not CAN_FORK, reason="needs fork")
PRELUDE = """
import multiprocessing, threading, zolk
from concurrent.futures import ProcessPoolExecutor

CENTER, LOCK = 1.0, threading.Lock()

def set_up(center):
    global CENTER
    CENTER = center

def unlocked(x):
    return ((x - CENTER) ** 2).sum()

def f(x):
    with LOCK:
        return unlocked(x)

class Odd(Exception):
    def __init__(self, a, b):
        super().__init__(a)

def failing(x):
    raise Odd(1, 2)

def show(f, workers, **options):
    print(zolk.minimize(f, [0.0, 0.0], workers=workers, **options).x.round(4)[0])

if __name__ == "__main__":
"""


def run_script(body, folder):
    """It has to be a file, and the main module, as most people's objectives are."""
    (folder / "script.py").write_text(PRELUDE + textwrap.indent(textwrap.dedent(body), "    "))
    done = subprocess.run([sys.executable, "script.py"], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.split(), done.stderr


@pytest.mark.parametrize("start", [pytest.param("fork", marks=FORKING), "spawn"])
def test_an_initializer_sets_the_globals_of_f(start, tmp_path):
    body = f"""
        context = multiprocessing.get_context({start!r})
        with context.Pool(2, set_up, (3.0,)) as pool:
            for workers in (pool, pool.map, pool.imap_unordered, lambda f, xs: pool.map(f, xs, 2)):
                show(f, workers)
        with ProcessPoolExecutor(2, context, set_up, (4.0,)) as executor:
            show(f, executor, max_evals=9, checkpoint="run")
            show(f, executor.map, checkpoint="run")
    """
    printed, warned = run_script(body, tmp_path)
    assert (printed[:4], printed[-1], "Warning" in warned) == (["3.0"] * 4, "4.0", False)


def test_code_that_a_worker_cannot_name_travels_unless_it_would_miss_an_initializer(tmp_path):
    body = f"""
        context = multiprocessing.get_context({PROCESSES.get_start_method()!r})
        with context.Pool(2) as plain, context.Pool(2, set_up, (3.0,)) as prepared:
            def later(x):
                return ((x - CENTER) ** 2).sum()
            for fun in (later, lambda x: unlocked(x)):
                show(fun, plain.map)
                try:
                    show(fun, prepared.map)
                except TypeError as error:
                    print("initializer" in str(error))
    """
    assert run_script(body, tmp_path)[0] == ["1.0", "True"] * 2


def test_workers_that_miss_a_global_of_the_caller_are_refused(tmp_path):
    body = """
        CENTER, context = 2.0, multiprocessing.get_context("spawn")
        with context.Pool(1) as pool, ProcessPoolExecutor(1, context) as executor:
            for workers in (pool, executor.map):
                try:
                    show(f, workers)
                except ValueError as error:
                    print("differs between" in str(error))
    """
    assert run_script(body, tmp_path)[0] == ["True"] * 2


def test_an_f_that_runs_only_on_the_workers():
    def f(x):
        assert os.getpid() != parent
        return F(x)

    parent = os.getpid()
    with PROCESSES.Pool(2) as pool:
        assert zolk.minimize(f, F.x0, workers=pool).success


def backwards(function, items):
    return [function(item) for item in reversed(items)]


def test_a_map_may_answer_in_any_order():
    def distance(x, center):
        time.sleep(0.002 * (center == 0))
        return (x[0] - center) ** 2

    serial = fingerprint(zolk.minimize(F, F.x0, rng=0))
    with multiprocessing.pool.ThreadPool(3) as pool:
        for workers in (backwards, functools.partial(pool.imap_unordered, chunksize=1)):
            assert fingerprint(zolk.minimize(F, F.x0, workers=workers, rng=0)) == serial
            results = zolk.minimize_many(distance, [[9.0]], range(6), workers=workers)
            np.testing.assert_allclose(results.x[:, 0], range(6), atol=1e-5)


def test_a_pool_that_pickles_by_value_still_does(tmp_path):
    body = """
        import loky
        CENTER = 2.0
        context = loky.backend.get_context("loky_init_main")
        with loky.ProcessPoolExecutor(2, context=context) as pool:
            show(unlocked, pool)
    """
    assert run_script(body, tmp_path)[0] == ["2.0"]


class Stuck:
    """Once it has given `after` values, f does `action` and then waits until the test ends."""

    def __init__(self, action=lambda: None, after=4):
        self.action, self.left, self.released = action, after, threading.Event()

    def __call__(self, x):
        self.left -= 1
        if self.left < 0:
            self.action()
            self.released.wait(60)
        return F(x)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.released.set()


def check_error(kind, f, workers, **options):
    with pytest.raises(kind) as caught:
        zolk.minimize(f, F.x0, workers=workers, **options)
    result = caught.value.zolk_result
    assert result.fun == F(result.x) <= F(F.x0)


@pytest.mark.parametrize("end", ["cancel", "shutdown"])
def test_a_future_is_cancelled_in_the_queue(end):
    class Keeping(futures.ThreadPoolExecutor):
        def submit(self, *task):
            self.last = super().submit(*task)
            return self.last

    def cancel():
        while pool.last is blockers[0]:
            time.sleep(0.01)
        pool.last.cancel() if end == "cancel" else pool.shutdown(False, cancel_futures=True)

    def block(result):
        blockers.append(pool.submit(stuck, F.x0))
        threading.Thread(target=cancel).start()

    blockers = []
    with Keeping(1) as pool, Stuck(after=0) as stuck:
        check_error(futures.CancelledError, F, pool, callback=block)


def test_an_executor_that_takes_no_more():
    with futures.ThreadPoolExecutor(1) as pool:
        check_error(RuntimeError, F, pool, callback=lambda _: pool.shutdown())


@pytest.mark.parametrize("death", ["kill", "exit", "terminate"])
def test_a_dead_pool(death, tmp_path):
    def f(x):
        if x.any():
            if death == "terminate":
                (tmp_path / "busy").touch()
                time.sleep(600)
            os.kill(os.getpid(), 9) if death == "kill" else os._exit(0)
        return F(x)

    def terminate(result):
        if death == "terminate":
            once((tmp_path / "busy").exists, pool.terminate)

    with multiprocessing.get_context("spawn").Pool(2) as pool:
        check_error(futures.BrokenExecutor, f, pool.map, callback=terminate)


def test_an_exception_that_would_break_a_pool(tmp_path):
    body = """
        with multiprocessing.Pool(1) as pool:
            try:
                show(failing, pool.map)
            except Odd as error:
                print(error, error.zolk_result.nfev, "in failing" in str(error.__cause__))
            show(f, pool)
    """
    assert run_script(body, tmp_path)[0] == ["1", "0", "True", "1.0"]


@pytest.mark.parametrize("entry", [zolk.minimize, zolk.least_squares, zolk.minimize_many])
def test_stop_iteration_comes_out_as_it_is(entry):
    def exhausted(x):
        raise StopIteration("no more data")

    with futures.ThreadPoolExecutor(1) as pool:
        for workers in (pool, map, None):
            with pytest.raises(StopIteration, match="no more data") as caught:
                entry(exhausted, [[0.0]], workers=workers)
            assert "in exhausted" in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("leave", [sys.exit, os._exit])
@pytest.mark.parametrize("tasks", [2, 100])
def test_a_worker_that_exits_has_not_retired(leave, tasks):
    def f(x):
        return leave(0) if x.any() else F(x)

    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=tasks) as pool:
        check_error(futures.BrokenExecutor, f, pool)


def test_workers_that_retire_are_not_dead():
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=3) as pool:
        result = zolk.minimize(F, F.x0, workers=pool, max_evals=12)
    assert result.status is zolk.Status.MAX_EVALS


@pytest.mark.parametrize("after", [0, 1, 4])
@pytest.mark.parametrize("kind", [futures.ThreadPoolExecutor, multiprocessing.pool.ThreadPool])
def test_max_time_ends_a_wait(kind, after):
    for seconds in 0.05 * 2.0 ** np.arange(10):  # until there is time to reach the wait
        with kind(1) as pool, Stuck(after=after) as f:
            result = zolk.minimize(f, F.x0, workers=pool.map, max_time=seconds)
            if f.left < 0:
                break
    assert (result.status, result.nfev > 0) == (zolk.Status.MAX_TIME, after > 0)


def test_ctrl_c_ends_a_wait():
    with (
        futures.ThreadPoolExecutor(1) as pool,
        Stuck(lambda: signal.raise_signal(signal.SIGINT)) as f,
    ):
        try:
            check_error(KeyboardInterrupt, f, pool)
        finally:
            f.action = lambda: None


@pytest.mark.parametrize("mapper", [map, lambda f, rows: [f(row) for row in rows]])
def test_a_map_stops_within_about_one_evaluation(mapper):
    f = Recorder(lambda x: time.sleep(0.05) or F(x))
    result = zolk.minimize(f, F.x0, workers=mapper, max_time=0.5)
    assert result.nfev == len(f.points) <= 11


@pytest.mark.parametrize("mapper", [lambda f, rows: [], lambda f, rows: [*map(f, rows)] * 2])
def test_a_map_that_is_none(mapper):
    with pytest.raises(ValueError, match="workers must act like map"):
        zolk.minimize(F, F.x0, workers=mapper)


@pytest.fixture
def client(tmp_path):
    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with Client(n_workers=1, threads_per_worker=2, memory_limit=0, **settings) as client:
        yield client


def test_dask_takes_seeds(client):
    def f(x, seed):
        return ((x - np.random.default_rng(seed).normal(1, 0.1, 9)) ** 2).sum()

    options = {"seeded": True, "max_evals": 60, "rng": 0}
    result = zolk.minimize(f, np.zeros(9), workers=client, **options)
    assert fingerprint(result) == fingerprint(zolk.minimize(f, np.zeros(9), **options))
    assert result.x.any()


def test_dask_resolves_futures_in_args(client):
    def f(x, center, more):
        return np.cosh(x - center) @ more["weights"]

    Pair = collections.namedtuple("Pair", "center more")
    center, weights = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    serial = zolk.minimize(f, [0, 0], (center, {"weights": weights}), rng=0)
    args = client.scatter(center), {"weights": client.submit(np.copy, weights)}
    named = zolk.minimize(lambda x, p: f(x, *p), [0, 0], (Pair(*args),), workers=client, rng=0)
    assert fingerprint(named) == fingerprint(serial)
    for workers in (client, client.get_executor()):
        assert fingerprint(zolk.minimize(f, [0, 0], args, workers=workers, rng=0)) == fingerprint(
            serial
        )


@pytest.mark.parametrize("end", ["cancel", "close"])
def test_dask_cannot_finish(client, end, tmp_path):
    def f(x, released):
        while x.any() and not released.exists():
            (tmp_path / "busy").touch()
            time.sleep(0.01)
        return (x - 1) @ (x - 1)

    released = client.scatter(tmp_path / "released")
    thread = once((tmp_path / "busy").exists, client.close if end == "close" else released.cancel)
    with pytest.raises((futures.CancelledError, futures.BrokenExecutor)) as caught:
        zolk.minimize(f, [0, 0], (released,), workers=client)
    (tmp_path / "released").touch()
    thread.join()
    assert caught.value.zolk_result.fun == 2
