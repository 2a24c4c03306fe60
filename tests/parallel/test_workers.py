import multiprocessing
import os
import subprocess
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from support import fingerprint, python_command

import zolk

X0 = np.zeros(6)


def make_objective():
    """A closure, which workers can load without importing this file."""
    weights = np.arange(1.0, 7.0)
    return lambda x: np.cosh(x - 1) @ weights


def running(processes):
    def is_alive(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return [process for process in processes if is_alive(process)]


def worker_processes(parent=None):
    # Resource trackers belong to the interpreter, and end with it.
    children = running(psutil.Process(parent).children(recursive=True))
    return {child for child in children if "resource_tracker" not in " ".join(child.cmdline())}


@pytest.fixture(autouse=True)
def no_process_is_left():
    before = worker_processes()
    yield
    assert worker_processes() <= before


@pytest.mark.parametrize("workers", [1, 2, -1])
def test_a_number_of_processes_takes_a_closure(workers):
    f = make_objective()
    parallel = zolk.minimize(f, X0, workers=workers, rng=0)
    assert fingerprint(parallel) == fingerprint(zolk.minimize(f, X0, rng=0))


def test_the_callers_pools_work_and_stay_open():
    f, context = make_objective(), multiprocessing.get_context("spawn")
    serial = fingerprint(zolk.minimize(f, X0, rng=0))
    with ProcessPoolExecutor(2, context) as executor, context.Pool(2) as pool:
        for workers in (executor, pool.map, executor, pool.map):
            assert fingerprint(zolk.minimize(f, X0, workers=workers, rng=0)) == serial


def test_batches_go_to_workers():
    def f(rows):
        return (np.cosh(rows - 1) * np.arange(1.0, 7.0)).sum(axis=1)

    serial, parallel = (zolk.minimize(f, X0, batched=True, workers=n, rng=0) for n in (None, 2))
    assert fingerprint(serial) == fingerprint(parallel)


def test_data_reaches_each_worker_once(tmp_path):
    log = tmp_path / "arrivals"

    def arrive():
        with open(log, "a") as file:
            print(os.getpid(), file=file)

    class Data:
        def __reduce__(self):
            return arrive, ()

    f = make_objective()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        for workers in (2, executor):
            assert zolk.minimize(lambda x, _: f(x), X0, (Data(),), workers=workers).nfev > 50
    arrivals = log.read_text().split()
    assert 2 <= len(arrivals) == len(set(arrivals))


def test_an_objective_that_cannot_travel():
    with pytest.raises(TypeError, match="cannot be sent"):
        zolk.minimize(lambda x, lock: 0, X0, (threading.Lock(),), workers=2)


def check_exception_from_a_worker(workers):
    f, parent = make_objective(), os.getpid()

    def failing(x):
        if f(x) < 21.001 and os.getpid() != parent:
            raise ZeroDivisionError("from the worker")
        return f(x)

    with pytest.raises(ZeroDivisionError, match="from the worker") as caught:
        zolk.minimize(failing, X0, workers=workers)
    result = caught.value.zolk_result
    assert result.fun == f(result.x) < f(X0)


def test_an_exception_in_a_process():
    check_exception_from_a_worker(2)


def test_workers_end_with_a_killed_parent():
    code = """
        import os, time, zolk
        parent = os.getpid()
        def f(x):
            if os.getpid() != parent:
                print(flush=True)
                time.sleep(600)
            return 0
        zolk.minimize(f, [0.0], workers=2)
    """
    with subprocess.Popen(
        python_command(code), stdout=subprocess.PIPE, stderr=subprocess.DEVNULL
    ) as parent:
        parent.stdout.readline()
        workers = worker_processes(parent.pid)
        parent.kill()
    assert workers
    deadline = time.monotonic() + 60
    while running(workers) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert not running(workers)


def test_dask_cluster_survives_a_killed_worker(tmp_path):
    f, mark = make_objective(), tmp_path / "killed"

    def fatal_once(x):
        if f(x) < 22 and not mark.exists():
            mark.touch()
            os.kill(os.getpid(), 9)
        return f(x)

    settings = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=0, **settings) as cluster,
        Client(cluster) as client,
    ):
        result = zolk.minimize(fatal_once, X0, workers=client, rng=0)
        check_exception_from_a_worker(client)
    assert mark.exists()
    assert fingerprint(result) == fingerprint(zolk.minimize(f, X0, rng=0))
