"""A pool that the user passes behaves as its own `map` would, and no wait on it lasts for ever."""

import multiprocessing.pool
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent import futures

import numpy as np
import pytest
from distributed import Client
from support import CAN_FORK, PROCESSES, Quadratic, Recorder, fingerprint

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


def test_code_that_a_worker_cannot_name_still_travels(tmp_path):
    body = f"""
        context = multiprocessing.get_context({PROCESSES.get_start_method()!r})
        with context.Pool(2, set_up, (3.0,)) as pool:
            def later(x):
                return ((x - CENTER) ** 2).sum()
            show(later, pool.map)
            show(lambda x: later(x), pool.map)
    """
    printed, warned = run_script(body, tmp_path)
    assert printed == ["1.0", "1.0"]
    assert warned.count("script.py") == warned.count("not with those that the pool's init") > 0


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
def test_a_dead_pool(death):
    def f(x):
        if x.any():
            if death == "terminate":
                time.sleep(600)
            os.kill(os.getpid(), 9) if death == "kill" else os._exit(0)
        return F(x)

    def terminate(result):
        if death == "terminate":
            threading.Timer(1, pool.terminate).start()

    with multiprocessing.get_context("spawn").Pool(2) as pool:
        check_error(futures.BrokenExecutor, f, pool.map, callback=terminate)


def test_a_pool_that_breaks_on_an_exception(tmp_path):
    body = """
        import concurrent.futures
        pool = multiprocessing.Pool(1)
        try:
            show(failing, pool.map)
        except concurrent.futures.BrokenExecutor as error:
            print(error.zolk_result.nfev, flush=True)
        pool._cache.clear()  # With a task on its books, such a pool refuses to be terminated.
        pool.terminate()
    """
    assert run_script(body, tmp_path)[0] == ["0"]


def test_workers_that_retire_are_not_dead():
    with multiprocessing.get_context("spawn").Pool(2, maxtasksperchild=3) as pool:
        result = zolk.minimize(F, F.x0, workers=pool, max_evals=12)
    assert result.status is zolk.Status.MAX_EVALS


@pytest.mark.parametrize("after", [0, 1, 4])
@pytest.mark.parametrize("kind", [futures.ThreadPoolExecutor, multiprocessing.pool.ThreadPool])
def test_max_time_ends_a_wait(kind, after):
    with kind(1) as pool, Stuck(after=after) as f:
        result = zolk.minimize(f, F.x0, workers=pool.map, max_time=0.5)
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


def test_dask_resolves_futures_in_args(client):
    def f(x, center, more):
        return np.cosh(x - center) @ more["weights"]

    center, weights = np.array([1.0, 2.0]), np.array([3.0, 4.0])
    serial = zolk.minimize(f, [0, 0], (center, {"weights": weights}), rng=0)
    args = client.scatter(center), {"weights": client.submit(np.copy, weights)}
    for workers in (client, client.get_executor()):
        assert fingerprint(zolk.minimize(f, [0, 0], args, workers=workers, rng=0)) == fingerprint(
            serial
        )


@pytest.mark.parametrize("end", ["cancel", "close"])
def test_dask_cannot_finish(client, end):
    def f(x, delay):
        time.sleep(delay * x.any())
        return (x - 1) @ (x - 1)

    delay = client.scatter(3)
    timer = threading.Timer(1, client.close if end == "close" else delay.cancel)
    with pytest.raises((futures.CancelledError, futures.BrokenExecutor)) as caught:
        zolk.minimize(f, [0, 0], (delay,), workers=client, callback=lambda _: timer.start())
    timer.join()
    assert caught.value.zolk_result.fun == 2
